"""The Mantel-Haenszel network (Efthimiou et al. 2019), for rare events.

The trials of each design are pooled by Greenland's (1989) estimator. Each design then enters a
common-effect network as if it were one trial.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ...core.estimators import Estimator, Fixed, WeightedEstimate
from ...core.numerics.linalg import Array
from ...exceptions import DataError, listing, name_trials
from ...inputs import studies as inputs
from ...inputs.studies import Studies
from ...messages import Option, Words
from ...record import record
from ...results.protocols.export import Recipe
from ...results.protocols.fit import Fit
from ...results.protocols.prose import Sentence, cited
from ...results.table import Table
from . import protocols
from .arms import BuiltNetwork
from .model import NetworkMetaRegression, NetworkSettings
from .names import CodedNames
from .results import NetworkResults
from .rotation import Network


def _pooled_design(events: Array, sizes: Array) -> tuple[Array, Array]:
    """From (trials, arms) counts, return the arms' scores and the variances of their pairs."""
    a, b = events, sizes - events
    total = sizes.sum(axis=1)[:, None, None]
    m = a.shape[1]
    # Entry (x, y) is of the events in arm x, with those who have none in arm y.
    products = a[:, :, None] * b[:, None] / total
    shares = (a[:, :, None] + b[:, None]) / total
    sums = products.sum(axis=0)
    back = sums.T
    mixed = products * shares.transpose(0, 2, 1)
    same = (products * shares).sum(axis=0) / sums**2
    # Of each log odds ratio, by Robins, Breslow and Greenland.
    var = (same + same.T + (mixed + mixed.transpose(0, 2, 1)).sum(axis=0) / (sums * back)) / 2

    def term(x: Array, y: Array, z: Array, under_y: Array, under_z: Array) -> Array:
        triples = np.einsum("ix,iy,iz->xyz", x / total[:, 0] ** 2, y, z)
        return triples / (3 * under_y[:, :, None] * under_z[:, None])

    # Entry (x, y, z) is the covariance of the log odds ratios of x against y and x against z.
    shared = (
        term(a, b, b, sums, sums)
        + term(sizes, b, a, sums, back)
        + term(sizes, a, b, back, sums)
        + term(b, a, a, back, back)
    )
    arms = np.arange(m)
    shared[:, arms, arms] = var
    shared[arms, arms, :] = shared[arms, :, arms] = 0
    # A score is the mean of an arm's log odds ratios, and L(x, y) is -L(y, x).
    towards = shared.sum(axis=2)
    cov = shared.sum(axis=0) - towards - towards.T + var * (1 - np.eye(m))
    cov[arms, arms] = shared.sum(axis=(1, 2))
    first, second = np.triu_indices(m, 1)
    pair_var = (cov[first, first] + cov[second, second] - 2 * cov[first, second]) / m**2
    return np.log(sums / back).mean(axis=1), pair_var


def _informative(network: Network, events: Array) -> Array:
    """Return the arms that say something of an odds ratio within their design."""
    trial = network.trial
    keep = np.ones(len(trial), dtype=bool)
    cell = network.designs()[trial] * (network.treatment.max() + 1) + network.treatment
    for groups in (trial, cell):
        for cases in (events, network.participants - events):
            keep &= np.bincount(groups, cases * keep)[groups] > 0
    return keep & (np.bincount(trial, keep)[trial] > 1)


class MantelHaenszelNetworkProse(protocols.NetworkProse):
    """Describes the two stages."""

    def estimation(self) -> list[Sentence]:
        """Return how the designs were pooled."""
        return [
            cited(
                "The trials of each design were pooled by the method of Mantel and Haenszel, "
                "without a continuity correction, and the designs were combined under consistency",
                "Efthimiou et al. 2019",
            ),
            Sentence("It assumes a common effect. Q and I² are those between designs."),
        ]


class MantelHaenszelNetworkExport(protocols.NetworkExport):
    """Repeats the fit from the arms."""

    def recipe(self) -> Recipe:
        """Return how a script repeats the fit."""
        arms = self.fit.results.trial_arms().astype({"study": str})
        arguments = [f"{name}={name}" for name in arms]
        return Recipe(
            columns={str(name): column for name, column in arms.items()},
            model_arguments=[*arguments, "measure='or'", *self._coding()],
            fit_method="fit_mantel_haenszel",
            builder="from_arms",
            model_class=NetworkMetaRegression.__name__,
        )


class MantelHaenszelNetworkResults(NetworkResults):
    """Results of `NetworkMetaRegression.fit_mantel_haenszel`.

    `weights`, `resid` and Q go by design, and there is no between-study variance.
    """

    _protocols = (MantelHaenszelNetworkProse, MantelHaenszelNetworkExport, *protocols.PROTOCOLS)

    def __init__(
        self,
        model: NetworkMetaRegression,
        estimate: WeightedEstimate,
        retvals: dict[str, Any] | None = None,
    ) -> None:
        estimate.known_variances = estimate.has_satterthwaite = False
        estimate.no_posterior = "its rows are designs, which are pooled under a common effect"
        super().__init__(model, estimate, retvals)
        self._model_name = "Mantel-Haenszel network"

    @property
    def estimator(self) -> str:
        """How the model was fitted, in words."""
        return "Mantel-Haenszel"

    @property
    def _short_name(self) -> str:
        return self.estimator

    @property
    def llf(self) -> float:
        """NaN, since the method has no likelihood."""
        return np.nan

    def _on_heterogeneity(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        return [], []

    def tau2_conf_int(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available, since the method assumes a common effect."""
        Fit(self).refuse("tau2_conf_int")

    def _q_table(self) -> Table:
        table = super()._q_table()
        return replace(table, rows=table.rows[2:])

    def _trials_of_units(self) -> Array:
        """Divide a design among its trials by the variances of their numbers of events."""
        network = self.model._network
        events, size = (
            np.bincount(network.trial, self.model._reported[k]) for k in ("events", "n")
        )
        weights = (
            np.eye(len(self.model._units.sizes))[network.designs()].T * events * (1 - events / size)
        )
        return weights / weights.sum(axis=1, keepdims=True)


class MantelHaenszelNetwork(NetworkMetaRegression):
    """The model behind `NetworkMetaRegression.fit_mantel_haenszel`. Its rows are designs."""

    _kind = "network-mantel-haenszel"
    _results_class = MantelHaenszelNetworkResults

    @classmethod
    def fitted_to(cls, model: NetworkMetaRegression) -> NetworkResults:
        """Fit the arms of a network, less those that say nothing of an odds ratio."""
        if model._presentation.scale.measure != "or" or "events" not in model._reported:
            raise DataError(
                "Mantel-Haenszel needs the events of each arm. Give those, with ",
                Option("measure", "or"),
                ".",
            )
        if model._inputs.moderator_terms:
            raise DataError("Mantel-Haenszel has no moderators. Leave them out.")
        network = model._network
        keep = _informative(network, model._reported["events"])
        _record_losses(model, keep)
        kept, trial = np.unique(network.trial[keep], return_inverse=True)
        arms = Network(
            trial,
            network.treatment[keep],
            network.score[keep],
            network.participants[keep],
            network.pair_var[keep[network.pairs].all(axis=0)],
        )
        trials = model._inputs.take(np.isin(np.arange(len(network.sizes)), kept))
        built = BuiltNetwork(arms, kept, {k: values[keep] for k, values in model._reported.items()})
        treatments = CodedNames(arms.treatment, pd.Index(model.treatments))
        settings = NetworkSettings(model.reference, "shared", model.components, model.inactive)
        pooled = cls._of(built, trials, treatments, settings, "or", "reml")
        pooled._presentation = replace(
            model._presentation, sizes=pooled._presentation.sizes, preparation=(), by=None
        )
        return pooled.fit_fixed()

    def _pooled_units(self, trials: Studies) -> tuple[Network, Studies]:
        network = self._network
        design = network.designs()[network.trial]
        treatments, scores, variances, names = [], [], [], []
        for j in range(design.max() + 1):
            codes = np.unique(network.treatment[design == j])
            counts = (
                self._reported[k][design == j].reshape(-1, len(codes)) for k in ("events", "n")
            )
            names.append(":".join(self.treatments[code] for code in codes))
            with np.errstate(divide="ignore", invalid="ignore"):
                score, pair_var = _pooled_design(*counts)
            if not np.isfinite(score).all():
                raise DataError(
                    f"The trials of {names[-1]} have no finite odds ratio, since all in an arm "
                    "have the event. Use ",
                    Option("model", "network"),
                    ".",
                )
            treatments.append(codes)
            scores.append(score)
            variances.append(pair_var)
        unit = np.repeat(np.arange(len(names)), [*map(len, treatments)])
        codes, score, pair_var = map(np.concatenate, (treatments, scores, variances))
        designs = inputs.from_columns({"design": np.zeros(len(names))}, None, names, "raise")
        return Network(unit, codes, score, np.full(len(unit), np.nan), pair_var), designs

    def _estimate(self, estimator: Estimator) -> WeightedEstimate:
        return super()._estimate(Fixed())


def _record_losses(model: NetworkMetaRegression, keep: Array) -> None:
    network = model._network
    names = model._inputs.names
    if not keep.any():
        raise DataError(
            "No design has events under two treatments. Use ", Option("measure", "rd"), "."
        )
    arms_left = np.bincount(network.trial, keep)
    why = "Mantel-Haenszel needs events, and participants without, under each treatment of a design"
    if (lost := arms_left == 0).any():
        record("dropped", f"Left out {name_trials(names[lost])}: {why}.")
    if (lessened := ~lost & (arms_left < network.sizes)).any():
        record("dropped", f"Left out an arm of {name_trials(names[lessened])}: {why}.")
    if gone := [t for j, t in enumerate(model.treatments) if j not in network.treatment[keep]]:
        record("caution", f"Mantel-Haenszel has no estimate for {listing(gone, 50)}.")
