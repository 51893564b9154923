"""The random-effects model of a network of trials."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, NoReturn, cast

import numpy as np
import pandas as pd

from ...choices import (
    AddTo,
    DoubleZero,
    Interactions,
    MeasureName,
    Missing,
    MomentName,
    NetworkMeasure,
)
from ...core.estimators import Estimator, WeightedEstimate
from ...core.numerics.linalg import Array
from ...effect_sizes.measures import MEASURES
from ...effect_sizes.scale import Scale
from ...exceptions import DataError, listing
from ...family import loaded
from ...inputs.columns import as_frame, as_numbers, resolve, variance_column
from ...inputs.new_data import as_table, design_rows
from ...inputs.studies import RowSelection, Studies, TooFewError, capture
from ...inputs.types import Column, Data, Environment
from ...messages import FIT_FIXED, Option
from ...penalties import PenaltyChoice
from ...results.presentation import Presentation
from ...validation import choose
from ..random_effects.model import RandomEffectsMetaRegression
from .arms import ARM_MEASURES, BuiltNetwork, ZeroCells, network_of_arms
from .coding import TreatmentCoding
from .contrasts import network_of_contrasts
from .estimators import for_rotated_rows
from .family import MANTEL_HAENSZEL_NETWORK
from .names import CodedNames, check_count_of, position_of, treatments_of, trials_of
from .occasions import refuse_other_occasions
from .results import NetworkResults
from .rotation import Network
from .trials import RotatedRows, check_connected, trial_studies


class NetworkSettings(NamedTuple):
    """The arguments that say which coefficients a network has."""

    reference: str | int | None
    interactions: str
    components: str | None
    inactive: str | None


class NetworkMetaRegression(RandomEffectsMetaRegression):
    r"""Network meta-analysis and meta-regression. Build it with `from_arms` or `from_contrasts`.

    .. math:: y_{i,ab} \sim N(d_a - d_b,\; v_{i,ab} + \tau^2)

    The treatment :math:`a` has the effect :math:`d_a` against the reference, and every comparison
    has the same :math:`\tau^2`. The contrasts of a trial with several arms are correlated. They
    are rotated into independent rows, so that the estimators and methods of
    `RandomEffectsMetaRegression` apply exactly.

    Attributes
    ----------
    treatments : list of str
    reference : str
    endog, exog, var : ndarray
        The rotated rows, which are no studies.

    Examples
    --------
    >>> import remeta
    >>> diabetes = remeta.datasets.load("diabetes")
    >>> net = NetworkMetaRegression.from_arms(
    ...     diabetes, study="study", treatment="treatment", measure="md"
    ... )
    >>> net.reference, round(float(net.fit_moments("dl").params["metformin"]), 3)
    ('placebo', -1.127)
    """

    _kind = "network"
    _results_class = NetworkResults
    _studies: RotatedRows

    def __init__(self, *args: object, **kwargs: object) -> None:
        self.from_formula()

    @classmethod
    def from_formula(cls, *args: object, **kwargs: object) -> NoReturn:
        """Not available: a network is built from its arms or its contrasts."""
        raise DataError("Use NetworkMetaRegression.from_arms or .from_contrasts.")

    @classmethod
    def from_arms(
        cls,
        data: Data,
        *,
        study: Column,
        treatment: Column,
        measure: NetworkMeasure,
        reference: str | int | None = None,
        moderators: str | Sequence[str] | None = None,
        interactions: Interactions = "shared",
        events: Column = "events",
        n: Column = "n",
        mean: Column = "mean",
        sd: Column = "sd",
        se: Column | None = None,
        time: Column = "time",
        correction: float = 0.5,
        add_to: AddTo = "zero",
        double_zero: DoubleZero = "keep",
        missing: Missing = "drop",
        penalty: PenaltyChoice = "reml",
        eval_env: Environment = 0,
        components: str | None = None,
        inactive: str | None = None,
    ) -> NetworkMetaRegression:
        """Build a network from a table with a row for each arm.

        Arms of one treatment in a trial are merged, and a trial that is left with one arm is left
        out. Both are said in a warning. For other layouts, use `remeta.fit_file`.

        Parameters
        ----------
        data : DataFrame or dict
        study, treatment : str or array_like
            The trial of each arm, and what it was given.
        measure : {"or", "rr", "rd", "md", "smd", "rom", "irr"}
        reference : str, optional
            What `params` are against; by default the treatment in most trials.
        moderators : str or list of str, optional
            Columns with one value for each trial, or the right-hand side of a formula.
        interactions : {"shared", "separate"}
            Whether a moderator changes every treatment's effect against the reference alike, or
            each in its own way. Shared slopes make the reference part of the model.
        events, n, mean, sd, time : str or array_like
            The columns that the measure needs.
        se : str or array_like, optional
            The standard error of each mean, in the place of `sd`.
        correction, add_to, double_zero
            As in `effect_sizes.log_odds_ratio`, for all the arms of a trial together.
        missing, penalty, eval_env
            As in `remeta.from_formula`.
        components : str, optional
            The sign between the components in a treatment's name, such as ``"+"``. A treatment's
            effect is then the sum of its components', and `params` are named by component.
        inactive : str, optional
            The component that has no effect, such as a placebo.

        Returns
        -------
        NetworkMetaRegression
        """
        frame = as_frame(data)
        measure = choose("measure for a network", measure, ARM_MEASURES)
        given = {"events": events, "n": n, "mean": mean, "sd": sd, "time": time}
        specs = {name: given[name] for name in ARM_MEASURES[measure].columns}
        if se is not None:
            if specs.pop("sd", None) is None:
                raise DataError(Option("se"), f" is for means, not for {measure!r}. Leave it out.")
            specs["se"] = se
            if isinstance(n, str) and n == "n" and n not in frame:
                del specs["n"]
        trials = trials_of(_series(study, frame, "study"))
        treatments = treatments_of(_series(treatment, frame, "treatment"))
        zero_cells = ZeroCells(correction, add_to, double_zero)
        columns = _numbers(specs, frame, trials)
        used = [spec for spec in (study, treatment, *specs.values()) if isinstance(spec, str)]
        others = frame.drop(columns=used)
        refuse_other_occasions(trials.labels.to_numpy(), treatments.codes, columns.get("n"), others)
        built = network_of_arms(trials, treatments, columns, measure, zero_cells, missing)
        chosen = RowSelection(None, None, missing, capture(eval_env))
        studies = trial_studies(frame, trials, built.trials, moderators, chosen)
        settings = NetworkSettings(reference, interactions, components, inactive)
        return cls._of(built, studies, treatments, settings, measure, penalty)

    @classmethod
    def from_contrasts(
        cls,
        data: Data,
        *,
        study: Column,
        treatment1: Column,
        treatment2: Column,
        effect: Column,
        se: Column | None = None,
        var: Column | None = None,
        baseline_var: Column | None = None,
        tolerance: float | None = None,
        n1: Column | None = None,
        n2: Column | None = None,
        measure: MeasureName | None = None,
        reference: str | int | None = None,
        moderators: str | Sequence[str] | None = None,
        interactions: Interactions = "shared",
        missing: Missing = "drop",
        penalty: PenaltyChoice = "reml",
        eval_env: Environment = 0,
        components: str | None = None,
        inactive: str | None = None,
    ) -> NetworkMetaRegression:
        """Build a network from a table with a row for each comparison within a trial.

        A trial with more than two arms needs every pair of them, in either direction, or its
        contrasts against one arm and `baseline_var`.

        Parameters
        ----------
        data : DataFrame or dict
        study, treatment1, treatment2 : str or array_like
        effect : str or array_like
            Treatment 1 against treatment 2. A ratio must be a logarithm.
        se, var : str or array_like
            Its standard error or its variance; exactly one of the two.
        baseline_var : str or array_like, optional
            The variance of the arm that a trial's contrasts share, which is their covariance.
        tolerance : float, optional
            How far a trial's contrast may lie from the nearest that add up. By default as far as
            their rounding explains. They are then adjusted so that they add up.
        n1, n2 : str or array_like, optional
            The sizes of the arms, for plots and reports.
        measure : str, optional
            What the effects are, such as ``"or"``, for the same.
        reference, moderators, interactions, missing, penalty, eval_env, components, inactive
            As in `from_arms`.

        Returns
        -------
        NetworkMetaRegression
        """
        frame = as_frame(data)
        measure = measure and cast(MeasureName, choose("measure", measure, MEASURES))
        optional = {"baseline_var": baseline_var, "n1": n1, "n2": n2}
        specs = {"effect": effect, **variance_column(var, se)}
        specs |= {name: spec for name, spec in optional.items() if spec is not None}
        trials = trials_of(_series(study, frame, "study"))
        sides = [_series(treatment1, frame, "treatment1"), _series(treatment2, frame, "treatment2")]
        treatments = treatments_of(pd.concat(sides))
        columns = _numbers(specs, frame, trials)
        built = network_of_contrasts(trials, treatments, columns, missing, tolerance)
        chosen = RowSelection(None, None, missing, capture(eval_env))
        studies = trial_studies(frame, trials, built.trials, moderators, chosen)
        settings = NetworkSettings(reference, interactions, components, inactive)
        return cls._of(built, studies, treatments, settings, measure, penalty)

    @classmethod
    def _of(
        cls,
        built: BuiltNetwork,
        trials: Studies,
        treatments: CodedNames,
        settings: NetworkSettings,
        measure: str | None,
        penalty: PenaltyChoice,
    ) -> NetworkMetaRegression:
        """Build the model, without trials that lack a moderator and treatments left in no trial."""
        count = len(built.network.sizes)
        keep = np.isin(np.arange(count), trials.rows) | (len(trials.rows) == count)
        network = built.network.take(keep)
        used, codes = np.unique(network.treatment, return_inverse=True)
        names = treatments.names[used].tolist()
        network = replace(network, treatment=codes)
        what = f"A network of {len(names):,} treatments"
        check_count_of(what, len(names), "MAX_TREATMENTS", "Check their column.")
        reference, interactions, components, inactive = settings
        if not components:
            check_connected(network, names)
            if components is not None or inactive is not None:
                raise DataError(
                    Option("inactive"), " goes with a sign, as in ", Option("components", "+"), "."
                )
        position = names.index(inactive) if inactive in names else int(np.bincount(codes).argmax())
        if reference is not None:
            position = position_of(reference, names, Option("reference"))
        scale = Scale.of(measure)
        model = cls._from_studies(
            replace(trials, yname=scale.effect or "effect"),
            penalty=penalty,
            network=network,
            reported={k: column[keep[built.network.trial]] for k, column in built.reported.items()},
            treatments=names,
            reference=names[position],
            interactions=choose("value for interactions", interactions, ("shared", "separate")),
            components=components,
            inactive=inactive,
        )
        model._presentation = Presentation(
            scale=scale,
            preparation=built.preparation,
            sizes=np.bincount(network.trial, network.participants),
        )
        return model

    def _setup(  # type: ignore[override]
        self,
        studies: Studies,
        penalty: PenaltyChoice,
        network: Network | dict[str, list[float]],
        reported: dict[str, Array],
        treatments: list[str],
        reference: str,
        interactions: Interactions,
        components: str | None = None,
        inactive: str | None = None,
    ) -> None:
        """Set up the model from `studies`, which has a row for each trial."""
        if isinstance(network, dict):
            network = Network(**{name: np.array(values) for name, values in network.items()})
        self._network = network
        self._reported = {name: np.asarray(values) for name, values in reported.items()}
        self.treatments = list(treatments)
        self.reference = reference
        self.interactions = interactions
        self.components = components
        self.inactive = inactive
        layout = TreatmentCoding.against(
            self.treatments, treatments.index(reference), interactions == "separate"
        )
        if components:
            layout = layout.additive(components, inactive, network.treatment[network.pairs])
        self._trials = studies
        self._units, units = self._pooled_units(studies)
        super()._setup(RotatedRows.of(self._units, units, layout, studies.yname), penalty)
        self.formula = studies.formula.text if studies.formula else "~ 1"
        self.k_constant = 0
        self.df_model = float(self._design.p)

    def _pooled_units(self, trials: Studies) -> tuple[Network, Studies]:
        """Return what the rows are made from: the trials, unless a first stage has pooled them."""
        return self._network, trials

    @property
    def _inputs(self) -> Studies:
        return self._trials

    def fit_mantel_haenszel(self) -> NetworkResults:
        """Estimate common odds ratios by the method of Mantel and Haenszel, for rare events.

        It needs no continuity correction (Efthimiou et al. 2019). Trials without events are left
        out, and so is a treatment without events within a design. A warning names them.

        Returns
        -------
        NetworkResults
            With Wald intervals. Its Q is that between designs.
        """
        return cast(Any, loaded(MANTEL_HAENSZEL_NETWORK.model)).fitted_to(self)

    def _options(self) -> dict[str, Any]:
        return {
            "penalty": self.penalty,
            "network": self._network,
            "reported": self._reported,
            "treatments": self.treatments,
            "reference": self.reference,
            "interactions": self.interactions,
            "components": self.components,
            "inactive": self.inactive,
        }

    def _stored_options(self) -> dict[str, Any]:
        network = {
            item.name: getattr(self._network, item.name).tolist() for item in fields(Network)
        }
        reported = {name: values.tolist() for name, values in self._reported.items()}
        return {**self._options(), "network": network, "reported": reported}

    def _like(self, studies: Studies, keep: Array) -> NetworkMetaRegression:
        trials = np.bincount(self._studies.trial, keep) > 0
        arms = trials[self._network.trial]
        return self._rebuilt(
            self._inputs.take(trials),
            self._presentation.take(trials),
            network=self._network.take(trials),
            reported={name: values[arms] for name, values in self._reported.items()},
        )

    def _moderators_at(self, at: object) -> Array:
        """The moderators' columns at a user's values, and else at the means over the trials."""
        trials = self._inputs
        if at is None:
            return trials.exog[:, 1:].mean(axis=0)
        if not isinstance(at, dict) or not at.keys() <= set(trials.moderators):
            known = list(trials.moderators)
            raise DataError(f"at takes a dict with values of the moderators, which are {known}.")
        return design_rows(trials, trials.moderators.assign(**at))[0][:, 1:].mean(axis=0)

    def _contrasts(self, treatment: Array, versus: Array, moderators: Array) -> Array:
        """Return the rows of the design that compare treatments, by their codes."""
        moderators = np.broadcast_to(moderators, (len(treatment), moderators.shape[-1]))
        layout = self._studies.layout
        return layout.rows(treatment, moderators) - layout.rows(versus, moderators)

    def _new_rows(self, exog: Any, use_formula: bool = True) -> tuple[Array, pd.Index | None]:
        """Return rows of the design: by default each treatment against the reference."""
        if exog is not None and not use_formula:
            return design_rows(self._studies, exog, False)
        table = as_table({"treatment": self._studies.layout.others} if exog is None else exog)
        if "treatment" not in table:
            raise DataError("Give new data a column treatment, and perhaps one called versus.")
        versus = table["versus"] if "versus" in table else [self.reference] * len(table)
        codes = (
            np.array([position_of(name, self.treatments, "new data") for name in names])
            for names in (table["treatment"], versus)
        )
        if exog is None:
            moderators = self._moderators_at(None)
        else:
            moderators = design_rows(self._inputs, table)[0][:, 1:]
        index = pd.Index(table["treatment"]) if exog is None else table.index
        first, second = codes
        if (
            apart := self._studies.layout.groups[first] != self._studies.layout.groups[second]
        ).any():
            names = listing(self.treatments[code] for code in first[apart])
            raise DataError(f"No component joins {names} to its comparator. Use another pair.")
        return self._contrasts(first, second, moderators), index

    def _with_weights(self, weights: Column | None) -> NetworkMetaRegression:
        if weights is not None:
            raise DataError("A network's weights are those of its model. Leave out weights.")
        return self

    def _estimate(self, estimator: Estimator) -> WeightedEstimate:
        if self.df_resid < estimator.spare and not estimator.cross_validates:
            raise _too_few_trials()
        return super()._estimate(for_rotated_rows(estimator))

    if TYPE_CHECKING:

        def fit(  # noqa: D102
            self, penalty: PenaltyChoice | Literal["ridge"] = ..., *args: Any, **options: Any
        ) -> NetworkResults: ...
        def fit_moments(self, estimator: MomentName = "dl", **options: Any) -> NetworkResults: ...  # noqa: D102
        def fit_fixed(self, tau2: float = 0.0, **options: Any) -> NetworkResults: ...  # noqa: D102


def _too_few_trials() -> TooFewError:
    """Return the error for a network without a repeated comparison or a loop."""
    return TooFewError(
        "Too few trials: no comparison is repeated and there is no loop, beyond what the "
        "coefficients need, so tau2 cannot be estimated. Use the common-effect model, ",
        FIT_FIXED,
        ".",
    )


def _series(spec: Column, frame: pd.DataFrame, what: str) -> pd.Series:
    values = resolve(spec, frame, what)
    return values if isinstance(values, pd.Series) else pd.Series(values).set_axis(frame.index)


def _numbers(specs: dict[str, Column], frame: pd.DataFrame, trials: CodedNames) -> dict[str, Array]:
    labels = trials.labels
    return {
        name: as_numbers(resolve(spec, frame, name), name, labels) for name, spec in specs.items()
    }
