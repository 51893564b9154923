"""What a fit carries besides its estimates, for summaries, plots and reports."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..choices import Better, MethodName, PredictionName
from ..core.numerics.linalg import Array
from ..effect_sizes.scale import Scale
from ..inputs.plain import dump_column, load_column

# By the name of each arm and then by heading, a value for each study.
Arms: TypeAlias = dict[str, dict[str, Array]]
Values: TypeAlias = pd.api.extensions.ExtensionArray
_HEADINGS = {"events": "Events", "n": "Total", "time": "Time", "mean": "Mean", "sd": "SD"}


class Default(float):
    """The default of a number argument, which gives way to the value that the fit carries."""


class Caption(str):
    """Words for one side of a plot that stand as they are, without "Favours" before them."""


ALPHA = Default(0.05)
NULL = Default(0.0)


@dataclass(frozen=True)
class Presentation:
    """How a fit is to be shown: its scale, arms, subgroups, method and level.

    `arms`, `by`, `order`, `controls` and `sizes` have a value for each study.
    Rows with the same code in `controls` repeat one control arm. For a report, `preparation` has
    sentences for the methods, `subset` the conditions on the rows, and `record` what was done to
    the data.
    The `caveat` says which people may be pooled twice, and stands beside every result.
    """

    scale: Scale = field(default_factory=Scale)
    arms: Arms = field(default_factory=dict)
    favours: tuple[str, str] | None = None
    by: Values | None = None
    order: Values | None = None
    method: MethodName | None = None
    alpha: float = 0.05
    prediction: PredictionName | None = None
    preparation: tuple[str, ...] = ()
    controls: Array | None = None
    subset: tuple[str, ...] = ()
    title: str | None = None
    record: tuple[str, ...] = ()
    sizes: Array | None = None
    better: Better | None = None
    caveat: str = ""

    def level(self, alpha: float) -> float:
        """Return a user's `alpha`, or the fit's own if they gave none."""
        return self.alpha if isinstance(alpha, Default) else alpha

    def take(self, rows: Array) -> Presentation:
        """Return the presentation of some of the studies, by positions or a mask."""
        arms = {
            arm: {heading: values[rows] for heading, values in columns.items()}
            for arm, columns in self.arms.items()
        }
        by, order = (None if column is None else column[rows] for column in (self.by, self.order))
        controls, sizes = (
            None if column is None else column[rows] for column in (self.controls, self.sizes)
        )
        return replace(self, arms=arms, by=by, order=order, controls=controls, sizes=sizes)

    def filled(self, count: int) -> Presentation:
        """Return the presentation with made-up studies at the end, which have no arms or order."""
        arms = {
            arm: {
                heading: np.append(values, [np.nan] * count) for heading, values in columns.items()
            }
            for arm, columns in self.arms.items()
        }
        return replace(self, arms=arms, by=None, order=None, controls=None, sizes=None)

    def to_dict(self) -> dict[str, Any]:
        """Return the presentation as plain data, for a saved file."""
        state = {**vars(self), "scale": self.scale.to_dict()}
        state["arms"] = {
            arm: {heading: values.tolist() for heading, values in columns.items()}
            for arm, columns in self.arms.items()
        }
        for key, column in (("by", self.by), ("order", self.order)):
            state[key] = None if column is None else dump_column(pd.Series(column))
        for key, numbers in (("controls", self.controls), ("sizes", self.sizes)):
            state[key] = None if numbers is None else numbers.tolist()
        return state

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> Presentation:
        """Rebuild a presentation from the plain data of `to_dict`."""
        fields = {**state, "scale": Scale.from_dict(state["scale"])}
        fields["arms"] = {
            arm: {heading: np.array(values) for heading, values in columns.items()}
            for arm, columns in state["arms"].items()
        }
        for key in ("by", "order"):
            if state[key] is not None:
                fields[key] = load_column(state[key]).array
        for key in ("controls", "sizes"):
            if state.get(key) is not None:
                fields[key] = np.array(state[key])
        fields |= {key: tuple(state.get(key, ())) for key in ("subset", "record")}
        # Format 3 has the sentences as one text.
        said = state["preparation"]
        fields["preparation"] = tuple(filter(None, [said] if isinstance(said, str) else said))
        return cls(**fields)


def arms_of(inputs: Mapping[str, Array], names: tuple[str, str] = ("Arm 1", "Arm 2")) -> Arms:
    """The arms behind inputs such as events1 and n1; none if the inputs are of another kind."""
    arms: Arms = {}
    for key, values in inputs.items():
        if (stem := key.rstrip("12")) not in _HEADINGS:
            return {}
        arm = {"1": names[0], "2": names[1]}.get(key[-1], "")
        arms.setdefault(arm, {})[_HEADINGS[stem]] = values
    return arms
