"""A fit for other programs: as entries of JSON, and as code that repeats it."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import ClassVar

from numpy.typing import ArrayLike

from .fit import FitProtocol


@dataclass
class Recipe:
    """What a script needs to repeat a fit. All but `columns` are Python code."""

    # Values for each study, by the name of the variable that the script gives them.
    columns: dict[str, ArrayLike] = field(default_factory=dict)
    before: list[str] = field(default_factory=list)
    model_arguments: list[str] = field(default_factory=list)
    fit_method: str = "fit"
    fit_arguments: list[str] = field(default_factory=list)
    has_response: bool = True
    # For a function that builds and fits in one.
    whole_call: str = ""
    # For a model that is built neither from a formula nor from arrays: its method, and its data.
    builder: str = ""
    # The formula that goes before the data, if that method takes one.
    formula: str = ""
    # The public class that builds it, if that is not its own.
    model_class: str = ""
    table: dict[Hashable, ArrayLike] = field(default_factory=dict)


class Export(FitProtocol):
    """Exports a fit as entries of JSON, and as code that repeats it."""

    # The attributes of the results that go into JSON as they are.
    attributes: ClassVar[tuple[str, ...]] = ("tau2", "i2", "q", "q_pvalue")

    def entries(self) -> dict[str, object]:
        """Return the model's own entries in JSON."""
        return {name: getattr(self.fit.results, name) for name in self.attributes}

    def recipe(self) -> Recipe:
        """Return how a script repeats the fit."""
        fit = self.fit
        name, arguments = fit.estimator.call()
        recipe = Recipe(
            columns=dict(fit.studies.columns),
            model_arguments=[f"{column}={column}" for column in fit.studies.columns],
            fit_method=name,
            fit_arguments=arguments,
        )
        if "your_penalty" in arguments:
            kind = type(fit.model.penalty).__name__
            recipe.before.append(f"# Define your_penalty first, as your {kind!r}.")
        if (optimizer := fit.results.mle_retvals["optimizer"]) != "auto":
            recipe.fit_arguments.append(f"method={optimizer!r}")
        if fit.estimate.clusters is not None:
            recipe.columns["groups"] = fit.estimate.clusters
            kind = "CR1" if fit.clusters and fit.clusters.correction == "CR1" else "cluster"
            recipe.fit_arguments.append(f"cov_type={kind!r}, cov_kwds={{'groups': groups}}")
        return recipe
