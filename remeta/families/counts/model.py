"""The exact-likelihood model for counts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...choices import CountMeasure, Missing
from ...core.estimators import Estimator, Fixed, Likelihood
from ...core.numerics.linalg import Array
from ...effect_sizes.scale import Scale
from ...exceptions import DataError, NoVarianceError, listing
from ...inputs import counts
from ...inputs import studies as inputs
from ...inputs.studies import Clusters, RowSelection, Studies, capture, too_few
from ...inputs.types import Column, Data, Environment
from ...models.full import FullRegression
from ...models.penalised import MODELS_OWN
from ...models.spelling import explains_keywords
from ...penalties import PenaltyChoice, as_penalty
from ...record import warn
from ...results.credible import CoefPriors, PriorChoice
from ...results.posterior import Posterior
from ...results.presentation import Presentation, arms_of
from ...results.wrapper import wrap
from ...validation import check_variance, choose
from .core.estimate import REMEDY, TOO_FEW_EVENTS, CountEstimate, is_finite, likelihood_for
from .core.laws import MEASURES
from .core.likelihood import CountLikelihood, CountProblem, has_estimate
from .results import CountResults


def _columns(measure: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return the measure's columns in order. One that is not given goes by its own name."""
    needed = MEASURES[choose("measure", measure, MEASURES)].columns
    if spare := [name for name, value in given.items() if value is not None and name not in needed]:
        raise DataError(f"Measure {measure!r} takes {listing(needed)}, not {listing(spare)}.")
    return {name: name if given[name] is None else given[name] for name in needed}


class CountMetaRegression(FullRegression):
    r"""Random-effects meta-regression on the exact likelihood of counts.

    Study i has a true effect :math:`\theta_i \sim N(x_i'\beta, \tau^2)`, which is integrated out.
    There is no normal approximation and no continuity correction.

    Parameters
    ----------
    exog : array_like, optional
        The design; by default an intercept.
    measure : {"or", "rr", "irr", "logit", "log-rate"}
        The log odds ratio, given both margins; the log risk ratio of rare events, or the log rate
        ratio, given the total of events; the log odds of a proportion; or the log rate.
    events1, n1, events2, n2, time1, time2, events, n, time : array_like
        ``"or"`` and ``"rr"`` take the first four, and ``"irr"`` times for the sizes. ``"logit"``
        takes `events` and `n`, and ``"log-rate"`` `events` and `time`.
    labels, missing, penalty
        As in `RandomEffectsMetaRegression`.

    Attributes
    ----------
    endog, var : ndarray
        Each study's own effect and variance, with 0.5 added if it has a zero cell. They serve only
        plots and residuals.

    Examples
    --------
    >>> import remeta
    >>> catheters = remeta.datasets.load("catheters")
    >>> model = remeta.CountMetaRegression.from_formula("~ 1", catheters, measure="or")
    >>> model.fit("ml").params.round(3).tolist()
    [-1.353, 0.693]
    """

    _kind = "counts"

    def __init__(
        self,
        exog: ArrayLike | None = None,
        *,
        measure: CountMeasure,
        events1: ArrayLike | None = None,
        n1: ArrayLike | None = None,
        events2: ArrayLike | None = None,
        n2: ArrayLike | None = None,
        time1: ArrayLike | None = None,
        time2: ArrayLike | None = None,
        events: ArrayLike | None = None,
        n: ArrayLike | None = None,
        time: ArrayLike | None = None,
        labels: ArrayLike | None = None,
        missing: Missing = "drop",
        penalty: PenaltyChoice = "reml",
    ) -> None:
        given = {"events1": events1, "n1": n1, "events2": events2, "n2": n2, "time1": time1}
        columns = _columns(
            measure, given | {"time2": time2, "events": events, "n": n, "time": time}
        )
        self._setup(inputs.from_columns(columns, exog, labels, missing), measure, penalty)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        measure: CountMeasure,
        events1: Column | None = None,
        n1: Column | None = None,
        events2: Column | None = None,
        n2: Column | None = None,
        time1: Column | None = None,
        time2: Column | None = None,
        events: Column | None = None,
        n: Column | None = None,
        time: Column | None = None,
        labels: Column | None = None,
        subset: ArrayLike | None = None,
        missing: Missing = "drop",
        penalty: PenaltyChoice = "reml",
        eval_env: Environment = 0,
    ) -> CountMetaRegression:
        """Build the model from a formula without a response, such as ``"~ 1"`` or ``"~ year"``.

        Each count is a column's name or its values, and by default the column of its own name.
        The other arguments are those of `remeta.from_formula`.
        """
        given = {"events1": events1, "n1": n1, "events2": events2, "n2": n2, "time1": time1}
        columns = _columns(
            measure, given | {"time2": time2, "events": events, "n": n, "time": time}
        )
        rows = RowSelection(labels, subset, missing, capture(eval_env))
        studies = inputs.from_formula(formula, data, columns, rows, response=False)
        return cls._from_studies(studies, measure=measure, penalty=penalty)

    def _setup(self, studies: Studies, measure: str, penalty: PenaltyChoice) -> None:
        self.measure = measure.lower()
        self.penalty = as_penalty(penalty)
        row = MEASURES[self.measure]
        counts.check(studies.columns, studies.names)
        law = row.law(*(values[None, :, None] for values in studies.columns.values()))
        on_edge = (law.count == law.least) | (law.count == law.most)
        effect, self.var = (a.ravel() for a in law.rough(0.5 * on_edge))
        design = studies.design()
        if not has_estimate(design, law)[0]:
            raise counts.NoEstimateError(counts.no_estimate(studies.columns, design.has_moderators))
        self._problem = CountProblem.of(design, law)
        self._presentation = Presentation(Scale.of(self.measure), arms_of(studies.columns))
        self._attach(
            replace(studies, y=effect, yname=row.label), design, self._likelihood.parameters
        )

    def _options(self) -> dict[str, Any]:
        return {"measure": self.measure, "penalty": self.penalty}

    def _same_data(self, other: Any) -> bool:
        if getattr(other, "measure", None) != self.measure or other._kind != self._kind:
            return False
        return all(
            np.array_equal(a, other._studies.columns[name])
            for name, a in self._studies.columns.items()
        )

    @property
    def _likelihood(self) -> CountLikelihood:
        return CountLikelihood(self._problem, self.penalty)

    @explains_keywords
    def fit(
        self, penalty: PenaltyChoice = MODELS_OWN, method: Literal["auto"] = "auto"
    ) -> CountResults:
        """Maximise the penalised likelihood.

        Parameters
        ----------
        penalty : {"reml", "ml", "median"} or Penalty
            By default the model's. On counts, the two bias-reducing penalties are remeta's own
            extension: they use the counts' variances under the common-effect fit.
        method : {"auto"}

        Returns
        -------
        CountResults
        """
        return self._fit_by(self._likelihood_of(penalty, method))

    @explains_keywords
    def fit_fixed(self, tau2: float = 0.0) -> CountResults:
        """Fit with tau2 held at a value: by default 0, the common-effect model."""
        return self._fit_by(Fixed(check_variance("tau2", tau2)))

    def posterior(
        self, tau_prior: PriorChoice | None = None, coef_prior: CoefPriors | None = None
    ) -> Posterior:
        """Return what ``res.posterior`` does, without a fit: few events may have none."""
        return self.fit_fixed().posterior(tau_prior, coef_prior)

    def _fit_by(self, estimator: Estimator, clusters: Clusters | None = None) -> CountResults:
        if (k := int(self._problem.working.count[0])) < self._design.p + estimator.spare:
            if k < self._design.p or len(self._studies.y) == k:
                raise too_few(k, self._design.p, estimator.spare)
            raise NoVarianceError(
                f"There is no estimate of tau2: too few studies have events ({k}).", REMEDY
            )
        peak = likelihood_for(self._problem, estimator).maximum()
        converged = bool(peak.converged[0])
        if not is_finite(peak)[0]:
            raise NoVarianceError(
                f"No finite estimate of tau2 exists under this penalty, because {TOO_FEW_EVENTS}.",
                REMEDY,
            )
        if not converged:
            warn("The fit did not converge, so do not rely on it. Try fewer moderators.")
        return self._results(estimator, peak.x, {"optimizer": "auto", "converged": converged})

    def _results(self, estimator: Estimator, x: Array, retvals: dict[str, Any]) -> CountResults:
        estimate = CountEstimate(likelihood_for(self._problem, estimator), x)
        return wrap(CountResults(self.with_penalty(estimate.penalty), estimate, retvals))

    def _restore(self, state: dict[str, Any]) -> CountResults:
        estimator = Fixed(state["params"][-1]) if state["holds_tau2"] else Likelihood(self.penalty)
        return self._results(estimator, self._x(state["params"]), state["retvals"])
