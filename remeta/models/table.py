"""The table of models. It imports none of them, so that the command line starts quickly."""

from __future__ import annotations

import importlib
from typing import Any, Literal, NamedTuple


class ModelRow(NamedTuple):
    """A model's name in saved files, where it is defined, and what it takes from a command line."""

    kind: str
    home: str
    # Options that name a column, and those among them that default to the column of their name.
    columns: tuple[str, ...]
    implied: tuple[str, ...] = ()
    options: tuple[str, ...] = ()
    # The values of --measure that it accepts, if not all.
    measures: tuple[str, ...] = ()
    # Whether it takes the measure's own columns, and no effects.
    raw: bool = False
    # The values of --penalty that it takes by their names, if it has no estimators.
    penalties: tuple[str, ...] = ()
    # What its sheet holds: a row for each study, or the arms or contrasts of trials.
    layout: Literal["studies", "network"] = "studies"
    # Options that the other models take as a matter of course.
    refuses: tuple[str, ...] = ()
    # Its default.
    penalty: str = "reml"

    def load(self) -> Any:
        """The model's class."""
        module, _, name = self.home.rpartition(".")
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)

    def fit(self, formula: str, data: Any, presentation: Any, options: dict[str, Any]) -> Any:
        """Fit the model to a sheet, with the columns and options that this row lists."""
        return self.load()._fit_table(formula, data, presentation, options)


# By the value of --model.
MODELS = {
    "random": ModelRow(
        "random-effects",
        "random_effects.model.RandomEffectsMetaRegression",
        ("var", "se", "cluster", "weights"),
        options=("penalty", "lam", "tau2"),
    ),
    "multilevel": ModelRow(
        "multilevel",
        "multilevel.model.MultilevelMetaRegression",
        ("var", "se", "cluster"),
        options=("penalty", "random", "structure", "rho", "max_block"),
    ),
    "exact": ModelRow(
        "counts",
        "counts.model.CountMetaRegression",
        (),
        options=("penalty", "tau2", "measure"),
        measures=("or", "rr", "irr", "logit", "log-rate"),
        raw=True,
    ),
    "mh": ModelRow(
        "mantel-haenszel",
        "counts.mantel_haenszel.MantelHaenszel",
        (),
        options=("penalty", "measure"),
        measures=("or", "rr", "rd", "irr", "ird"),
        raw=True,
        penalties=("fixed", "dl"),
    ),
    "bivariate": ModelRow(
        "bivariate",
        "bivariate.BivariateLikelihoodMetaRegression",
        ("var", "se", "df", "eta"),
        implied=("df",),
        options=("jacobian",),
    ),
    "stabilized": ModelRow(
        "variance-stabilized",
        "stabilized.VarianceStabilizedMetaRegression",
        ("n1", "n2"),
        implied=("n1", "n2"),
        measures=("d", "d-t"),
    ),
    "network": ModelRow(
        "network",
        "network.model.NetworkMetaRegression",
        ("var", "se", "cluster", "study", "treatment", "treatment1", "treatment2", "baseline_var"),
        options=(
            "penalty",
            "lam",
            "tau2",
            "reference",
            "treatment_names",
            "interactions",
            "better",
        ),
        measures=("or", "rr", "rd", "md", "smd", "rom", "irr", "ci", "ratio-ci", "p", "ratio-p"),
        layout="network",
        refuses=("null", "arms", "order", "funnel", "means", "orchard", "caterpillar"),
    ),
    "selection": ModelRow(
        "selection",
        "selection.model.SelectionMetaRegression",
        ("var", "se"),
        options=("penalty", "tau2", "steps", "direction", "ratios"),
        refuses=("null",),
        penalty="median",
    ),
}


def by_kind(kind: str) -> ModelRow:
    """The row that a saved file names."""
    return next(row for row in MODELS.values() if row.kind == kind)
