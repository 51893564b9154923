"""A network's trials as tables: their arms, their effect modifiers and their risk of bias."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...exceptions import DataError, listing, name_trials
from ...inputs.judgements import JUDGEMENTS, judgement_in, of_studies, overall_judgements
from ...inputs.types import Column
from ...messages import Option
from ...record import warn
from ...request import Request
from ...results import text
from ...results.fitted import Results
from .options import NetworkOptions
from .trials import column_of_trials

if TYPE_CHECKING:
    from .model import NetworkMetaRegression
    from .results import NetworkResults

# By their codes in CINeMA. The first is for a trial that is not judged.
RISKS = ("not judged", "low", "some concerns", "high")
_CODES = {"unknown": 0, "low": 1, "some": 2, "high": 3, "critical": 3}
# CINeMA's headers for the numbers of an arm, by the measures for which it takes arms.
_OF_COUNTS = {"events": "r", "n": "n"}
_OF_MEANS = {"mean": "y", "sd": "sd", "n": "n"}
_CINEMA = {"or": _OF_COUNTS, "rr": _OF_COUNTS, "rd": _OF_COUNTS, "md": _OF_MEANS, "smd": _OF_MEANS}


def pair_name(first: str, second: str) -> str:
    """Return the name of a pair of treatments, "a:b", in sorted order."""
    return ":".join(sorted([first, second]))


def arms_frame(model: NetworkMetaRegression) -> pd.DataFrame:
    """Return a row for each arm, with its numbers as they were reported."""
    network = model._network
    numbers = model._reported or {"n": network.participants}
    return pd.DataFrame(
        {
            "study": model._inputs.names[network.trial],
            "treatment": np.array(model.treatments, dtype=object)[network.treatment],
            **{name: values for name, values in numbers.items() if np.isfinite(values).any()},
        }
    )


def modifiers_frame(model: NetworkMetaRegression, columns: Sequence[str]) -> pd.DataFrame:
    """Return a row for each direct comparison, with a summary of its trials in each column."""
    network = model._network
    names = np.array(model.treatments, dtype=object)[network.treatment]
    pairs = pd.Series(map(pair_name, *names[network.pairs]), name="comparison")
    trial = network.trial[network.pairs[0]]
    summaries: dict[str, pd.Series] = {"studies": pairs.groupby(pairs).size()}
    for name in columns:
        values = (
            column_of_trials(model._inputs, name, "modifiers").iloc[trial].reset_index(drop=True)
        )
        summaries[name] = (
            values.astype(object if values.dtype.kind not in "fiu" else float)
            .groupby(pairs)
            .agg(_summary)
        )
    return pd.DataFrame(summaries)


def _summary(values: pd.Series) -> str:
    """Return the median and range of numbers, or the count of each category."""
    given = values.dropna()
    missing = f"; {len(values) - len(given)} unknown" if len(given) < len(values) else ""
    if given.empty:
        return "unknown"
    if given.dtype.kind != "f":
        return ", ".join(f"{level} ({n})" for level, n in given.value_counts().items()) + missing
    median, low, high = (text.digits(value, 5) for value in given.quantile([0.5, 0, 1]))
    return (median if low == high else f"{median} ({low} to {high})") + missing


def risk_codes(model: NetworkMetaRegression, judged: Column | pd.DataFrame, what: str) -> Array:
    """Return each trial's position in `RISKS`, from a column or from a table of domains."""
    names = model._inputs.names
    if isinstance(judged, pd.DataFrame):
        cells = overall_judgements(of_studies(judged, names.astype(str))).tolist()
    else:
        cells = column_of_trials(model._inputs, judged, what).tolist()
    codes = [_code(cell) for cell in cells]
    if wrong := {
        cell: name for name, cell, code in zip(names, cells, codes, strict=True) if code is None
    }:
        raise DataError(
            Option(what),
            f" has {listing(wrong)} in {name_trials(wrong.values())}. Use low, some concerns and "
            "high, or 1, 2 and 3.",
        )
    return np.array(codes)


def _code(cell: object) -> int | None:
    if pd.isna(cast(float, cell)) or cell == "":
        return 0
    if cell in (1, 2, 3, "1", "2", "3"):
        return int(cast(int, cell))
    name = judgement_in(cell)
    return None if name is None else _CODES[JUDGEMENTS[name].concern] if name else 0


def cinema_frame(
    model: NetworkMetaRegression, rob: Column | pd.DataFrame | None, indirectness: Column | None
) -> pd.DataFrame:
    """Return the arms, or else the contrasts, under the headers that CINeMA reads."""
    network = model._network
    names = np.array(model.treatments, dtype=object)[network.treatment]
    headers = _CINEMA.get(model._presentation.scale.measure or "", {})
    if (
        headers
        and all(np.isfinite(model._reported.get(name, np.nan)).all() for name in headers)
        and np.isfinite(network.participants).all()
    ):
        trial = network.trial
        columns = {"t": names, **{new: model._reported[old] for old, new in headers.items()}}
        columns = {
            k: v.astype(int) if k in ("r", "n") and not (v % 1).any() else v
            for k, v in columns.items()
        }
    else:
        first, second = network.pairs
        trial = network.trial[first]
        effect = network.score[first] - network.score[second]
        columns = {
            "t1": names[first],
            "t2": names[second],
            "effect": effect,
            "se": network.pair_var**0.5,
        }
    frame = pd.DataFrame({"study": model._inputs.names[trial], "id": trial + 1, **columns})
    for what, judged in (("rob", rob), ("indirectness", indirectness)):
        codes = (
            np.zeros(len(network.sizes), int) if judged is None else risk_codes(model, judged, what)
        )
        frame[what] = pd.Series(codes[trial], dtype="Int64").mask(codes[trial] == 0)
    return frame


def requested_cinema(results: Results, request: Request) -> pd.DataFrame:
    """Return the table for the option ``cinema``."""
    options = request.own(NetworkOptions)
    frame = cast("NetworkResults", results).to_cinema(options.rob, options.indirectness)
    if blank := [name for name in ("rob", "indirectness") if frame[name].isna().any()]:
        warn(f"The file for CINeMA has blanks in {listing(blank)}. Fill them in, with 1, 2 or 3.")
    return frame


def requested_contributions(results: Results, _: Request) -> pd.DataFrame:
    """Return the table for the option ``contributions``."""
    return cast("NetworkResults", results).contributions().reset_index()
