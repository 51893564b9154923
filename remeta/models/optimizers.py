"""Fit by one of statsmodels' general optimisers, for users who want to compare."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg
from statsmodels.base.model import LikelihoodModel

from ..core.estimators import NAMED
from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..inputs.columns import by_name
from ..record import recording, warn
from ..silence import silenced
from ..validation import check_count, choose
from .base import MetaRegression

_SETTINGS: dict[str, dict[str, Any]] = {
    "newton": {"tol": 1e-10},
    "nm": {"xtol": 1e-9, "ftol": 1e-13, "maxfun": 100_000},
    "bfgs": {"gtol": 1e-9},
    "lbfgs": {"pgtol": 1e-10, "factr": 10.0},
    "powell": {"xtol": 1e-9, "ftol": 1e-13},
    "cg": {"gtol": 1e-9},
    "ncg": {"avextol": 1e-10},
    "basinhopping": {"niter": 20, "seed": 0},
    "minimize": {"gtol": 1e-9},
}


def wants_optimizer(method: str) -> bool:
    """Return whether `method` names an optimiser rather than the built-in global search."""
    if (name := str(method).lower()) in (*NAMED, "ee", "fe"):
        call, arguments = NAMED.get(name, NAMED["fixed"]).call()
        raise DataError(
            f"method names an optimiser. For {method!r}, call "
            + (f"fit(penalty={arguments[0]})." if call == "fit" else f"{call}({arguments[0]}).")
        )
    return choose("fitting method", method, ("auto", *_SETTINGS)) != "auto"


class _Rescaled(LikelihoodModel):
    """A model in units of about one standard error, with each variance as a square."""

    def __init__(self, model: MetaRegression, centre: Array, scale: Array) -> None:
        super().__init__(model.endog)
        self.inner = model
        self.centre = centre
        self.scale = scale
        self.squared = np.arange(len(centre)) >= model._design.p

    def params(self, x: Array) -> Array:
        return self.centre + self.scale @ np.where(self.squared, x * x, x)

    def loglike(self, x: Array) -> float:
        return self.inner.loglike(self.params(x))

    def score(self, x: Array) -> Array:
        return np.where(self.squared, 2 * x, 1) * (self.inner.score(self.params(x)) @ self.scale)

    def hessian(self, x: Array) -> Array:
        params = self.params(x)
        jacobian = self.scale * np.where(self.squared, 2 * x, 1)
        bend = 2 * self.squared * (self.inner.score(params) @ self.scale)
        return jacobian.T @ self.inner.hessian(params) @ jacobian + np.diag(bend)


def optimize(
    best: Any, method: str, guess: Array, start_params: Any, maxiter: int, disp: bool
) -> tuple[Array, dict[str, Any]]:
    """Run an optimiser from `start_params` or `guess`, and warn if it misses the `best` results."""
    model = best.model
    p = len(best.fe_params)
    start_params = by_name(start_params, model.exog_names, "start_params")
    start = guess if start_params is None else np.asarray(start_params, dtype=float)
    if start.shape != guess.shape or not np.isfinite(start).all() or (start[p:] < 0).any():
        raise DataError(f"start_params must be {len(guess)} finite values, variances not below 0.")
    root = model._design.transform @ np.linalg.cholesky(best._estimate.cov[:, :, 0])
    scale = linalg.block_diag(root, np.diag(best.bse[p:] + guess[p:]))
    rescaled = _Rescaled(model, np.append(start[:p], 0 * start[p:]), scale)
    # A variance that starts at 0 would stay there.
    first = np.append(np.zeros(p), np.sqrt(np.maximum(start[p:] / scale.diagonal()[p:], 0.01)))
    with silenced(), recording():
        optimum = rescaled.fit(
            first,
            method=method.lower(),
            maxiter=check_count("maxiter", maxiter),
            disp=disp,
            skip_hessian=True,
            **_SETTINGS[method.lower()],
        )
    params = rescaled.params(optimum.params)
    if not np.isfinite(params).all():
        raise DataError(f"The optimiser {method!r} diverged. Use method='auto'.")
    shortfall = best.llf - model.loglike(params)
    if not shortfall < 1e-6:
        warn(
            f"The optimiser {method!r} stopped {shortfall:.3g} below the global maximum of the "
            "log-likelihood. method='auto' finds it."
        )
    return params, {"optimizer": method.lower(), "converged": bool(shortfall < 1e-6)}
