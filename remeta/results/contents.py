"""What a summary says. Text, LaTeX and the report all lay out these same tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..effect_sizes.scale import Scale, TransformChoice
from ..inference.table import METHODS
from ..messages import ForModels, Message, Option, Spelling, Words, in_python
from . import text
from .coefficients import Coefficients, coefficient_table
from .fitted import Results
from .prediction import back_transform
from .protocols.estimands import on_own_scales
from .protocols.fit import Fit
from .summary import Summary, Summary2
from .table import Table

ZERO_NOTE = (
    "tau2 is estimated at 0, the edge of its range. That does not show that the effects are "
    "equal: see its upper limit."
)
NOT_CONVERGED = "The fit did not converge. Do not rely on these numbers."
FEW_DEGREES = "Robust tests on fewer than 4 degrees of freedom are unreliable."


@dataclass(frozen=True)
class SummaryContents:
    """The tables and notes of a summary. `chosen` is the small-sample table, if there is one."""

    facts: Table
    wald: Table
    chosen: Table | None
    others: list[Table]
    notes: list[Words]
    # The coefficients of `wald` and `chosen`, on the scale that is shown.
    frames: list[pd.DataFrame]
    # What the fit stands for, if that has other scales than the coefficients. It is among `others`.
    estimands: Table | None = None

    @classmethod
    def of(
        cls,
        fit: Fit,
        coefficients: Coefficients,
        transform: TransformChoice = None,
        names: Mapping[str, str] | None = None,
    ) -> SummaryContents:
        """Gather the tables. `names` gives coefficients other names than their own."""
        results = fit.results
        method = coefficients.method
        alpha = coefficients.alpha
        scale = fit.scale.under(transform)
        direct = scale.for_coefficients(fit.studies.exog)
        shown = {results._wald_title(): coefficients}
        if method.name != "wald":
            wald = results._coefficients("wald", alpha, coefficients.draws)
            shown = {results._wald_title(): wald, text.sentence(method.label): coefficients}
        nulls = scale.null_coefficients(fit.studies.exog)
        frames = [
            back_transform(inference.without_tests(nulls).frame, direct.transform).rename(
                index=names or {}
            )
            for inference in shown.values()
        ]
        wald_table, *chosen = (
            coefficient_table(title, frame, inference.symbol, alpha)
            for (title, inference), frame in zip(shown.items(), frames, strict=True)
        )
        others = []
        estimands = None
        if (frame := on_own_scales(fit, coefficients)) is not None:
            estimands = coefficient_table(results._estimands_title, frame, "", alpha)
            others.append(estimands)
        if direct.transform is not scale.transform:
            # A slope has no meaning on a scale such as a proportion's, so fitted values stand in.
            frame = fitted_values(fit, coefficients, scale)
            others.append(coefficient_table(f"Fitted values: {scale.name}", frame, "", alpha))
        closing, remarks = results._closing(alpha, method.name)
        notes = [
            method.basis(fit.estimate),
            _scale_note(scale, direct),
            "" if "null" in fit.family.sheet.refuses else _null_note(scale),
            *remarks,
            fit.presentation.caveat,
        ]
        return cls(
            facts=_facts(results),
            wald=wald_table,
            chosen=next(iter(chosen), None),
            others=others + closing,
            notes=[note for note in notes if note],
            frames=frames,
            estimands=estimands,
        )

    @property
    def tables(self) -> list[Table]:
        """All the tables, in the order of a summary."""
        return [self.facts, self.wald, *filter(None, [self.chosen]), *self.others]

    def summary(
        self, title: str | None = None, spell: Spelling = in_python, response: str | None = None
    ) -> Summary:
        """Return what ``summary()`` does, perhaps with another name for the `response`."""
        facts, *tables = self.tables
        if response is not None:
            others = [row for row in facts.rows if row[0] != "Response"]
            facts = replace(facts, rows=[["Response", str(response)], *others])
        return Summary(
            [replace(facts, title=title or facts.title), *tables], [*map(spell, self.notes)]
        )

    def summary2(self) -> Summary2:
        """Return the same tables as ``summary2()`` lays them out."""
        frames = [pd.DataFrame(self.facts.rows), *self.frames]
        return Summary2(self.tables, [*map(in_python, self.notes)], frames)


def _facts(results: Results) -> Table:
    studies = results.model._studies
    formula = getattr(results.model, "formula", None)
    count = f"{results.nobs}"
    if studies.total > len(studies.y):
        count += f" of {studies.total} rows"
    rows = [
        ["Formula", formula] if formula else ["Response", studies.yname],
        ["Estimator", results.estimator],
        [results._rows, count],
    ]
    if not np.isnan(results.llf):
        penalised = "" if results.llf == results._unpenalised else " (penalised)"
        rows.append([f"Log-likelihood{penalised}", text.formatted(results.llf, ".4f")])
        rows.append(["AIC, BIC", f"{results.aic:.3f}, {results.bic:.3f}"])
    return Table(results._title, [], rows)


def _scale_note(scale: Scale, direct: Scale) -> str:
    if scale.transform is None:
        return ""
    if direct.transform is None:
        return "The coefficients stay on the scale of the model, where slopes add up."
    how = f"transformed by {getattr(scale.transform, '__name__', 'a function')}"
    if scale.natural:
        how = f"on the scale of the {scale.name}"
    return f"Coefficients and their intervals are {how}; variances are not."


def _null_note(scale: Scale) -> Words:
    if scale.tested is None:
        test = ForModels("res.test()", Option("null"))
        return Message(
            "This measure has no value that means no effect. For a test, use ", test, "."
        )
    if scale.tested == 0 and Scale.of(scale.measure).tested == 0:
        return ""
    return f"The effect is tested against {float(scale(scale.tested)):.6g}."


def fitted_values(fit: Fit, coefficients: Coefficients, scale: Scale) -> pd.DataFrame:
    """The fit at up to a dozen of the studies' distinct moderators, spread over its range."""
    studies = fit.studies
    fitted = np.asarray(fit.results.fittedvalues)
    first = np.unique(studies.exog, axis=0, return_index=True)[1]
    first = first[np.argsort(fitted[first], kind="stable")]
    first = first[np.unique(np.linspace(0, len(first) - 1, 12).round().astype(int))]
    moderators = (
        studies.moderators
        if studies.formula
        else pd.DataFrame(studies.exog, columns=studies.xnames)
    )
    names = [
        ", ".join(f"{name} = {value}" for name, value in row.items())
        for row in moderators.iloc[first].to_dict("records")
    ]
    method = coefficients.method if coefficients.method.limits else METHODS["wald"]
    lower, upper = method.interval(
        fit.estimate, studies.exog[first], coefficients.alpha, draws=coefficients.draws
    )[:, :, 0]
    frame = pd.DataFrame({"estimate": fitted[first], "ci_lower": lower, "ci_upper": upper}, names)
    return back_transform(frame, scale.transform)


def q_label(results: Results) -> str:
    """Return the name of Q's row in a table, with its test."""
    return f"Q ({results.df_resid:.0f} df, p {text.equals_pvalue(results.q_pvalue)})"


def heterogeneity_table(results: Results, kind: str, alpha: float) -> Table:
    """Return a summary's table from ``heterogeneity()``."""
    frame = results.heterogeneity(alpha)[["estimate", "ci_lower", "ci_upper"]].T
    rows = [[name, *map(text.number, frame[name])] for name in ("tau2", "tau") if name in frame]
    rows.append(["I2", *(text.formatted(value, ".1%") for value in frame["i2"])])
    if "r2" in frame and frame["r2"].notna().any():
        rows.append(["R2", *(text.formatted(value, ".1%") for value in frame["r2"])])
    rows.append([q_label(results), text.number(results.q), "", ""])
    return Table(f"Heterogeneity ({kind})", ["", "estimate", *text.limit_headings(alpha)], rows)
