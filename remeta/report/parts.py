"""The findings of a report: its tables and plots."""

from __future__ import annotations

import base64
import io
import re
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import graphics
from ..diagnostics import subgroups
from ..effect_sizes.transforms import Transform, is_ratio, natural_fits
from ..exceptions import DataError
from ..graphics.style import PLAIN, one_line
from ..inference.base import Draws
from ..results import tables, text
from ..results.summary import Section
from ..results.view import Results, View
from . import answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STUDIES = 300


def call(name: str, options: dict[str, Any]) -> str:
    """The code of a check."""
    return f"{name}(res, {', '.join(f'{key}={value!r}' for key, value in options.items())})"


@dataclass
class Part:
    """A heading with its tables, figures (description, width in points, SVG, wide) and remarks."""

    heading: str
    tables: list[Section] = field(default_factory=list)
    figures: list[tuple[str, float, str, bool]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def show(self, description: str, figure: Figure, wide: bool = False) -> None:
        """Add a figure. As an image, its SVG can hold no script. A `wide` one scrolls."""
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
        self.figures.append(
            (
                description,
                72 * figure.get_figwidth(),
                base64.b64encode(svg.getvalue()).decode(),
                wide,
            )
        )


@dataclass
class Content:
    """Fills the parts. Each check that runs leaves its `code`, and what is `said` of it."""

    fit: View
    method: str
    alpha: float
    transform: Transform | None
    effect: str | None
    draws: Draws
    coverage_reps: int
    prediction: bool | str = True
    # Further arguments of `plot_forest`.
    look: dict[str, Any] = field(default_factory=dict)
    code: list[str] = field(default_factory=list)
    said: list[str] = field(default_factory=list)

    def _ran(self, code: str, sentence: str) -> None:
        self.code.append(code)
        self.said.append(sentence)

    @property
    def results(self) -> Results:
        """What the checks take."""
        return self.fit.results

    def _need_few(self, count: int | None = None) -> None:
        if (count or self.results.nobs) > _MOST_STUDIES:
            raise DataError(f"the report has this for up to {_MOST_STUDIES} studies.")

    @property
    def measure(self) -> str | None:
        """What the estimates are, as they are shown."""
        name = answer.measure_name(self.fit, self.effect, self.transform)
        return name and text.sentence(name)

    @property
    def of_coefficients(self) -> Transform | None:
        """The transform, if the coefficients mean something under it."""
        return self.transform if natural_fits(self.transform, self.fit.studies.exog) else None

    @property
    def _with_limits(self) -> str:
        return self.method if self.fit.method(self.method).limits else self.fit.method(None).name

    def _renamed(self, section: Section) -> Section:
        """A model without moderators has a pooled effect, not an intercept."""
        if self.fit.has_moderators:
            return section
        own = self.fit.studies.xnames[0]
        rows = [["Pooled effect" if row[0] == own else row[0], *row[1:]] for row in section.rows]
        title = re.sub(rf"\b(of|for) {re.escape(own)}\b", r"\1 the pooled effect", section.title)
        title = title.replace(
            "effect = 0", "effect = 1" if is_ratio(self.transform) else "effect = 0"
        )
        return Section(title.replace("meta-regression", "meta-analysis"), section.header, rows)

    def estimates(self, tests: Section | None) -> Part:
        """The summary, with the table to report before Wald's."""
        found, remarks, frames = tables.sections(
            self.results, self.method, self.alpha, self.transform, self.draws
        )
        if len(frames) > 2:
            found[1:3] = (
                replace(found[2], title=f"{found[2].title}: report this"),
                replace(found[1], title=f"{found[1].title}: for comparison"),
            )
        if tests is not None:
            found.insert(2, tests)
        return Part("Results", [self._renamed(section) for section in found], remarks=remarks)

    def moderators(self, part: Part) -> None:
        """A bubble plot for each moderator."""
        studies = self.fit.studies
        names = (
            studies.formula.moderators
            if studies.formula
            else [n for n, c in zip(studies.xnames, studies.exog.T, strict=True) if np.ptp(c)]
        )
        # A band of profile limits takes 120 searches, which are slow where fits are.
        options: dict[str, Any] = {
            "method": "wald"
            if self.fit.costly and len(studies.y) > _MOST_STUDIES
            else self._with_limits
        }
        options |= {"alpha": self.alpha, "transform": self.transform, "prediction": self.prediction}
        for name in names:
            figure = graphics.plot_bubble(self.results, name, seed=self.draws.seed, **options)
            if self.measure:
                figure.axes[0].set_ylabel(self.measure, **PLAIN)
            part.show(f"Bubble plot for {name}", figure)

    def _refits(self, part: Part, title: str, frame: pd.DataFrame) -> None:
        header = [
            "",
            "rows" if self.fit.clusters else "studies",
            "estimate",
            "lower",
            "upper",
            "p",
            "tau2",
            "I2",
        ]
        rows = [
            [
                one_line(r.Index),
                "" if pd.isna(r.nobs) else str(r.nobs),
                *(
                    text.number(v, r.ci_upper - r.estimate)
                    for v in (r.estimate, r.ci_lower, r.ci_upper)
                ),
                text.pvalue(r.pvalue),
                text.number(r.tau2),
                "" if pd.isna(r.i2) else f"{r.i2:.0%}",
            ]
            for r in frame.itertuples()
        ]
        about = f" for {frame.attrs['coefficient']}" * self.fit.has_moderators
        part.tables.append(Section(f"{title}{about} ({frame.attrs['wording']})", header, rows))
        part.remarks += [
            f"{one_line(k)}: {status}." for k, status in frame["status"].items() if status != "ok"
        ]

    def subgroups(self, part: Part) -> None:
        """Each subgroup's own fit, and the test between them."""
        options: dict[str, Any] = {
            "method": self._with_limits,
            "alpha": self.alpha,
            "seed": self.draws.seed,
        }
        frame = subgroups(self.results, self.look["by"], transform=self.of_coefficients, **options)
        self._refits(part, "Subgroups", frame)
        test = frame.attrs["test"]
        part.remarks.append(
            f"Between subgroups: {text.chi2('Q', test.statistic, test.df, test.pvalue)}."
        )
        by = [one_line(value) for value in self.fit.studies.column(self.look["by"], "by")]
        self._ran(
            call("subgroups", {"by": by, **options}),
            "Subgroups were fitted apart and compared by a Wald test.",
        )

    def forest(self, part: Part) -> None:
        """The forest plot."""
        self._need_few(len(self.fit.units().names) if self.fit.shows_clusters else None)
        method = self.method if self.fit.method(self.method).limits else None
        options: dict[str, Any] = {
            "method": method,
            "alpha": self.alpha,
            "reps": self.draws.reps,
            "seed": self.draws.seed,
            "prediction": self.prediction,
        }
        part.show(
            "Forest plot",
            graphics.plot_forest(
                self.results, transform=self.transform, measure=self.measure, **options, **self.look
            ),
            wide=True,
        )
        found = self.fit.prediction_method(self.prediction, self.fit.method(method))
        if found and not self.fit.has_moderators:
            self._ran(
                f"res.get_prediction(method={found[0].name!r})"
                f".conf_int({self.alpha!r}, obs=True)[0]",
                "The prediction interval is integrated over τ² under the reference prior."
                if found[0].prediction
                else f"The prediction interval is the {found[1]} one, on Student's t.",
            )

    def posterior(self, tau_prior: Any) -> Part:
        """The posterior under a user's prior."""
        self.fit.weighted("tau_prior")
        posterior = self.results.posterior(tau_prior)
        summary = posterior.summary(self.alpha, self.of_coefficients)
        part = Part("Posterior", [*map(self._renamed, summary.sections)], remarks=summary.notes)
        part.show(
            "Prior and posterior of tau", graphics.plot_posterior(posterior, alpha=self.alpha)
        )
        self._ran(
            f"res.posterior(stats.{posterior.prior_name}).summary({self.alpha!r})",
            f"A Bayesian analysis gave τ the prior {posterior.prior_name}, in SciPy's notation, "
            "and the coefficients a flat one.",
        )
        return part
