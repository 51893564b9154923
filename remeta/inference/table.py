"""The table of methods, which serves every test, interval, summary, plot and command."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..choices import MethodName
from ..core.estimate import Estimate, Hypothesis
from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..messages import FIT, Message, Option
from ..penalties import BUILT_IN
from ..validation import check_alpha, choose
from . import (
    bartlett,
    bootstrap,
    double_resampling,
    integrated,
    knapp_hartung,
    noma,
    permutation,
    profile,
    satterthwaite,
    skovgaard,
    wald,
)
from .base import Draws, Screening, TestResult, as_alternative, quantile

# A need returns the reason why a fit does not meet it, or None.
Need = Callable[[Estimate], "str | None"]


UNBOUNDED = "these data leave a variance unbounded, so its posterior needs a prior for tau"


def known_variances(estimate: Estimate) -> str | None:
    """Return why a fit lacks independent normal effects with known variances, or None."""
    if estimate.known_variances:
        return None
    return "it needs independent effects, the usual weights and known within-study variances"


def _normal_effects(estimate: Estimate) -> str | None:
    return (
        None
        if estimate.has_satterthwaite
        else "it needs normal effects with known sampling variances"
    )


def independence(estimate: Estimate) -> str | None:
    """Return why a cluster-robust fit does not suit a method; None for any other fit."""
    if estimate.clusters is not None:
        return "it assumes independent effects, and this fit has clusters of dependent ones"
    return None


def _estimated_tau2(estimate: Estimate) -> str | None:
    if estimate.holds_tau2:
        return "it allows for the estimation of tau2, which this fit holds fixed"
    return None


def _likelihood(estimate: Estimate) -> str | None:
    if estimate.no_likelihood:
        return f"it needs one penalised likelihood, and {estimate.no_likelihood}"
    return None


def _spare_studies(estimate: Estimate) -> str | None:
    return None if estimate.df_resid.min() > 0 else "it needs more studies than coefficients"


def _posterior(estimate: Estimate) -> str | None:
    return estimate.no_posterior


def _single_studies(estimate: Estimate) -> str | None:
    return estimate.no_permutation


def _proper(estimate: Estimate) -> str | None:
    if len(estimate.tau2) == 1 and estimate.improper()[0]:
        return UNBOUNDED
    return None


def _no_sandwich(estimate: Estimate) -> str | None:
    return "a ridge fit has its own sandwich covariance" if estimate.is_ridge else None


def _no_moderators(estimate: Estimate) -> str | None:
    return "it is derived for models without moderators" if estimate.design.has_moderators else None


@dataclass(frozen=True)
class Method:
    """A method of inference: its test, its interval, and what it needs of a fit.

    ``tester(estimate, hypothesis, alternative, draws)`` returns a `TestResult`.
    ``limits(estimate, rows, tail, draws)`` returns (2, m, n) limits, each with probability `tail`
    beyond it; it is None for a method that only tests.
    """

    name: MethodName
    label: str
    tester: Callable[..., TestResult]
    limits: Callable[..., Array] | None
    needs: tuple[Need, ...] = ()
    joint: bool = True
    tests_tau2: bool = False
    random: bool = False
    # The estimator that the method always uses, whichever the fit has.
    refits: str | None = None
    # The factor by which it multiplies the covariance, if it uses a standard error.
    scale: Callable[..., Array | float] | None = None
    # ``screen(estimate, rows, tail)``: `limits` and p-values for 0, where they share their work.
    screen: Callable[..., Screening] | None = None
    # ``prediction(estimate, rows, tail, loadings)``: its own limits for a new study, if any.
    prediction: Callable[..., Array] | None = None
    # What it rests on, if that is not the fit's own likelihood or a refit; perhaps by the fit.
    note: str | Callable[[Estimate], str] = ""
    # The paper that a report cites.
    source: str = ""
    # ``degrees(estimate, rows)``: those of its standard errors, where they are not K - p.
    degrees: Callable[[Estimate, Array], Array | None] = wald.degrees

    def basis(self, estimate: Estimate) -> str:
        """Return a note on what the method used, if that is not the fit's own estimate."""
        if self.note:
            return self.note(estimate) if callable(self.note) else self.note
        if not self.refits:
            return ""
        return (
            f"The {self.label} tests and intervals come from the {self.refits.upper()} fit, "
            "whichever estimator or penalty this fit has."
        )

    def passes_over_own_penalty(self, estimate: Estimate) -> bool:
        """Whether the fit has a penalty that is not built in, and this method does not use it."""
        penalty = getattr(estimate, "penalty", None)
        if not self.refits or penalty is None or type(penalty) in BUILT_IN:
            return False
        return not (self.prediction and estimate.tau_prior)

    def obstacle(
        self, estimate: Estimate, hypothesis: Hypothesis | None = None, interval: bool = False
    ) -> str | None:
        """Return why this method does not apply, or None."""
        for need in self.needs:
            if reason := need(estimate):
                return reason
        if interval and self.limits is None:
            return "it gives tests only, not intervals"
        if hypothesis is not None and hypothesis.tau2 is not None and not self.tests_tau2:
            return "it tests coefficients, not tau2"
        if hypothesis is not None and hypothesis.df > 1 and not self.joint:
            return "it tests one constraint at a time"
        return None

    def check(
        self, estimate: Estimate, hypothesis: Hypothesis | None = None, interval: bool = False
    ) -> None:
        """Refuse, naming a method that applies."""
        reason = self.obstacle(estimate, hypothesis, interval)
        if reason is None:
            return
        usual = (METHODS[name] for name in ("profile", "knapp-hartung", "wald"))
        other = next((m for m in usual if not m.obstacle(estimate, hypothesis, interval)), None)
        remedy = Option("method", other.name) if other else Message("q_pvalue, or refit with ", FIT)
        raise DataError(f"Method {self.name!r} does not apply: {reason}. Use ", remedy, ".")

    def test(
        self,
        estimate: Estimate,
        hypothesis: Hypothesis,
        alternative: str = "two-sided",
        draws: Draws | None = None,
    ) -> TestResult:
        """Test a hypothesis on every outcome."""
        alternative = as_alternative(alternative)
        self.check(estimate, hypothesis)
        if hypothesis.df > 1 and alternative != "two-sided":
            raise DataError(
                "A joint test has no direction. Use ", Option("alternative", "two-sided"), "."
            )
        return self.tester(estimate, hypothesis, alternative, draws or Draws())

    def interval(
        self,
        estimate: Estimate,
        rows: Array,
        alpha: float = 0.05,
        alternative: str = "two-sided",
        draws: Draws | None = None,
    ) -> Array:
        """Return the limits of each ``row @ beta`` on every outcome, shape (2, m, n)."""
        tail = tail_of(alpha, alternative)
        self.check(estimate, interval=True)
        assert self.limits is not None
        return open_side(self.limits(estimate, rows, tail, draws or Draws()), alternative)

    def predict(
        self,
        estimate: Estimate,
        rows: Array,
        tail: float,
        student: bool = True,
        between: Array | None = None,
        loadings: Array | None = None,
    ) -> Array:
        """Return the prediction interval for a new study's true effect, shape (2, m, n).

        The textbook interval adds `between` to the squared standard error. By default that is the
        variances that the (m, M) `loadings` pick, or else those of an average row.
        """
        if loadings is None:
            loadings = np.tile(estimate.shares, (len(rows), 1))
        if self.prediction is not None:
            return self.prediction(estimate, rows, tail, loadings)
        if between is None:
            between = estimate.between_at(loadings)
        value, se = self.reported(estimate, rows)
        df = estimate.new_study_df(rows, loadings) if student else None
        half = quantile(tail, df) * np.sqrt(se**2 + between)
        return np.array([value - half, value + half])

    def reported(self, estimate: Estimate, rows: Array) -> tuple[Array, Array]:
        """Return the (m, n) estimates, with the standard errors that go with this method."""
        value, se = estimate.contrast(rows)
        return value, se if self.scale is None else se * np.sqrt(self.scale(estimate))


def tail_of(alpha: float, alternative: str) -> float:
    """Return the probability beyond each finite limit."""
    alpha = check_alpha(alpha)
    if as_alternative(alternative) == "two-sided":
        return alpha / 2
    if alpha >= 0.5:
        raise DataError(f"A one-sided interval needs alpha below 0.5, not {alpha}.")
    return alpha


def open_side(
    limits: Array, alternative: str, lowest: float = -np.inf, highest: float = np.inf
) -> Array:
    """Remove the limit that a one-sided interval does not have."""
    if as_alternative(alternative) == "larger":
        limits[1] = highest
    elif as_alternative(alternative) == "smaller":
        limits[0] = lowest
    return limits


def _unscaled(_: Estimate) -> float:
    return 1.0


_RESIDUALS = (known_variances, independence, _spare_studies, _no_sandwich)
_RANDOM_EFFECTS = (known_variances, independence, _estimated_tau2)
_RATIO = (independence, _estimated_tau2, _likelihood)

# fmt: off
METHODS: dict[str, Method] = {method.name: method for method in (
    Method("wald", "Wald", wald.test, wald.interval, scale=_unscaled),
    Method("t", "Student's t", partial(wald.test, student=True),
           partial(wald.interval, student=True), (_spare_studies,), scale=_unscaled),
    Method("satterthwaite", "Satterthwaite", satterthwaite.test, satterthwaite.interval,
           (_normal_effects, _spare_studies, _no_sandwich), scale=_unscaled,
           degrees=satterthwaite.degrees, source="Satterthwaite 1946"),
    Method("knapp-hartung", "Knapp-Hartung", knapp_hartung.test, knapp_hartung.interval,
           _RESIDUALS, scale=knapp_hartung.scale, source="Knapp and Hartung 2003"),
    Method("knapp-hartung-truncated", "truncated Knapp-Hartung",
           partial(knapp_hartung.test, truncated=True),
           partial(knapp_hartung.interval, truncated=True),
           _RESIDUALS, scale=partial(knapp_hartung.scale, truncated=True),
           source="Knapp and Hartung 2003"),
    Method("profile", "profile likelihood ratio", profile.test, profile.interval,
           _RATIO, tests_tau2=True, screen=profile.screen),
    Method("skovgaard", "Skovgaard", skovgaard.test, skovgaard.interval,
           _RANDOM_EFFECTS, joint=False, refits="ml", source="Guolo 2012"),
    Method("bartlett", "Bartlett-corrected ratio", bartlett.test, bartlett.interval,
           _RANDOM_EFFECTS, refits="ml", screen=bartlett.screen, source="Huizenga et al. 2011"),
    Method("noma", "Noma-corrected ratio", noma.test, noma.interval,
           (*_RANDOM_EFFECTS, _no_moderators), joint=False, refits="ml", source="Noma 2011"),
    Method("integrated", "integrated", integrated.test, integrated.interval,
           (_posterior, independence, _estimated_tau2, _spare_studies, _proper), joint=False,
           refits="reml", screen=integrated.screen, prediction=integrated.prediction,
           note=integrated.basis),
    Method("double-resampling", "double resampling", double_resampling.test,
           double_resampling.interval, _RANDOM_EFFECTS, joint=False, random=True, refits="dl",
           source="Zeng and Lin 2015"),
    Method("bootstrap", "bootstrap likelihood ratio", bootstrap.test, None,
           (known_variances, *_RATIO, _no_sandwich), tests_tau2=True, random=True),
    Method("permutation", "permutation", permutation.test, None,
           (known_variances, independence, _single_studies), random=True,
           source="Follmann and Proschan 1999"),
)}
# fmt: on


def lookup(name: str) -> Method:
    """Return a method by its name."""
    return METHODS[choose("method", name, METHODS)]


def recommended(estimate: Estimate) -> Method:
    """Return the small-sample method that a fit uses unless told otherwise."""
    return METHODS[estimate.default_method]
