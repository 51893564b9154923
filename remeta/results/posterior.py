"""What ``posterior`` returns."""

from __future__ import annotations

import re
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.normal.posterior import TauPosterior
from ..core.numerics.batches import block_width, blocks
from ..core.numerics.linalg import Array, quadratic
from ..core.numerics.mixture import Mixture
from ..effect_sizes.transforms import Transform
from ..exceptions import DataError, check_alpha
from ..inputs.new_data import design_rows
from ..inputs.types import Matrix, NewData, Vector
from . import hypotheses, text
from .coefficients import coefficient_table
from .prediction import back_transform
from .summary import Summary
from .table import Table
from .views.view import View


class TauPrior(Protocol):
    """A frozen continuous distribution of ``scipy.stats``, such as ``halfnorm(scale=0.5)``."""

    def logpdf(self, x: Any) -> Any:
        """Return the logarithm of the density."""


_LIMITS = ["estimate", "ci_lower", "ci_upper"]


def _describe(prior: Any) -> str:
    """Check a prior, and word it."""
    if prior is None:
        return "reference"
    if not hasattr(prior, "dist") or not hasattr(prior.dist, "logpdf"):
        raise DataError(
            "tau_prior must be a frozen continuous distribution from scipy.stats, such as "
            f"halfnorm(scale=0.5), not {prior!r}."
        )
    arguments = [*map(str, prior.args), *(f"{k}={v}" for k, v in prior.kwds.items())]
    words = f"{prior.dist.name}({', '.join(arguments)})"
    lowest = prior.support()[0]
    if np.ndim(lowest) or np.isnan(lowest):
        raise DataError(f"The parameters of the prior {words} are not valid.")
    if lowest < 0:
        raise DataError(
            f"The prior {words} has mass below zero, where tau cannot be. Use one such as "
            "halfnorm, halfcauchy or lognorm."
        )
    return words


class Posterior:
    """The posterior under a flat prior on the coefficients and a given prior on tau.

    Estimates are medians, and intervals are equal-tailed.

    Attributes
    ----------
    tau_prior : frozen distribution or None
    prior_name : str
    """

    def __init__(self, fit: View, tau_prior: TauPrior | None) -> None:
        self.tau_prior = tau_prior
        self.prior_name = _describe(tau_prior)
        self._fit = fit
        self._tau = TauPosterior(fit.weighted("posterior").problem, cast(Any, tau_prior))
        if not np.isfinite(self._tau.weights).all():
            raise DataError(
                f"The prior {self.prior_name} has no density on the scale of the effects."
            )

    def _moments(self, rows: Array) -> tuple[Array, Array]:
        """The mean and variance of each contrast at each node, (N, m)."""
        turned = rows @ self._fit.estimate.design.transform
        return (turned @ self._tau.coef).T, quadratic(turned, self._tau.cov).T

    def _law(self, mean: Array, var: Array) -> Mixture:
        # A row of zeros has no spread.
        sd = np.sqrt(np.maximum(var, 1e-300))
        return Mixture(np.broadcast_to(self._tau.weights[:, None], mean.shape), mean, sd)

    def _quantiles(self, rows: Array, alpha: float, new_study: bool = False) -> Array:
        """The median and limits of each row, shape (m, 3)."""
        found = np.full((len(rows), 3), np.nan)
        usable = np.isfinite(rows).all(axis=1)
        distinct, position = np.unique(rows[usable], axis=0, return_inverse=True)
        values = np.empty((len(distinct), 3))
        for part in blocks(len(distinct), block_width(len(self._tau.tau2))):
            mean, var = self._moments(distinct[part])
            law = self._law(mean, var + new_study * self._tau.tau2[:, None])
            values[part] = np.column_stack([law.upper(0.5), *law.limits(check_alpha(alpha) / 2)])
        found[usable] = values[position.ravel()]
        return found

    def _tau_quantiles(self, alpha: float) -> Array:
        return np.array([self._tau.quantile(q) for q in (0.5, alpha / 2, 1 - alpha / 2)])

    def summary_frame(
        self, alpha: float = 0.05, transform: Transform | None = None
    ) -> pd.DataFrame:
        """Return the medians and limits of the coefficients, tau2 and tau.

        Parameters
        ----------
        alpha : float
            One minus the probability of an interval.
        transform : callable, optional
            A back-transform. tau2 and tau are then left out.

        Returns
        -------
        DataFrame
            ``estimate``, ``ci_lower``, ``ci_upper``, and ``pvalue``: twice the smaller
            probability on one side of no effect.
        """
        rows = np.eye(self._fit.p)
        names = self._fit.model.exog_names
        frame = pd.DataFrame(self._quantiles(rows, alpha), names[:-1], _LIMITS)
        law = self._law(*self._moments(rows))
        nulls = self._fit.scale.under(transform).null_coefficients(self._fit.studies.exog)
        frame.insert(1, "pvalue", 2 * np.minimum(law.above(nulls), (-law).above(-nulls)))
        if transform is None:
            tau = self._tau_quantiles(alpha)
            frame.loc[names[-1], _LIMITS] = tau**2
            frame.loc["tau_" if "tau" in names else "tau", _LIMITS] = tau
        return back_transform(frame, transform)

    def _labelled(self, values: Any) -> Any:
        return values.to_numpy() if self._fit.studies.labels is None else values

    @cached_property
    def params(self) -> Vector:
        """The medians of the coefficients and tau2."""
        return self._labelled(self.summary_frame()["estimate"].iloc[:-1].rename(None))

    def conf_int(self, alpha: float = 0.05) -> Matrix:
        """Return the limits of the coefficients and tau2, laid out as by the fit's ``conf_int``."""
        return self._labelled(
            self.summary_frame(alpha)[_LIMITS[1:]].iloc[:-1].set_axis([0, 1], axis=1)
        )

    def summary(self, alpha: float = 0.05, transform: Transform | None = None) -> Summary:
        """Return the prior, the coefficients, tau and, without moderators, a new study's effect."""
        return Summary(*self._tables(alpha, transform, {}))

    def _tables(
        self, alpha: float, transform: Transform | None, names: dict[str, str]
    ) -> tuple[list[Table], list[str]]:
        """The summary's tables and notes. `names` gives coefficients other names."""
        fit = self._fit
        frame = self.summary_frame(alpha)
        facts = [["Studies", str(len(fit.studies.y))], ["Prior for tau", self.prior_name]]
        effects = frame.iloc[: fit.p].rename(index=names)
        if not fit.has_moderators:
            effects.loc["New study", _LIMITS] = self._quantiles(fit.studies.exog[:1], alpha, True)[
                0
            ]
        tables = [
            Table("Posterior of a random-effects meta-regression", [], facts),
            coefficient_table("Coefficients", back_transform(effects, transform), "", alpha),
            coefficient_table("Heterogeneity", frame.iloc[fit.p :], "", alpha),
        ]
        notes = [
            f"Estimates are medians, with equal-tailed {text.level(alpha)} intervals. The "
            "coefficients have a flat prior, and p is twice the smaller probability on one "
            "side of 0."
        ]
        if transform is not None:
            notes.append("Coefficients and their limits are transformed; tau is not.")
        return tables, notes

    def get_prediction(
        self, exog: NewData | None = None, transform: bool | Transform = True
    ) -> PosteriorPrediction:
        """Return mean effects and new studies' effects. The arguments are those of the fit's."""
        rows, index = design_rows(self._fit.studies, exog, bool(transform))
        return PosteriorPrediction(self, rows, index, transform if callable(transform) else None)

    def _study(self, part: slice) -> tuple[Array, Array, Array]:
        """At each node, (N, studies): the fitted mean, its variance, the study's weight."""
        tau2 = self._tau.tau2[:, None]
        return *self._moments(self._fit.studies.exog[part]), tau2 / (
            tau2 + self._fit.model.var[part]
        )

    @cached_property
    def random_effects(self) -> Vector:
        """The posterior mean of each study's true effect, less that of its fitted value."""
        y = self._fit.studies.y
        found = []
        for part in blocks(len(y), block_width(len(self._tau.tau2))):
            mean, _, own = self._study(part)
            found.append(self._tau.weights @ (own * (y[part] - mean)))
        return self._labelled(pd.Series(np.concatenate(found), self._fit.studies.names))

    def study_effects(
        self, alpha: float = 0.05, transform: Transform | None = None
    ) -> pd.DataFrame:
        """Return the median and limits of each study's true effect, shrunk towards the fit."""
        y = self._fit.studies.y
        found = []
        for part in blocks(len(y), block_width(len(self._tau.tau2))):
            mean, var, own = self._study(part)
            law = self._law(
                mean + own * (y[part] - mean),
                own * self._fit.model.var[part] + (1 - own) ** 2 * var,
            )
            found.append(np.column_stack([law.upper(0.5), *law.limits(check_alpha(alpha) / 2)]))
        return back_transform(
            pd.DataFrame(np.vstack(found), self._fit.studies.names, _LIMITS), transform
        )

    def probability(self, statement: str) -> float:
        """Return the posterior probability of an inequality.

        Parameters
        ----------
        statement : str
            On the coefficients, as in ``"x > 0"`` or ``"a - b < 0.1"``, or on ``tau`` or ``tau2``.

        Returns
        -------
        float
        """
        names = self._fit.model.exog_names
        p = self._fit.p
        names = [*names, "tau_" if "tau" in names else "tau"]
        # A name such as I(x > 1)[T.True] has signs of its own.
        masked = str(statement)
        for name in sorted(names, key=len, reverse=True):
            masked = masked.replace(name, "_" * len(name))
        signs = list(re.finditer("[<>]=?", masked))
        if len(signs) != 1:
            raise DataError(
                f"Write one inequality, such as '{names[p - 1]} > 0', not {statement!r}."
            )
        equation = f"{statement[: signs[0].start()]}={statement[signs[0].end() :]}"
        matrix, values = hypotheses.read(equation, names, p, {})
        side = 1 if ">" in signs[0][0] else -1
        row = side * matrix[0]
        value = side * values[0]
        if len(matrix) > 1 or (row[p:].any() and np.count_nonzero(row) > 1):
            raise DataError(
                f"{statement!r} must be one inequality, on the coefficients or on tau alone."
            )
        if not row[p:].any():
            return float(self._law(*self._moments(row[None, :p])).above(value)[0])
        bound = max(value / row.sum(), 0) ** (0.5 if row[p] else 1)
        return self._tau.split(bound)[int(row.sum() > 0)]

    def tau_density(self, tau: ArrayLike) -> pd.DataFrame:
        """Return the densities of ``prior`` and ``posterior`` at positive values of tau.

        The reference prior is improper, so its density has an arbitrary factor.
        """
        tau = np.array(tau, dtype=float, ndmin=1)
        if not (tau > 0).all():
            raise DataError("tau must be positive.")
        columns = {"prior": np.exp(self._tau.log_prior(tau)), "posterior": self._tau.density(tau)}
        return pd.DataFrame(columns, pd.Index(tau, name="tau"))

    def __repr__(self) -> str:
        return f"<Posterior: {len(self._fit.studies.y)} studies, {self.prior_name} prior for tau>"


class PosteriorPrediction:
    """What ``Posterior.get_prediction`` returns. ``predicted_mean`` holds posterior medians."""

    def __init__(
        self, posterior: Posterior, rows: Array, index: pd.Index | None, transform: Transform | None
    ) -> None:
        self._posterior = posterior
        self._rows = rows
        self._transform = transform
        self.row_labels = index
        median = posterior._quantiles(rows, 0.5)[:, 0]
        self.predicted_mean = median if transform is None else transform(median)

    def conf_int(self, alpha: float = 0.05, obs: bool = False) -> Array:
        """Return limits for the mean effect, or with `obs` for a new study's, shape (rows, 2)."""
        limits = self._posterior._quantiles(self._rows, alpha, obs)[:, 1:]
        return limits if self._transform is None else np.sort(self._transform(limits), axis=1)

    def summary_frame(
        self, alpha: float = 0.05, transform: Transform | None = None
    ) -> pd.DataFrame:
        """Return the medians with both intervals."""
        mean, new = (self._posterior._quantiles(self._rows, alpha, obs) for obs in (False, True))
        names = ["mean", "mean_ci_lower", "mean_ci_upper", "obs_ci_lower", "obs_ci_upper"]
        frame = pd.DataFrame(np.hstack([mean, new[:, 1:]]), self.row_labels, names)
        return back_transform(frame, transform or self._transform)
