"""A multilevel fit as entries of JSON, and as code that repeats it."""

from __future__ import annotations

from collections.abc import Iterable

from ...results.protocols.export import Export, Recipe
from .components import Component, Dependence, slope_key


class MultilevelExport(Export):
    """Writes the terms and the sampling covariance."""

    attributes = (*Export.attributes, "r2_marginal", "r2_conditional")

    def entries(self) -> dict[str, object]:
        """Return the variances and correlations by name, and the totals."""
        results = self.fit.results
        by_name = ("variances", "correlations", "i2_by_level", "n_groups")
        series = {name: getattr(results, name).to_dict() for name in by_name}
        return series | super().entries() | {"converged": results.mle_retvals["converged"]}

    def recipe(self) -> Recipe:
        """Return the fit, with a `Random` for each term."""
        recipe = super().recipe()
        model = self.fit.model
        dependence: Dependence = model._dependence
        recipe.columns = {
            k: v for k, v in recipe.columns.items() if not k.startswith(("group ", "slope "))
        }
        recipe.model_arguments = [f"{k}={k}" for k in ("var", "se") if k in recipe.columns]
        if model.cov is not None:
            cells = model.cov.tocoo()
            del recipe.columns["var"]
            recipe.columns |= {
                "cov_value": cells.data,
                "cov_row": cells.row,
                "cov_column": cells.col,
            }
            recipe.before.append("from scipy import sparse")
            recipe.model_arguments = ["cov=sparse.coo_matrix((cov_value, (cov_row, cov_column)))"]
        aliases = {name: f"level{j}" for j, name in enumerate(dependence.levels)}
        for name, alias in aliases.items():
            recipe.columns[alias] = dependence.column(self.fit.studies, name)
        slopes = (name for _, spec in dependence.terms for name in spec.slopes or ())
        for name in dict.fromkeys(name for name in slopes if name not in aliases):
            aliases[name] = f"slope{len(aliases)}"
            recipe.columns[aliases[name]] = self.fit.studies.columns[slope_key(name)]
        paths = [path for path, _ in dependence.terms]
        terms = [
            self._term(j, len(path), recipe)
            for j, (path, following) in enumerate(zip(paths, [*paths[1:], ()], strict=True))
            # A nested term stands for the levels above it too.
            if path and following[:-1] != path
        ]
        if terms:
            groups = ", ".join(f"{name!r}: {alias}" for name, alias in aliases.items())
            recipe.before += [f"random = [{', '.join(terms)}]", f"levels = {{{groups}}}"]
            recipe.model_arguments += ["random=random", "groups=levels"]
            recipe.model_arguments += [f"study={dependence.study!r}"] * bool(dependence.study)
        elif model.cov is None:
            recipe.model_arguments = ["cov=np.diag(var)"]
        return recipe

    def _term(self, j: int, depth: int, recipe: Recipe) -> str:
        """Return the code of term j, which is the last of `depth` nested ones."""
        parts: list[Component] = self.fit.model._components.parts[j + 1 - depth : j + 1]
        spec = parts[-1].spec
        term = parts[-1].term
        options = {
            "by": spec.by,
            "slopes": spec.slopes,
            "intercept": None if spec.intercept else False,
            "structure": spec.structure,
            "variance": self._held(place for part in parts for place in part.term.variances),
            "rho": self._held(term.correlations),
        }
        code = [repr(spec.group), *(f"{k}={v!r}" for k, v in options.items() if v is not None)]
        if term.known is not None:
            recipe.columns[f"known{j}"] = term.known.ravel()
            recipe.columns[f"names{j}"] = list(parts[-1].groups)
            matrix = f"np.reshape(known{j}, ({term.count}, -1))"
            code.append(f"correlation=pd.DataFrame({matrix}, names{j}, names{j})")
        return f"remeta.Random({', '.join(code)})"

    def _held(self, places: Iterable[int]) -> list[float | None] | None:
        held = [self.fit.parameters[self.fit.p + place].held for place in places]
        return None if all(value is None for value in held) else held
