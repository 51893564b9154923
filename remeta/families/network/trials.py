"""What a network knows of its trials, and the rows of the main model that follow from them."""

from __future__ import annotations

import keyword
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from ...core.numerics.linalg import Array
from ...exceptions import DataError, PartialError, listing, name_trials, suggest
from ...inputs import studies as inputs
from ...inputs.columns import as_trials, named
from ...inputs.studies import RowSelection, Studies
from ...inputs.types import Column
from ...messages import Option, advice
from .coding import TreatmentCoding
from .graph import draw_graph
from .names import CodedNames
from .rotation import Network, Rotation

# Of a trial's largest variance. Below this, its covariance is singular.
_SINGULAR = 1e-10


def trial_studies(
    data: pd.DataFrame,
    trials: CodedNames,
    kept: Array,
    moderators: str | Sequence[str] | None,
    chosen: RowSelection,
) -> Studies:
    """Return a row for each trial that is `kept`, with the columns that describe whole trials."""
    text = _formula(moderators, data)
    columns = {}
    varying = {}
    for name in data.columns[~data.columns.duplicated(keep=False)]:
        column = data[name].reset_index(drop=True)
        try:
            codes = pd.factorize(column)[0]
        except TypeError:
            continue
        # A value may stand in only one of a trial's rows.
        rows = np.lexsort((codes < 0, trials.codes))
        first = rows[np.unique(trials.codes[rows], return_index=True)[1]]
        differs = (codes >= 0) & (codes != codes[first][trials.codes])
        columns[name] = column.iloc[first[kept]].array
        if (differs := differs & np.isin(trials.codes, kept)).any():
            varying[name] = trials.names[trials.codes[differs]]
    frame = pd.DataFrame(columns, as_trials(trials.names[kept]))
    studies = inputs.from_formula(text, frame, {}, chosen, response=False)
    assert studies.formula is not None and studies.frame is not None
    for name in studies.formula.variables:
        if name in varying:
            raise DataError(
                f"The moderator {name!r} differs between the rows of {name_trials(varying[name])}. "
                "Give each trial one value, such as the mean over its arms."
            )
    if studies.xnames[:1] != ["Intercept"]:
        raise DataError("A network always has its treatments. Leave out 0 or -1 from moderators.")
    names = trials.names[kept]
    frame = studies.frame.drop(columns=list(varying)).rename_axis(None)
    return replace(studies, frame=frame, labels=names[studies.rows], index=names)


def _formula(moderators: str | Sequence[str] | None, data: pd.DataFrame) -> str:
    if isinstance(moderators, str) and moderators not in data.columns:
        return "~ " + moderators.strip().removeprefix("~").strip()
    names = [moderators] if isinstance(moderators, str) else list(moderators or ())
    for name in names:
        named(data, name, "moderators")
    terms = [n if n.isidentifier() and not keyword.iskeyword(n) else f"Q({n!r})" for n in names]
    return f"~ {' + '.join(terms) or 1}"


def column_of_trials(trials: Studies, spec: Column, what: str) -> pd.Series:
    """Return a user's column, with a value for each trial."""
    frame = trials.frame
    if isinstance(spec, str) and frame is not None and spec not in frame:
        raise DataError(
            f"There is no column {spec!r} (for {what}) with one value for each trial."
            f"{suggest(spec, frame.columns)} Use one of {listing(frame.columns, 20)}."
        )
    return trials.column(spec, what)


def check_connected(network: Network, treatments: list[str]) -> None:
    """Refuse a network in pieces."""
    count, piece = csgraph.connected_components(network.direct_trials(len(treatments)))
    if count > 1:
        pieces = (f"[{listing(np.array(treatments)[piece == j], 30)}]" for j in range(count))
        error = PartialError(
            f"The network falls into {count} pieces that no trial connects: {'; '.join(pieces)}.",
            advice(" Check the names of the treatments, or analyse each piece by itself."),
            " If the pieces have components in common, use ",
            Option("components", "+"),
            ".",
        )
        error.plots = {"graph": partial(draw_graph, network, treatments, None)}
        raise error


@dataclass(frozen=True, kw_only=True)
class RotatedRows(Studies):
    """A network's contrasts, rotated into independent rows.

    The input of the main model. A user's further columns have a value for each trial.
    """

    trials: Studies
    rotation: Rotation
    layout: TreatmentCoding

    @classmethod
    def of(
        cls, network: Network, trials: Studies, layout: TreatmentCoding, effect: str
    ) -> RotatedRows:
        """Rotate a network, sorted by its trials' names so that row order changes no result."""
        rank = np.argsort(np.argsort([str(name) for name in trials.names], kind="stable"))
        rotation = network.rotation(rank)
        weights, var, trial = rotation
        largest = np.zeros(len(rank))
        np.maximum.at(largest, trial, var)
        if (impossible := var <= _SINGULAR * largest[trial]).any():
            raise DataError(
                f"The standard errors of {name_trials(trials.names[trial[impossible]])} cannot be "
                "those of one trial's pairs: each must be less than the sum of two others. Check "
                "them, or give the arms' own numbers."
            )
        exog = weights @ layout.rows(network.treatment, trials.exog[network.trial, 1:])
        # What cancels within a trial must be 0, for the check of the design's rank.
        exog[np.abs(exog) < 1e-14 * np.abs(exog).max(axis=1, keepdims=True)] = 0
        return cls(
            weights @ network.score,
            exog,
            {"var": var},
            f"{effect} against {layout.treatments[layout.reference]}",
            layout.names(trials.xnames[1:]),
            trials.names[trial],
            np.arange(len(var)),
            len(var),
            trials=trials,
            rotation=rotation,
            layout=layout,
        )

    @property
    def trial(self) -> Array:
        """The trial of each row."""
        return self.rotation.trial

    @property
    def terms(self) -> dict[str, tuple[int, int]]:
        """The columns of ``treatment``, and of each moderator."""
        return self.layout.terms(self.trials.terms)

    @property
    def moderator_terms(self) -> list[str]:
        """The terms of the trials' moderators."""
        return self.trials.moderator_terms

    def column(self, spec: Any, what: str) -> pd.Series:
        """Return a column of the trials, for each row."""
        return column_of_trials(self.trials, spec, what).iloc[self.trial].reset_index(drop=True)

    def order(self, spec: Any) -> Array:
        """Return the rows by a column of the trials. Ties keep the order of the data."""
        return np.argsort(np.argsort(self.trials.order(spec))[self.trial], kind="stable")

    def _aliasing(self, j: int) -> str:
        return (
            f"The trials cannot tell {self.xnames[j]!r} from the other coefficients. A slope "
            "needs trials of one comparison that differ in the moderator. Remove it"
            + (", or use interactions='shared'." if self.layout.separate else ".")
        )
