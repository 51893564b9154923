"""Saved results: a pickle of one call, ``restore(state)``, where the state is plain data.

Saved files name this module and that function, so neither may move. A change to the state needs
a new `FORMAT`, and a step in `restore` that upgrades the old one.
"""

from __future__ import annotations

import pickle
import types
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .. import penalties
from ..core import estimators, ridge
from ..core.cluster import ClusteredEstimate
from ..exceptions import DataError
from .bivariate import BivariateLikelihoodMetaRegression
from .files import write_whole
from .formula import Formula, Reference
from .random_effects import RandomEffectsMetaRegression
from .stabilized import VarianceStabilizedMetaRegression
from .studies import Studies
from .wrapper import ResultsWrapper

FORMAT = 1
_MODELS = {
    model._kind: model
    for model in (
        RandomEffectsMetaRegression,
        BivariateLikelihoodMetaRegression,
        VarianceStabilizedMetaRegression,
    )
}
_CLASSES: dict[str, Any] = {
    "none": penalties.NoPenalty,
    "mean": penalties.MeanBiasPenalty,
    "median": penalties.MedianBiasPenalty,
    "ridge": penalties.RidgePenalty,
    "moments": estimators.Moments,
    "fixed": estimators.Fixed,
    "tuned-ridge": estimators.TunedRidge,
}


@dataclass(frozen=True)
class Saved:
    """Pickles as the call that restores `state`."""

    state: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self.state,)


def save(results: Any, fname: Any) -> None:
    """Write results to a path or a binary file."""
    try:
        content = pickle.dumps(Saved(dump(results.model, results)), protocol=4)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise DataError(
            f"This result cannot be saved: {error}. Define your penalty at the top of a module."
        ) from error
    if hasattr(fname, "write"):
        fname.write(content)
    else:
        write_whole(fname, content)


def load(fname: Any) -> Any:
    """Open results that were stored with ``res.save``.

    The file is a pickle, and a formula is Python code: open only files that you trust.

    Parameters
    ----------
    fname : path or binary file

    Returns
    -------
    results
    """
    content = fname.read() if hasattr(fname, "read") else Path(fname).expanduser().read_bytes()
    try:
        found = pickle.loads(content)
    except DataError:
        raise
    except (ImportError, AttributeError) as error:
        raise DataError(f"{fname} needs a class of yours. Define it first: {error}") from error
    except Exception as error:
        raise DataError(f"{fname} is not a saved remeta result, or is damaged: {error}") from error
    if not isinstance(found, ResultsWrapper):
        raise DataError(f"{fname} holds a {type(found).__name__}, not a remeta result.")
    return found


def dump(model: Any, results: Any = None) -> dict[str, Any]:
    """The state of a model, or of its results."""
    return {
        "format": FORMAT,
        "model": model._kind,
        "options": {name: _dump_object(value) for name, value in model._options().items()},
        "studies": _dump_studies(model._studies),
        "fit": None if results is None else results._state(),
    }


def restore(state: dict[str, Any]) -> Any:
    """Rebuild a model or its results. Nothing is estimated again."""
    if state["format"] > FORMAT:
        raise DataError(
            f"This result was saved in format {state['format']}, and this release of remeta "
            f"reads up to format {FORMAT}. Upgrade remeta."
        )
    options = {name: _load_object(value) for name, value in state["options"].items()}
    model = _MODELS[state["model"]]._from_studies(_load_studies(state["studies"]), **options)
    if state["fit"] is None:
        return model
    results = model._restore(state["fit"])
    results._results.params = np.array(state["fit"]["params"])
    return results


def dump_estimate(estimate: estimators.WeightedEstimate) -> dict[str, Any]:
    """What the random-effects model needs besides its parameters."""
    tuning, by_likelihood = estimate.tuning, isinstance(estimate.estimator, estimators.Likelihood)
    return {
        "estimator": None if by_likelihood else _dump_object(estimate.estimator),
        "at_peak": estimate.at_peak,
        "tuning": None if tuning is None else {k: v.tolist() for k, v in vars(tuning).items()},
        "groups": estimate.groups.tolist() if isinstance(estimate, ClusteredEstimate) else None,
    }


def load_estimate(model: Any, state: dict[str, Any]) -> estimators.WeightedEstimate:
    """The reverse of `dump_estimate`."""
    estimator = _load_object(state["estimator"]) or estimators.Likelihood(model.penalty)
    penalised = isinstance(estimator, estimators.Likelihood | estimators.TunedRidge)
    tuning = state["tuning"] and ridge.Tuning(
        **{k: np.array(v) for k, v in state["tuning"].items()}
    )
    tau2, penalty = np.array(state["params"][-1:]), model.penalty if penalised else None
    parts = model._problem, estimator, tau2, penalty, state["at_peak"], tuning
    if state["groups"] is None:
        return estimators.WeightedEstimate(*parts)
    return ClusteredEstimate(*parts, np.array(state["groups"]))


def _dump_object(value: Any) -> Any:
    """Built-in penalties and estimators go by name. A user's penalty is pickled as it is."""
    kind = next((name for name, known in _CLASSES.items() if type(value) is known), None)
    return value if kind is None else {"kind": kind, **asdict(value)}


def _load_object(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return _CLASSES[value["kind"]](**{k: v for k, v in value.items() if k != "kind"})


def _dump_studies(studies: Studies) -> dict[str, Any]:
    formula = studies.formula
    state = {
        "y": studies.y.tolist(),
        "exog": studies.exog.T.tolist(),
        "columns": {name: values.tolist() for name, values in studies.columns.items()},
        "yname": studies.yname,
        "xnames": list(studies.xnames),
        "labels": _dump_index(studies.labels),
        "rows": studies.rows.tolist(),
        "total": studies.total,
        "index": _dump_index(studies.index),
        "frame": None,
        "formula": None,
    }
    if formula is not None and studies.frame is not None:
        state["frame"] = {name: _dump_column(studies.frame[name]) for name in formula.variables}
        state["formula"] = {
            "text": formula.text,
            "variables": formula.variables,
            "namespace": {name: _dump_name(value) for name, value in formula.namespace.items()},
            "moderators": formula.moderators,
            "terms": formula.terms,
        }
    return state


def _load_studies(state: dict[str, Any]) -> Studies:
    frame = formula = None
    if state["formula"] is not None:
        frame = pd.DataFrame({name: _load_column(c) for name, c in state["frame"].items()})
        names = {name: _load_name(*value) for name, value in state["formula"]["namespace"].items()}
        formula = Formula(**{**state["formula"], "namespace": names})
    return Studies(
        np.array(state["y"]),
        np.array(state["exog"]).T,
        {name: np.array(values) for name, values in state["columns"].items()},
        state["yname"],
        state["xnames"],
        _load_index(state["labels"]),
        np.array(state["rows"]),
        state["total"],
        _load_index(state["index"]),
        frame,
        formula,
    )


def _dump_name(value: Any) -> tuple[str, Any]:
    """A name that the formula takes from its caller: data by value, anything else by address."""
    if isinstance(value, Reference):
        return "reference", (value.module, value.name)
    if isinstance(value, types.ModuleType):
        return "reference", (value.__name__, "")
    if isinstance(value, np.ndarray | np.generic):
        return "array", value.tolist()
    if isinstance(value, str | int | float | list | tuple | dict):
        return "value", value
    name = getattr(value, "__qualname__", getattr(value, "__name__", "<unnamed>"))
    home = "scipy.special" if getattr(special, name, None) is value else "numpy"
    return "reference", (getattr(value, "__module__", None) or home, name)


def _load_name(kind: str, value: Any) -> Any:
    if kind == "reference":
        return Reference(*value)
    return np.array(value)[()] if kind == "array" else value


def _dump_column(column: Any) -> dict[str, Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = column.array
        levels = _dump_column(values.categories)
        return {"categories": levels, "codes": values.codes.tolist(), "ordered": values.ordered}
    if isinstance(column.dtype, pd.IntervalDtype):
        ends = {"left": _dump_column(column.array.left), "right": _dump_column(column.array.right)}
        return {**ends, "closed": column.array.closed}
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return {"dtype": str(column.dtype), "values": [str(value) for value in column]}
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in column]
    return {"dtype": None, "values": [None if cell is pd.NA else cell for cell in cells]}


def _load_column(state: dict[str, Any]) -> pd.Series:
    if "categories" in state:
        levels = pd.Index(_load_column(state["categories"]))
        return pd.Series(pd.Categorical.from_codes(state["codes"], levels, state["ordered"]))
    if "closed" in state:
        ends = _load_column(state["left"]), _load_column(state["right"])
        return pd.Series(pd.arrays.IntervalArray.from_arrays(*ends, state["closed"]))
    return pd.Series(state["values"], dtype=state["dtype"])


def _dump_index(index: pd.Index | None) -> list[tuple[Any, dict[str, Any]]] | None:
    if index is None:
        return None
    return [(name, _dump_column(index.get_level_values(j))) for j, name in enumerate(index.names)]


def _load_index(levels: list[tuple[Any, dict[str, Any]]] | None) -> pd.Index | None:
    if levels is None:
        return None
    parts = [pd.Index(_load_column(values), name=name) for name, values in levels]
    return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)
