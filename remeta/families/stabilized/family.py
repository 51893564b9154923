"""The declaration of the variance-stabilised model."""

from __future__ import annotations

from ...family import Family, SheetRules, deferred

STABILIZED = Family(
    name="stabilized",
    kind="variance-stabilized",
    summary="variance-stabilised regression of standardised mean differences",
    model=deferred(__package__, "model.VarianceStabilizedMetaRegression"),
    abilities=frozenset({"moderators", "study effects", "likelihood"}),
    sheet=SheetRules(columns=("n1", "n2"), implied=("n1", "n2"), measures=("d", "d-t")),
    simulated_fits={"stabilized": deferred(__package__, "simulated.fit_samples")},
)
