"""The checks and plots of a report."""

from __future__ import annotations

import base64
import io
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import graphics
from ..diagnostics import compare_methods, egger_test
from ..exceptions import DataError
from ..graphics.style import one_line
from ..inference.analyses import USUAL
from ..inference.base import Draws
from ..results import text
from ..results.prediction import Transform
from ..results.summary import Section
from ..results.view import View
from ..simulation import calibrate
from . import sections

_MOST_STUDIES = 300
# For a model whose every fit is a numerical search.
_COSTLY_REPS = 500


@dataclass
class Part:
    """A heading with its tables, figures (description, width in points, SVG) and remarks."""

    heading: str
    tables: list[Section] = field(default_factory=list)
    figures: list[tuple[str, float, str]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def show(self, description: str, figure: Any) -> None:
        """Add a figure. As an image, its SVG can hold no script."""
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
        self.figures.append(
            (description, 72 * figure.get_figwidth(), base64.b64encode(svg.getvalue()).decode())
        )


def _call(name: str, options: dict[str, Any]) -> str:
    return f"{name}(res, {', '.join(f'{key}={value!r}' for key, value in options.items())})"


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
    code: list[str] = field(default_factory=list)
    said: list[str] = field(default_factory=list)

    def _ran(self, code: str, sentence: str) -> None:
        self.code.append(code)
        self.said.append(sentence)

    @property
    def results(self) -> Any:
        """What the checks take."""
        return self.fit.results

    def _need_few(self, count: int | None = None) -> None:
        if (count or self.results.nobs) > _MOST_STUDIES:
            raise DataError(f"the report has this for up to {_MOST_STUDIES} studies.")

    def _xlabel(self) -> str | None:
        if self.effect is None or self.transform not in (None, np.exp):
            return None
        if self.transform is None:
            return text.sentence(self.effect)
        return text.sentence(self.effect[4:]) if self.effect.lower().startswith("log ") else None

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
                self.results, transform=self.transform, xlabel=self._xlabel(), **options
            ),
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
        summary = posterior.summary(self.alpha, self.transform)
        part = Part("Posterior", summary.sections, remarks=summary.notes)
        part.show(
            "Prior and posterior of tau", graphics.plot_posterior(posterior, alpha=self.alpha)
        )
        self._ran(
            f"res.posterior(stats.{posterior.prior_name}).summary({self.alpha!r})",
            f"A Bayesian analysis gave τ the prior {posterior.prior_name}, in SciPy's notation, "
            "and the coefficients a flat one.",
        )
        return part

    def comparison(self, part: Part) -> None:
        """The table of methods."""
        options: dict[str, Any] = {
            "alpha": self.alpha,
            "reps": self.draws.reps,
            "seed": self.draws.seed,
        }
        frame = compare_methods(self.results, transform=self.transform, **options)
        part.tables.append(sections.comparison_section(frame, self.alpha))
        part.remarks.append(
            "Choose a method before seeing this table. It shows how much the conclusion rests "
            "on that choice."
        )
        if self.transform is not None:
            part.remarks.append("Estimates and limits are transformed, as in the results.")
        self._ran(
            _call("compare_methods", options),
            "Other estimators and methods were compared as a sensitivity analysis.",
        )

    def coverage(self, part: Part) -> None:
        """The simulated coverage."""
        self._need_few()
        options: dict[str, Any] = {
            "reps": min(self.coverage_reps, _COSTLY_REPS)
            if self.fit.costly
            else self.coverage_reps,
            "seed": self.draws.seed,
            "alpha": self.alpha,
        }
        if self.fit.estimator.cross_validates:
            options["methods"] = USUAL
            part.remarks.append(
                "The tuned ridge is slow to simulate and is left out. calibrate(res) includes it."
            )
        frame = calibrate(self.results, progress=False, **options)
        part.tables += sections.coverage_sections(frame)
        part.show("Coverage of each method", graphics.plot_coverage(frame))
        part.remarks.append(sections.coverage_note(frame))
        self._ran(
            _call("calibrate", options),
            "The coverage of their intervals was simulated from the fitted model.",
        )

    def profile(self, part: Part) -> None:
        """The profile curves."""
        if self.fit.costly:
            self._need_few()
        extra = self.results.model.exog_names[self.fit.p :][:1]
        for name in (None, *extra):
            part.show(
                f"Profile of {name or 'the last coefficient'}",
                graphics.plot_profile(self.results, name, alpha=self.alpha),
            )

    def funnel(self, part: Part) -> None:
        """The funnel plot and Egger's test."""
        label = None if self.fit.has_moderators else self._xlabel()
        part.show(
            "Funnel plot",
            graphics.plot_funnel(
                self.results, alpha=self.alpha, transform=self.transform, xlabel=label
            ),
        )
        if len(self.fit.units().names) < 10:
            unit = "clusters" if self.fit.clusters else "studies"
            part.remarks.append(f"With fewer than ten {unit}, asymmetry is not tested.")
        elif self.fit.estimate.has_satterthwaite:
            test = egger_test(self.results)
            part.remarks.append(
                f"Egger's test of asymmetry: t = {test.statistic:.2f} on {test.df:.4g} df, p "
                f"{text.equals_pvalue(test.pvalue)}."
            )
            self._ran(
                "egger_test(res)",
                "Funnel asymmetry was tested by weighted regression (Egger et al. 1997).",
            )

    def influence(self, part: Part) -> None:
        """The deletion diagnostics."""
        self._need_few()
        frame = self.fit.influence("Influence").summary_frame()
        columns = {
            "student_resid": "residual",
            "hat_diag": "leverage",
            "cooks_d": "Cook's D",
            "tau2_deleted": "tau2 without it",
        }
        columns = {key: heading for key, heading in columns.items() if key in frame}
        rows = [
            [
                one_line(name),
                *(text.number(row[c]) for c in columns),
                "outlier" if row.get("outlier") else row["status"].removeprefix("ok"),
            ]
            for name, row in frame.iterrows()
        ]
        title = f"Leaving out each {'cluster' if self.fit.clusters else 'study'}"
        part.tables.append(Section(title, ["", *columns.values(), ""], rows))
        if "outlier" in frame:
            part.show("Deleted studentised residuals", graphics.plot_residuals(self.results))
            said = "Studies with a deleted studentised residual beyond 3 were flagged as outliers"
        else:
            part.show("Cook's distances", graphics.plot_influence(self.results))
            said = f"Influence was measured by Cook's distance, {title.lower()}"
        self._ran("res.get_influence().summary_frame()", f"{said} (Viechtbauer and Cheung 2010).")
