"""What the multilevel model can do for diagnostics, plots and reports."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.estimate import Estimate
from ...core.estimators import Estimator
from ...core.multilevel.estimate import MultilevelEstimate, MultilevelSampler
from ...core.multilevel.likelihood import Fit
from ...core.multilevel.terms import STRUCTURES, is_within
from ...core.numerics.linalg import Array
from ...core.sampler import Sampler
from ...exceptions import DataError
from ...inputs.dependence import Component
from ...results import text
from ...results.view import Recipe, Results, View, cite, penalised_profiles


class MultilevelView(View):
    """The view of `MultilevelResults`."""

    estimate: MultilevelEstimate
    can_refit = costly = shows_clusters = True
    textbook = "Satterthwaite"

    def __init__(self, results: Results) -> None:
        super().__init__(results)
        self.clusters = self.clusters or self.model._outermost()
        self._layout, self._free = (
            self.estimate.problem.layout,
            np.isnan(self.estimate.problem.held),
        )
        self._parts: list[Component] = self.model._components.parts
        if results._clusters is None and self.model._dependence.terms[0][0]:
            self.cluster_column = self._parts[0].name
        self._penalties = ["ml", "reml", "median"][
            : 2 if (self._free & ~self._layout.is_variance).any() else 3
        ]

    @property
    def estimator(self) -> Estimator:
        return self.estimate.estimator

    def analyses(self) -> list[Any]:
        wald = [("ml", "wald"), ("reml", "wald"), ("reml", "t"), ("reml", "satterthwaite")]
        return [
            *wald,
            *((name, "profile") for name in self._penalties),
            "wald",
            self.estimate.default_method,
        ]

    def main_analyses(self) -> list[Any] | None:
        usual = [
            ("reml", "wald"),
            ("reml", "satterthwaite"),
            *((name, "profile") for name in self._penalties[1:]),
        ]
        return usual if self.estimate.clusters is None else None

    def refit(self, estimator: Estimator) -> Estimate:
        if estimator == self.estimator:
            return self.estimate
        return self.model._fit_by(estimator, self.results._clusters)._results._estimate

    def profiles(self, penalties: Any) -> dict[str, Estimate]:
        return penalised_profiles(self, self._penalties if penalties is None else penalties)

    def prediction_method(self, choice: bool | str, method: Any) -> Any:
        found = super().prediction_method(choice, method)
        return found if (self._layout.shares[self._layout.is_variance] == 1).all() else None

    def _varied(self) -> int:
        return int((self._free & self._layout.is_variance).argmax())

    def variance_range(self, what: str, alpha: float) -> tuple[float, float, float]:
        if self.results.cov_type != "nonrobust":
            raise DataError(
                f"{what} simulates the model itself. Refit without clusters or a ridge."
            )
        lower, upper = self.results._variance_limits(self._varied(), alpha / 2)
        return float(lower), float(self.estimate.theta[0, self._varied()]), float(upper)

    def sampler(self, tau2: float) -> Sampler:
        theta = self.estimate.theta[0].copy()
        theta[self._varied()] = tau2
        return MultilevelSampler(
            self.studies.exog, self.results.fe_params, tau2, self.estimate.problem, theta
        )

    def separates(self, codes: Array) -> bool:
        return self.estimate.clusters is None and is_within(self.model._linked, codes)

    def cluster_means(self, codes: Array) -> tuple[Array, Array]:
        # Only what varies within a cluster is noise about that cluster's own effect.
        theta = self.estimate.theta.copy()
        for term in self._layout.terms:
            if not is_within(term.linked, codes) or is_within(codes, term.groups):
                theta[:, term.variances] = 0
        weights = Fit(self.estimate.problem, theta).weights[:, 0]
        totals = np.bincount(codes, weights)
        return np.bincount(codes, weights * self.studies.y) / totals, 1 / totals

    def spread(self) -> list[str]:
        res = self.results
        shown = [
            f"{name.replace('tau2', 'τ²', 1).replace('rho[', 'ρ[', 1)} = {value:.3g}"
            for name, value in zip(
                self.model.exog_names[self.p :], self.estimate.theta[0], strict=True
            )
        ]
        return [f"I² = {res.i2:.0%}", *shown, text.chi2("Q", res.q, res.df_resid, res.q_pvalue)]

    def record(self) -> dict[str, Any]:
        series = self._attributes("variances", "correlations", "i2_by_level", "n_groups")
        scalars = self._attributes("tau2", "i2", "q", "q_pvalue")
        return (
            {k: v.to_dict() for k, v in series.items()}
            | scalars
            | {"converged": self.results.mle_retvals["converged"]}
        )

    def size(self) -> str:
        return f"{len(self.studies.y)} effects in {len(self.units().names)} clusters"

    def estimation(self) -> list[str]:
        terms = []
        for part in self._parts:
            words = f"{part.name} ({part.term.count} groups"
            if part.spec.structure is not None:
                words += f"; {STRUCTURES[part.spec.structure].label} over {part.spec.by}"
            terms.append(words + "; with known correlations" * (part.term.known is not None) + ")")
        sentences = [f"There were random effects for {', '.join(terms)}."]
        if self._layout.cov is not None:
            sentences.append("Sampling errors were correlated, with a covariance taken as known.")
        names, theta = np.array(self.model.exog_names[self.p :]), self.estimate.theta[0]
        if held := [
            f"{n} at {v:.4g}" for n, v in zip(names[~self._free], theta[~self._free], strict=True)
        ]:
            sentences.append(f"We held {', '.join(held)}.")
        sentences.append(
            "The variance parameters were estimated by "
            f"{self.results.estimator}{cite(self.estimator.source)}."
        )
        if self.name == "median" and self._free.sum() > 1:
            sentences.append(
                "That paper has one variance. Using the determinant of the information for several "
                "is remeta's own extension; the simulations in its documentation are the evidence."
            )
        return sentences

    def variance_limits(self) -> str:
        return "Their intervals are from the profile likelihood." * (
            self.results.cov_type == "nonrobust"
        )

    def recipe(self) -> Recipe:
        recipe, dependence, terms = super().recipe(), self.model._dependence, []
        recipe.columns = {k: v for k, v in recipe.columns.items() if not k.startswith("group ")}
        recipe.model_arguments = [f"{k}={k}" for k in ("var", "se") if k in recipe.columns]
        if self._layout.cov is not None:
            cells = self._layout.cov.tocoo()
            recipe.columns.pop("var")
            recipe.columns |= {
                "cov_value": cells.data,
                "cov_row": cells.row,
                "cov_column": cells.col,
            }
            recipe.before.append("from scipy import sparse")
            recipe.model_arguments = ["cov=sparse.coo_matrix((cov_value, (cov_row, cov_column)))"]
        levels = {name: f"level{j}" for j, name in enumerate(dependence.levels)}
        recipe.columns |= {
            alias: dependence.column(self.studies, name) for name, alias in levels.items()
        }
        held = [
            None if free else value
            for free, value in zip(self._free, self.estimate.theta[0].tolist(), strict=True)
        ]
        paths = [path for path, _ in dependence.terms]
        for j, (path, part) in enumerate(zip(paths, self._parts, strict=True)):
            # A nested term stands for the levels above it too.
            if not path or (j + 1 < len(paths) and paths[j + 1][:-1] == path):
                continue
            places = [k for p in self._parts[j + 1 - len(path) : j + 1] for k in p.term.variances]
            options = {"by": part.spec.by, "structure": part.spec.structure}
            for name, own in (("variance", places), ("rho", part.term.correlations)):
                options[name] = [held[k] for k in own] if not self._free[own].all() else None  # type: ignore[assignment]
            code = [
                repr(part.spec.group),
                *(f"{k}={v!r}" for k, v in options.items() if v is not None),
            ]
            if part.term.known is not None:
                recipe.columns |= {
                    f"known{j}": part.term.known.ravel(),
                    f"names{j}": list(part.groups),
                }
                code.append(
                    f"correlation=pd.DataFrame(np.reshape(known{j}, ({part.term.count}, -1)), "
                    f"names{j}, names{j})"
                )
            terms.append(f"remeta.Random({', '.join(code)})")
        if terms:
            groups = ", ".join(f"{name!r}: {alias}" for name, alias in levels.items())
            recipe.before += [f"random = [{', '.join(terms)}]", f"levels = {{{groups}}}"]
            recipe.model_arguments += ["random=random", "groups=levels"]
        elif self._layout.cov is None:
            recipe.model_arguments = ["cov=np.diag(var)"]
        return recipe
