"""Saved results: a pickle of one call, ``restore(state)``, where the state is plain data.

Saved files name this module and that function, so neither may move. A change to the state needs
a new `FORMAT`, and a step in `restore` that upgrades the old one.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .. import penalties
from ..core import estimators
from ..core.normal import ridge
from ..core.normal.cluster import ClusteredEstimate
from ..exceptions import DataError, plain
from ..family import family_of_kind, loaded
from ..inputs import lost_levels
from ..inputs.plain import dump_studies, load_studies
from ..inputs.studies import Studies
from ..priors.empirical import EmpiricalPrior
from ..priors.laws import LogVarianceLaw
from ..priors.tau_prior import TauPrior
from ..results.presentation import Presentation

FORMAT = 4
_CLASSES: dict[str, Any] = {
    **{row.saved: kind for kind, row in penalties.BUILT_IN.items()},
    **{named.saved: type(named) for named in estimators.NAMED.values() if named.saved},
    estimators.SignlessSidikJonkman.saved: estimators.SignlessSidikJonkman,
}


@dataclass(frozen=True)
class Saved:
    """Pickles as the call that restores `state`."""

    state: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self.state,)


def dump(model: Any, results: Any = None, whole_table: bool = False) -> dict[str, Any]:
    """Return the state of a model, or of its results, as plain data."""
    return {
        "format": FORMAT,
        "model": model._kind,
        "options": {name: _dump_object(value) for name, value in model._stored_options().items()},
        "studies": dump_studies(model._inputs, whole_table),
        "presentation": model._presentation.to_dict(),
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
    studies = _from_format_1(state) if state["format"] == 1 else load_studies(state["studies"])
    model = loaded(family_of_kind(state["model"]).model)._from_studies(studies, **options)
    # Before format 3 a fit carried only what its model sets up by itself.
    if state["format"] >= 3:
        model._presentation = Presentation.from_dict(state["presentation"])
    if state["fit"] is None:
        return model
    results = model._restore(state["fit"])
    results._results.params = np.array(state["fit"]["params"])
    return results


def _from_format_1(state: dict[str, Any]) -> Studies:
    studies = load_studies(
        {**state["studies"], "n_filled": (state["fit"] or {}).get("n_filled", 0)}
    )
    lost_levels.recover(studies)
    return studies


def dump_estimate(estimate: estimators.WeightedEstimate) -> dict[str, Any]:
    """Return, as plain data, what a random-effects estimate has besides its parameters."""
    tuning = estimate.tuning
    by_likelihood = estimate.estimator.as_penalty() is not None
    return {
        "estimator": None if by_likelihood else _dump_object(estimate.estimator),
        "at_peak": estimate.at_peak,
        "tuning": None if tuning is None else {k: v.tolist() for k, v in vars(tuning).items()},
        "groups": None if estimate.clusters is None else estimate.clusters.tolist(),
    }


def load_estimate(model: Any, state: dict[str, Any]) -> estimators.WeightedEstimate:
    """Rebuild a random-effects estimate from the plain data of `dump_estimate`."""
    estimator = _load_object(state["estimator"]) or estimators.Likelihood(model.penalty)
    penalised = estimator.is_ridge or estimator.as_penalty() is not None
    tuning = state["tuning"] and ridge.Tuning(
        **{k: np.array(v) for k, v in state["tuning"].items()}
    )
    tau2 = np.array(state["params"][-1:])
    penalty = model.penalty if penalised else None
    parts = model._problem, estimator, tau2, penalty, state["at_peak"], tuning
    if state["groups"] is None:
        return estimators.WeightedEstimate(*parts)
    return ClusteredEstimate(
        estimators.WeightedEstimate(*parts),
        np.array(state["groups"]),
        state.get("correction", "CR2"),
    )


def _dump_object(value: Any) -> Any:
    """Return a built-in penalty or estimator as plain data. A user's class stays as it is."""
    if type(value) is penalties.PenaltySum:
        return {"kind": "sum", "terms": [*map(_dump_object, value.terms)]}
    if type(value) is EmpiricalPrior:
        setting = [value.measure, value.outcome, value.comparison, value.sd]
        return {"kind": "empirical", "law": asdict(value.distribution), "setting": setting}
    if type(value) is TauPrior:
        return {"kind": "prior", "distribution": _dump_distribution(value.distribution)}
    kind = next((name for name, known in _CLASSES.items() if type(value) is known), None)
    return value if kind is None else {"kind": kind, **asdict(value)}


def _load_object(value: Any) -> Any:
    if not isinstance(value, dict) or "kind" not in value:
        return value
    if value["kind"] == "sum":
        return penalties.PenaltySum(tuple(map(_load_object, value["terms"])))
    if value["kind"] == "empirical":
        return EmpiricalPrior(LogVarianceLaw(**value["law"]), *value["setting"])
    if value["kind"] == "prior":
        return TauPrior(_load_distribution(value["distribution"]))
    return _CLASSES[value["kind"]](**{k: v for k, v in value.items() if k != "kind"})


def _dump_distribution(frozen: Any) -> Any:
    """Return a distribution of scipy's by its name: its pickle may not open in a later scipy."""
    from scipy import stats

    kind = frozen.dist.name
    if type(frozen.dist) is not type(getattr(stats, kind, None)):
        return frozen
    keywords = {name: plain(value) for name, value in frozen.kwds.items()}
    return {"name": kind, "args": [*map(plain, frozen.args)], "kwds": keywords}


def _load_distribution(state: Any) -> Any:
    from scipy import stats

    if not isinstance(state, dict):
        return state
    return getattr(stats, state["name"])(*state["args"], **state["kwds"])
