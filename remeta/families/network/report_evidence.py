"""The parts of a network's report that describe and check its evidence."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...diagnostics.asymmetry import FEW
from ...document.blocks import Paragraph, Picture, WordyTable
from ...graphics import plot_funnel
from ...graphics.style import minus, one_line
from ...report.context import MOST_STUDIES, Part, Provenance, ReportContext
from ...results import text
from ...results.figures import with_limits
from ...results.protocols.prose import Sentence, cited
from ...results.table import Table
from .forests import split_rows, trial_rows
from .funnel import adjusted_points, asymmetry
from .names import check_reportable
from .options import NetworkOptions
from .plot_graph import plot_network
from .protocols import can_split, loops
from .report_results import in_pieces

# More splits than this are a table, and no plot.
_MOST_PLOTTED_SPLITS = 30
# A smaller contribution is summed with the rest.
_NOTABLE_SHARE = 0.05
_HEADINGS = {"events": "Events", "n": "Participants", "mean": "Mean", "sd": "SD", "time": "Time"}


def graph(context: ReportContext) -> Part:
    """Yield the network graph."""
    check_reportable(context.fit.model.treatments)
    yield Picture("The network of trials", plot_network(context.fit.results), name="network")


def trials(context: ReportContext) -> Part:
    """Yield the table of the trials' arms, and the forest plot of the trials by comparison."""
    fit = context.fit
    arms = fit.results.trial_arms()
    numbers = [name for name in _HEADINGS if name in arms]
    rows = []
    for study, of_trial in arms.groupby("study", sort=False):
        columns = (map(text.digits, of_trial[name], [6] * len(of_trial)) for name in numbers)
        cells = ["\n".join(map(minus, column)) for column in columns]
        rows.append([one_line(study), "\n".join(map(one_line, of_trial["treatment"])), *cells])
    header = ["Trial", "Treatments", *(_HEADINGS[name] for name in numbers)]
    yield WordyTable("The arms of the trials", header, rows, (2, 3.5, *[1] * len(numbers)))
    if len(fit.model._network.pair_var) <= MOST_STUDIES:
        forest = trial_rows(fit, context.alpha)
        yield from in_pieces(context, forest, "The trials, by comparison", "trials")


def transitivity(context: ReportContext) -> Part:
    """Yield the effect modifiers by comparison: those that were named, or the moderators."""
    fit = context.fit
    formula = fit.model._inputs.formula
    names = [
        *(context.request.own(NetworkOptions).modifiers or (formula.variables if formula else ()))
    ]
    if not names:
        return
    frame = fit.results.transitivity(names).astype(str)
    rows = [[one_line(pair), *cells] for pair, *cells in frame.itertuples(name=None)]
    header = ["Comparison", "Trials", *map(one_line, names)]
    key = ("Numbers are medians with their ranges. A category has its count of trials.",)
    widths = (2, 0.7, *[1.6] * len(names))
    yield WordyTable("Possible effect modifiers, by comparison", header, rows, widths, key)
    yield Provenance(
        "",
        Sentence("To judge transitivity, possible effect modifiers were tabulated by comparison."),
    )


def consistency(context: ReportContext) -> Part:
    """Yield the design-by-treatment test, Q by design, and the direct beside indirect evidence."""
    fit = context.fit
    if fit.clusters is None and (test := fit.results.inconsistency_test()).df:
        figures = text.chi2("Q", test.statistic, test.df, test.pvalue)
        verdict = "shows inconsistency" if test.pvalue < 0.05 else "shows no clear inconsistency"
        yield Paragraph(f"The design-by-treatment test {verdict} ({figures}).")
        said = "Consistency was tested by the design-by-treatment interaction"
        if "tau2" in fit.family.abilities:
            said += ", under random effects with DerSimonian and Laird's τ² from within designs"
        yield Provenance("res.inconsistency_test()", Sentence(f"{said}."))
    if fit.results.df_resid:
        yield Provenance(
            "res.q_decomposition()",
            cited("Cochran's Q was divided within and between designs", "Krahn et al. 2013"),
        )
    if can_split(fit):
        yield from _splits(context)
    if fit.results.df_resid and not fit.moderator_terms:
        rows = [
            [
                one_line(design),
                str(n),
                f"{q:.2f}" * (df > 0),
                str(df),
                text.pvalue(p),
                f"{between:.2f}",
            ]
            for design, n, q, df, p, between in fit.results.q_by_design().itertuples(name=None)
        ]
        yield Table("Q by design", ["Design", "Trials", "Q within", "df", "p", "Q between"], rows)


def _splits(context: ReportContext) -> Part:
    fit = context.fit
    frame = loops(fit, context.alpha)
    if frame.empty:
        yield Paragraph(
            "No pair has both direct and indirect evidence from different trials, so nothing can "
            "be split."
        )
        return
    yield Paragraph(_verdict(frame["pvalue"]))
    if len(frame) <= _MOST_PLOTTED_SPLITS:
        forest = split_rows(fit, context.alpha)
        yield from in_pieces(context, forest, "Direct beside indirect evidence", "split")
    else:
        kinds = (frame[[k, f"{k}_lower", f"{k}_upper"]].to_numpy() for k in ("direct", "indirect"))
        rows = [
            [
                one_line(" against ".join(pair)),
                *(with_limits(v, fit.scale) for v in both),
                text.pvalue(p),
            ]
            for pair, p, *both in zip(frame.index, frame["pvalue"], *kinds, strict=True)
        ]
        yield Table("Direct beside indirect evidence", ["", "Direct", "Indirect", "p"], rows)
    yield Provenance(
        f"res.split({context.alpha!r}).dropna()",
        cited(
            "Direct and indirect evidence were compared by back-calculation",
            "König et al. 2013",
            ", for the pairs that other trials than their own connect.",
        ),
    )


def _verdict(pvalues: pd.Series) -> str:
    """Return how many splits disagree, and which."""
    splits = text.count(len(pvalues), "comparison", "comparisons")
    differing = pvalues[pvalues < 0.05].sort_values()
    if differing.empty:
        return f"Direct and indirect evidence differ at p < 0.05 in none of {splits} with both."
    which = (
        f"{one_line(' against '.join(pair))} (p {text.equals_pvalue(p)})"
        for pair, p in zip(differing.index, differing, strict=True)
    )
    return (
        f"Direct and indirect evidence differ at p < 0.05 in {len(differing)} of {splits} with "
        f"both, where chance alone would give {0.05 * len(pvalues):.1f}: {text.enumeration(which)}."
    )


def contributions(context: ReportContext) -> Part:
    """Yield where each estimate against the reference comes from, and its risk of bias."""
    fit = context.fit
    options = context.request.own(NetworkOptions)
    rob = options.rob or context.judgements
    context.attachments["cinema"] = fit.results.to_cinema(rob, options.indirectness)
    if not can_split(fit):
        return
    reference = fit.model.reference
    frame = fit.results.contributions(versus=reference)
    rows = []
    for pair, shares in frame.iterrows():
        notable = shares[shares >= _NOTABLE_SHARE].sort_values(ascending=False)
        parts = [f"{one_line(edge)} {share:.0%}" for edge, share in notable.items()]
        if (rest := 1 - notable.sum()) >= 0.005:
            parts.append(f"all smaller ones {rest:.0%}")
        rows.append([one_line(pair), "; ".join(parts)])
    title = (
        f"Contributions of the direct comparisons to each estimate against {one_line(reference)}"
    )
    yield WordyTable(title, ["Estimate", "Contributions"], rows, (1, 3))
    if rob is not None:
        risks = fit.results.risk_of_bias(rob, versus=reference)
        rows = [
            [one_line(pair), *(f"{s:.0%}" for s in shares)]
            for pair, *shares in risks.itertuples(name=None)
        ]
        title = "The share of each estimate from trials at each risk of bias"
        yield Table(title, ["Estimate", *map(text.sentence, risks.columns)], rows)
    yield Provenance(
        f"res.contributions(versus={reference!r})",
        cited(
            "Contributions are those of a random walk on the flow of evidence", "Davies et al. 2022"
        ),
    )


def funnel(context: ReportContext) -> Part:
    """Yield the comparison-adjusted funnel plot and its test, if it has ten points."""
    fit = context.fit
    order = [*(context.request.own(NetworkOptions).funnel_order or [fit.model.reference])]
    if fit.family.funnel is None or len((points := adjusted_points(fit, order)).se) < FEW:
        return
    if np.allclose(points.centred, 0):
        return
    yield Picture(
        "Comparison-adjusted funnel plot", plot_funnel(fit.results, order=order), name="funnel"
    )
    test = asymmetry(points)
    which = f"The treatments are in the order {', '.join(order)}."
    if len(order) == 1:
        which = f"The plot has the trials against {order[0]}."
    yield Paragraph(
        f"{which} Asymmetry by Egger's test: t = {minus(text.fixed(test.statistic, 2))} on "
        f"{test.df} df, p {text.equals_pvalue(test.pvalue)}. It has other causes than "
        "publication bias."
    )
    yield Provenance(
        f"res.funnel_test({order!r})",
        cited(
            "Small-study effects were sought in a comparison-adjusted funnel plot",
            "Chaimani and Salanti 2012",
        ),
    )
