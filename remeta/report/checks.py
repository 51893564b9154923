"""The checks of a report: how far its findings can be trusted."""

from __future__ import annotations

from typing import Any

from .. import graphics
from ..diagnostics import compare_methods, egger_test, leave_one_out
from ..graphics.style import one_line
from ..inference.analyses import USUAL
from ..results import text
from ..results.summary import Section
from ..simulation import calibrate
from . import sections
from .parts import Content, Part, call

# For a model whose every fit is a numerical search.
_COSTLY_REPS = 500


class Checks(Content):
    """Fills the parts that follow the findings."""

    def comparison(self, part: Part) -> None:
        """The table of methods."""
        options: dict[str, Any] = {
            "alpha": self.alpha,
            "reps": self.draws.reps,
            "seed": self.draws.seed,
        }
        frame = compare_methods(self.results, transform=self.of_coefficients, **options)
        part.tables.append(self._renamed(sections.comparison_section(frame, self.alpha)))
        part.remarks.append(
            "Choose a method before seeing this table. It shows how much the conclusion rests "
            "on that choice."
        )
        if self.of_coefficients is not None:
            part.remarks.append("Estimates and limits are transformed, as in the results.")
        self._ran(
            call("compare_methods", options),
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
        part.tables += map(self._renamed, sections.coverage_sections(frame))
        part.show("Coverage of each method", graphics.plot_coverage(frame))
        part.remarks.append(sections.coverage_note(frame))
        self._ran(
            call("calibrate", options),
            "The coverage of their intervals was simulated from the fitted model.",
        )

    def profile(self, part: Part) -> None:
        """The profile curves."""
        if self.fit.costly:
            self._need_few()
        first = "the last coefficient" if self.fit.has_moderators else "the pooled effect"
        extra = self.results.model.exog_names[self.fit.p :][:1]
        for name in (None, *extra):
            part.show(
                f"Profile of {name or first}",
                graphics.plot_profile(self.results, name, alpha=self.alpha),
            )

    def funnel(self, part: Part) -> None:
        """The funnel plot and Egger's test."""
        label = None if self.fit.has_moderators else self.measure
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

    def leave_one_out(self, part: Part) -> None:
        """The estimate without each study or cluster."""
        self._need_few()
        method = self.fit.method(self._with_limits)
        slow = (
            method.random
            or self.fit.estimator.cross_validates
            or (self.fit.costly and len(self.fit.units().names) > 40)
        )
        options: dict[str, Any] = {"method": "wald" if slow else method.name, "alpha": self.alpha}
        frame = leave_one_out(self.results, transform=self.of_coefficients, **options)
        self._refits(part, f"Without each {'cluster' if self.fit.clusters else 'study'}", frame)
        if frame["estimate"].notna().any():
            measure = None if self.fit.has_moderators else self.measure
            part.show(
                "Leave-one-out estimates", graphics.plot_forest(frame, measure=measure), wide=True
            )
        self._ran(call("leave_one_out", options), "")
