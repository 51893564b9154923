"""What diagnostics, plots and reports ask of a dose-response fit."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...inference.table import Method
from ...results import text
from ...results.protocols.estimands import Estimand
from ...results.protocols.export import Export, Recipe
from ...results.protocols.fit import Fit
from ...results.protocols.prose import Sentence, cited
from ..multilevel import protocols as multilevel
from ..random_effects import protocols as random_effects
from .ratios import DESIGNS
from .table import DoseTable

# With more distinct values of the moderators, results are given at their means.
_MOST_GROUPS = 6
_SOURCES = {
    "greenland-longnecker": "Greenland and Longnecker 1992",
    "hamling": "Hamling et al. 2008",
}


def groups_of(doses: DoseTable) -> dict[str, dict[str, object] | None]:
    """Return the moderators of each group of studies, by its name. A sole group has none."""
    settings = doses.settings(None)
    if not len(settings.columns):
        return {"": None}
    if len(distinct := settings.drop_duplicates()) > _MOST_GROUPS:
        return {"at the moderators' means": None}
    return {
        ", ".join(v if isinstance(v, str) else f"{name} = {v}" for name, v in row.items()): {
            str(name): value for name, value in row.items()
        }
        for row in distinct.to_dict("records")
    }


def at_shown_doses(fit: Fit) -> list[Estimand]:
    """Return the effect of each of a summary's doses, in each group of studies."""
    doses: DoseTable = fit.model._doses
    return [
        Estimand(
            f"{dose:g} against {doses.reference:g}" + f" ({name})" * bool(name), row, doses.scale
        )
        for name, at in groups_of(doses).items()
        for dose, row in zip(
            doses.shown_doses, doses.contrasts(doses.shown_doses, doses.reference, at), strict=True
        )
    ]


def _covariance(doses: DoseTable) -> Sentence:
    if method := doses.arguments.get("covariance"):
        said = "The covariance of a study's log ratios was derived from its cases and group sizes"
        return cited(said, _SOURCES[method])
    return Sentence(
        "Each arm was compared with its trial's lowest dose, allowing for that shared arm."
    )


class DoseLineProse(random_effects.RandomEffectsProse):
    """Describes the two stages."""

    def estimation(self) -> list[Sentence]:
        first = Sentence("Each study's slope was estimated by generalised least squares.")
        return [_covariance(self.fit.model._doses), first, *super().estimation()]


class DoseCurveProse(multilevel.MultilevelProse):
    """Describes the one-stage model."""

    def size(self) -> str:
        return text.count(len(self.fit.model._doses.names), "study", "studies")

    def quoted_i2(self) -> float:
        return np.nan

    def estimation(self) -> list[Sentence]:
        fit = self.fit
        doses: DoseTable = fit.model._doses
        shape = f"had the terms {text.enumeration(doses.xnames[: doses.basis_size])}"
        if doses.knots:
            shape = f"was a restricted cubic spline with knots at {doses.knots}"
        fitted = Sentence("It was taken to be common to all studies.")
        if fit.estimates_tau2:
            fitted = cited(
                "Each study had its own coefficients, and the model was fitted in one stage",
                "Crippa et al. 2019",
                f" by {fit.results.estimator}.",
            )
        return [_covariance(doses), Sentence(f"The curve {shape}."), fitted]

    def variance_limits(self) -> list[Sentence]:
        return []


class DoseCurvePredictions(multilevel.MultilevelPredictions):
    """The variance of a true effect depends on the dose, so only `curve` predicts."""

    @property
    def has_one_variance(self) -> bool:
        return False


class DoseExport(Export):
    """Exports the curve, and repeats the fit from the rows of doses."""

    def entries(self) -> dict[str, object]:
        fit = self.fit
        method: Method = fit.interval_method(None)
        curves = fit.results._shown_curves(method, fit.presentation.alpha)
        return super().entries() | {
            "reference_dose": float(fit.model._doses.reference),
            "curve": [
                {"group": name, "dose": dose, **row}
                for name, frame in curves.items()
                for dose, row in zip(frame.index, frame.to_dict("records"), strict=True)
            ],
        }

    def recipe(self) -> Recipe:
        recipe = super().recipe()
        doses: DoseTable = self.fit.model._doses
        formula = doses.rows.formula
        assert formula is not None
        if self.fit.studies.n_filled or "weights" in recipe.columns:
            recipe = random_effects.RandomEffectsExport(self.fit).recipe()
            slopes = {"slope": self.fit.studies.y, **recipe.columns}
            studies = self.fit.studies
            exog: dict[Hashable, ArrayLike] = dict(zip(studies.xnames, studies.exog.T, strict=True))
            return replace(
                recipe,
                columns=slopes,
                table=exog,
                builder="from_formula",
                model_class="RandomEffectsMetaRegression",
                formula="slope ~ 0 + " + " + ".join(f"Q({name!r})" for name in exog),
            )
        columns: dict[str, ArrayLike] = {
            **doses.rows.columns,
            "study": [*map(str, doses.rows.names)],
        }
        if (codes := doses.rows.columns.get("design")) is not None:
            # A study without a design has no use for one.
            columns["design"] = np.array(DESIGNS)[np.nan_to_num(codes).astype(int)]
        table: dict[Hashable, ArrayLike] = dict(doses.rows.moderators.items())
        response = ""
        if "effect" in columns:
            response = "log_ratio "
            table[response.strip()] = columns.pop("effect")
        options = {"dose": doses.dose_name, **doses.arguments}
        if not doses.is_line and self.fit.estimates_tau2:
            options["structure"] = self.fit.model._dependence.terms[0][1].structure
        arguments = [f"{name}={name}" for name in columns]
        arguments += [f"{name}={value!r}" for name, value in options.items()]
        before = [
            f"{name} = {value!r}"
            for name, value in formula.namespace.items()
            if isinstance(value, int | float | list | tuple)
        ]
        if (clusters := recipe.columns.get("groups")) is not None:
            before.append(f"groups = {np.asarray(clusters).tolist()}")
        return replace(
            recipe,
            columns=columns,
            before=[*recipe.before, *before],
            model_arguments=arguments,
            builder=doses.builder,
            model_class="DoseResponseMetaRegression",
            formula=response + formula.text,
            table=table,
        )


LINE_PROTOCOLS = (DoseLineProse, DoseExport, *random_effects.PROTOCOLS)
CURVE_PROTOCOLS = (DoseCurveProse, DoseCurvePredictions, DoseExport, *multilevel.PROTOCOLS)
