"""What ``posterior`` returns."""

from __future__ import annotations

import re
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..choices import IntervalKind
from ..core.numerics.batches import block_width, blocks
from ..core.numerics.linalg import Array
from ..effect_sizes.transforms import Transform
from ..exceptions import DataError, listing
from ..inference.base import Draws, Seed
from ..inputs.types import Matrix, NewData, Vector
from ..priors.laws import Distribution
from ..priors.tau_prior import TauPrior, prior_of
from ..validation import check_count
from . import hypotheses, text
from .coefficients import coefficient_table
from .credible import (
    CoefPriors,
    PriorChoice,
    in_basis,
    is_shortest,
    limits_of,
    limits_of_each,
    normal_priors,
)
from .prediction import back_transform
from .protocols.fit import Fit
from .summary import Summary
from .table import Table

_LIMITS = ["estimate", "ci_lower", "ci_upper"]
_EQUAL: IntervalKind = "equal-tailed"


class Posterior:
    """The posterior under given priors on tau and on the coefficients.

    Estimates are medians. Intervals are equal-tailed, unless ``interval="shortest"`` asks for the
    shortest on the scale of the model. With several variances, the prior for tau is that of each.

    Attributes
    ----------
    tau_prior : frozen distribution or None
    prior_name : str
    coef_prior : dict
        The mean and standard deviation of each normal prior. Other coefficients have a flat one.
    """

    def __init__(
        self, fit: Fit, tau_prior: PriorChoice | None, coef_prior: CoefPriors | None = None
    ) -> None:
        names = list(fit.studies.xnames)
        self.tau_prior = fit.estimate.tau_prior if tau_prior is None else tau_prior
        # As a penalty, which has checked it.
        self._prior = (
            None
            if self.tau_prior is None
            else prior_of(self.tau_prior) or TauPrior(cast(Distribution, self.tau_prior))
        )
        self.prior_name = self._prior.name.removeprefix("prior ") if self._prior else "reference"
        self.coef_prior = normal_priors(coef_prior, names)
        self._fit = fit
        on_coefficients = in_basis(self.coef_prior, names, fit.estimate.design)
        self._integral = fit.estimate.integral(
            self._prior.distribution if self._prior else None, on_coefficients
        )
        if not np.isfinite(self._integral.weights).all():
            raise DataError(
                f"The prior {self.prior_name} has no density on the scale of the effects."
            )
        self._variance_names = [fit.model.exog_names[fit.p + j] for j in self._integral.free]
        roots = [re.sub("^tau2_*", "tau", name) for name in self._variance_names]
        self._tau_names = [f"{name}_" if name in names else name for name in roots]

    def _quantiles(
        self, rows: Array, alpha: float, loadings: Array | None = None, interval: str = _EQUAL
    ) -> Array:
        """The median and limits of each row, shape (m, 3). With `loadings`, a new study's."""
        p = rows.shape[1]
        rows = rows if loadings is None else np.hstack([rows, loadings])
        quantiles = np.full((len(rows), 3), np.nan)
        usable = np.isfinite(rows).all(axis=1)
        distinct, position = np.unique(rows[usable], axis=0, return_inverse=True)
        values = np.empty((len(distinct), 3))
        for part in blocks(len(distinct), block_width(len(self._integral.weights))):
            added = None if loadings is None else distinct[part, p:]
            law = self._integral.law(distinct[part, :p], added)
            values[part] = limits_of_each(law, alpha, is_shortest(interval))
        quantiles[usable] = values[position.ravel()]
        return quantiles

    def summary_frame(
        self,
        alpha: float = 0.05,
        transform: Transform | None = None,
        *,
        interval: IntervalKind = _EQUAL,
    ) -> pd.DataFrame:
        """Return the medians and limits of the coefficients, each tau2 and each tau.

        Parameters
        ----------
        alpha : float
            One minus the probability of an interval.
        transform : callable, optional
            A back-transform. tau2 and tau are then left out.
        interval : {"equal-tailed", "shortest"}
            The shortest limits of a tau2 are the squares of those of its tau.

        Returns
        -------
        DataFrame
            ``estimate``, ``ci_lower``, ``ci_upper``, and ``pvalue``: twice the smaller
            probability on one side of no effect.
        """
        fit = self._fit
        rows = np.eye(fit.p)
        frame = pd.DataFrame(
            self._quantiles(rows, alpha, None, interval), fit.studies.xnames, _LIMITS
        )
        law = self._integral.law(rows)
        nulls = fit.scale.under(transform).null_coefficients(fit.studies.exog)
        tails = np.minimum(law.above(nulls), (-law).above(-nulls))
        frame.insert(1, "pvalue", 2 * np.maximum(tails, self._integral.smallest_tail))
        if transform is None:
            taus = [
                limits_of(tau.quantile, alpha, is_shortest(interval)) for tau in self._integral.taus
            ]
            names = [*self._variance_names, *self._tau_names]
            for name, values in zip(names, [*np.square(taus), *taus], strict=True):
                frame.loc[name, _LIMITS] = values
        return back_transform(frame, transform)

    def _labelled(self, values: Any) -> Any:
        return values.to_numpy() if self._fit.studies.labels is None else values

    @cached_property
    def params(self) -> Vector:
        """The medians of the coefficients and of each free variance."""
        return self._labelled(self.summary_frame()["estimate"].drop(self._tau_names).rename(None))

    def conf_int(self, alpha: float = 0.05, *, interval: IntervalKind = _EQUAL) -> Matrix:
        """Return the limits of `params`, laid out as by the fit's ``conf_int``."""
        frame = self.summary_frame(alpha, interval=interval).drop(self._tau_names)
        return self._labelled(frame[_LIMITS[1:]].set_axis([0, 1], axis=1))

    def summary(
        self,
        alpha: float = 0.05,
        transform: Transform | None = None,
        *,
        interval: IntervalKind = _EQUAL,
    ) -> Summary:
        """Return the priors, coefficients, tau and, without moderators, a new study's effect."""
        return Summary(*self._tables(alpha, transform, {}, interval))

    def _tables(
        self,
        alpha: float,
        transform: Transform | None,
        names: dict[str, str],
        interval: IntervalKind = _EQUAL,
    ) -> tuple[list[Table], list[str]]:
        """Return the summary's tables and notes. `names` gives coefficients other names."""
        fit = self._fit
        frame = self.summary_frame(alpha, interval=interval)
        facts = [[fit.results._rows, str(fit.results.nobs)], ["Prior for tau", self.prior_name]]
        facts += [
            [f"Prior for {name}", f"norm({mean:g}, {sd:g})"]
            for name, (mean, sd) in self.coef_prior.items()
        ]
        effects = frame.iloc[: fit.p].rename(index=names)
        if not fit.has_moderators:
            average = fit.estimate.shares[None]
            effects.loc["New study", _LIMITS] = self._quantiles(
                fit.studies.exog[:1], alpha, average, interval
            )[0]
        tables = [
            Table("Posterior of a random-effects meta-regression", [], facts),
            coefficient_table("Coefficients", back_transform(effects, transform), "", alpha),
            coefficient_table("Heterogeneity", frame.iloc[fit.p :], "", alpha),
        ]
        notes = [f"Estimates are medians, with {interval} {text.level(alpha)} intervals."]
        if len(self.coef_prior) < fit.p:
            notes[0] += f" The {'other ' * bool(self.coef_prior)}coefficients have a flat prior."
        if frame["pvalue"].notna().any():
            notes[0] += " p is twice the smaller probability on one side of no effect."
        if transform is not None:
            notes.append("Coefficients and their intervals are transformed; tau is not.")
        return tables, notes

    def get_prediction(
        self, exog: NewData | None = None, transform: bool | Transform = True
    ) -> PosteriorPrediction:
        """Return mean effects and new studies' effects. The arguments are those of the fit's."""
        rows, index = self._fit.model._new_rows(exog, bool(transform))
        loadings = self._fit.results._loadings(exog, len(rows))
        return PosteriorPrediction(
            self, rows, loadings, index, transform if callable(transform) else None
        )

    @cached_property
    def random_effects(self) -> Vector:
        """The posterior mean of each study's true effect, less that of its fitted value."""
        self._fit.need("study effects", "random_effects")
        shifts = np.concatenate([effects for _, effects in self._integral.studies()])
        return self._labelled(pd.Series(shifts, self._fit.studies.names))

    def study_effects(
        self,
        alpha: float = 0.05,
        transform: Transform | None = None,
        *,
        interval: IntervalKind = _EQUAL,
    ) -> pd.DataFrame:
        """Return the median and limits of each study's true effect, shrunk towards the fit."""
        self._fit.need("study effects", "study_effects")
        blocks = [
            limits_of_each(law, alpha, is_shortest(interval)) for law, _ in self._integral.studies()
        ]
        return back_transform(
            pd.DataFrame(np.vstack(blocks), self._fit.studies.names, _LIMITS), transform
        )

    def sample(self, n: int, seed: Seed = None) -> pd.DataFrame:
        """Draw from the posterior, without a Markov chain.

        Parameters
        ----------
        n : int
        seed : int or Generator, optional

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each row of `summary_frame`.
        """
        rng = Draws(seed=seed).generator()
        coef, theta = self._integral.draw(rng, check_count("n", n))
        variances = theta[:, self._integral.free]
        values = [coef @ self._fit.estimate.design.transform.T, variances, np.sqrt(variances)]
        names = [*self._fit.studies.xnames, *self._variance_names, *self._tau_names]
        return pd.DataFrame(np.hstack(values), columns=names)

    def probability(self, statement: str) -> float:
        """Return the posterior probability of an inequality.

        Parameters
        ----------
        statement : str
            On the coefficients, as in ``"x > 0"`` or ``"a - b < 0.1"``, or on one tau or tau2.

        Returns
        -------
        float
        """
        names = self._fit.model.exog_names
        p = self._fit.p
        names = [*names[:p], *self._variance_names, *self._tau_names]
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
            return float(self._integral.law(row[None, :p]).above(value)[0].clip(0, 1))
        is_root, j = divmod(int(np.flatnonzero(row[p:])[0]), len(self._tau_names))
        bound = max(value / row.sum(), 0) ** (1 if is_root else 0.5)
        return self._integral.taus[j].split(bound)[int(row.sum() > 0)]

    def _component(self, name: str | None) -> int:
        """The position of a variance, by its name or that of its tau; by default the first."""
        names = [*self._tau_names, *self._variance_names]
        if name is not None and name not in names:
            raise DataError(f"There is no component {name!r}. Use {listing(self._tau_names)}.")
        return 0 if name is None else names.index(name) % len(self._tau_names)

    def tau_density(self, tau: ArrayLike, component: str | None = None) -> pd.DataFrame:
        """Return the densities of ``prior`` and ``posterior`` at positive values of tau.

        The reference prior is improper, so its density has an arbitrary factor, and in a multilevel
        model it is NaN. There `component` names a tau; by default the first.
        """
        tau = np.array(tau, dtype=float, ndmin=1)
        if not (tau > 0).all():
            raise DataError("tau must be positive.")
        of_tau = self._integral.taus[self._component(component)]
        columns = {"prior": np.exp(self._integral.log_prior(tau)), "posterior": of_tau.density(tau)}
        return pd.DataFrame(columns, pd.Index(tau, name="tau"))

    def __repr__(self) -> str:
        return f"<Posterior: {self._fit.results.nobs} studies, {self.prior_name} prior for tau>"


class PosteriorPrediction:
    """What ``Posterior.get_prediction`` returns. ``predicted_mean`` holds posterior medians."""

    def __init__(
        self,
        posterior: Posterior,
        rows: Array,
        loadings: Array,
        index: pd.Index | None,
        transform: Transform | None,
    ) -> None:
        self._posterior = posterior
        self._rows = rows
        self._loadings = loadings
        self._transform = transform
        self.row_labels = index
        median = posterior._quantiles(rows, 0.5)[:, 0]
        self.predicted_mean = median if transform is None else transform(median)

    def conf_int(
        self, alpha: float = 0.05, obs: bool = False, *, interval: IntervalKind = _EQUAL
    ) -> Array:
        """Return limits for the mean effect, or with `obs` for a new study's, shape (rows, 2)."""
        limits = self._posterior._quantiles(
            self._rows, alpha, self._loadings if obs else None, interval
        )[:, 1:]
        return limits if self._transform is None else np.sort(self._transform(limits), axis=1)

    def summary_frame(
        self, alpha: float = 0.05, transform: Transform | None = None
    ) -> pd.DataFrame:
        """Return the medians with both intervals."""
        mean, new = (
            self._posterior._quantiles(self._rows, alpha, loadings)
            for loadings in (None, self._loadings)
        )
        names = ["mean", "mean_ci_lower", "mean_ci_upper", "obs_ci_lower", "obs_ci_upper"]
        frame = pd.DataFrame(np.hstack([mean, new[:, 1:]]), self.row_labels, names)
        return back_transform(frame, transform or self._transform)
