"""Apply estimators and methods to simulated data, and sum up how they did."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..batch.parallel import run_tasks
from ..choices import Alternative, MethodName
from ..core.estimate import Estimate, Hypothesis
from ..core.estimators import short_name
from ..core.normal.screening import fit_each
from ..core.numerics import design as engine
from ..core.numerics.batches import blocks
from ..core.numerics.linalg import Array
from ..core.sampler import Sampler
from ..exceptions import DataError
from ..family import FAMILIES
from ..inference.analyses import USUAL, AnalysisChoice, as_analysis, check_batched
from ..inference.base import Draws, Seed, as_alternative
from ..inference.table import METHODS, lookup, tail_of
from ..record import warn
from ..validation import check_count
from .designs import Design, Sample

# The size of a task. Changing it would change the results of seeded simulations.
_NUMBERS = 32_768
_MOST_REPS = 2000
# Where profile limits are slow, coverage comes from the test, and the width from some samples.
_WIDTH_EVERY = 20
_LEAST_INTEGRALS = 10
SimulatedAnalyses: TypeAlias = MethodName | Sequence[AnalysisChoice | tuple[str, MethodName]]
_COLUMNS = ("estimate", "tau2", "ci_lower", "ci_upper", "pvalue_true", "pvalue_null")
_PREDICTION = ("pi_lower", "pi_upper")


@dataclass(frozen=True)
class SimulationPlan:
    """What to do with each sample. `pairs` holds (estimator or model's name, method's name)."""

    pairs: list[tuple[Any, str]]
    row: Array | int = -1
    alpha: float = 0.05
    alternative: str = "two-sided"
    null: float = 0.0
    tests: bool = True
    inner_reps: int | None = None
    # Whether to predict the true effect of a new study, with average moderators.
    predicts: bool = False
    # Whether a costly model's integrals are taken for only some of the samples.
    thrifty: bool = False

    @staticmethod
    def read(methods: Any, default: Any = "reml") -> list[tuple[Any, str]]:
        """Read a user's list of methods."""
        pairs: list[tuple[Any, str]] = []
        specs: Sequence[Any] = [methods] if isinstance(methods, str) else methods
        for spec in specs:
            if (
                isinstance(spec, tuple | list)
                and len(spec) == 2
                and spec[0] in list(_other_models())
            ):
                pair = spec[0], lookup(spec[1]).name
            else:
                estimator, method = as_analysis(spec, default)
                check_batched(estimator, method)
                pair = estimator, method.name
            if pair not in pairs:
                pairs.append(pair)
        if not pairs:
            raise DataError("Name at least one method.")
        return pairs

    def contrast(self, design: Design | Sampler) -> Array:
        """Return the weights of the coefficients in the quantity under study."""
        p = len(design.beta)
        if isinstance(self.row, np.ndarray):
            return self.row
        if not isinstance(self.row, int | np.integer) or not -p <= self.row < p:
            raise DataError(
                f"coefficient must be a position among {p} coefficient(s), not {self.row!r}."
            )
        return np.eye(p)[self.row]

    def apply(self, design: Design | Sampler, n: int, seed: tuple[int, int]) -> Array:
        """Draw n samples and analyse them: (pairs, columns, n)."""
        rng = np.random.default_rng(seed)
        sample = design.draw(rng, n)
        row = self.contrast(design)
        basis = engine.DesignMatrix(design.exog)
        draws = Draws(self.inner_reps, rng).frozen()
        values = np.full((len(self.pairs), len(_COLUMNS + _PREDICTION), n), np.nan)
        fits: dict[int, list[tuple[Array, Estimate]]] = {}
        estimators = [estimator for estimator, _ in self.pairs]
        for out, (estimator, name) in zip(values, self.pairs, strict=True):
            key = estimators.index(estimator)
            method = METHODS[name]
            if key not in fits:
                fits[key] = list(
                    design.fits(estimator, sample)
                    if isinstance(design, Sampler)
                    else _fit(estimator, basis, sample)
                )
            for at, fit in fits[key]:
                out[0, at] = row @ fit.params
                out[1, at] = fit.tau2
                costly = isinstance(design, Sampler) and design.costly
                if costly and method.prediction and self.thrifty:
                    few = np.arange(len(at))[:: min(_WIDTH_EVERY, len(at) // _LEAST_INTEGRALS + 1)]
                    at, fit = at[few], fit.take(few)
                if costly and method.scale is None and method.prediction is None:
                    out[4, at] = method.test(fit, Hypothesis.single(row, row @ design.beta)).pvalue
                    few = np.arange(len(at))[::_WIDTH_EVERY]
                    out[2:4, at[few]] = method.interval(fit.take(few), row[None], self.alpha)[:, 0]
                elif method.limits is not None or not self.tests:
                    out[2:4, at] = method.interval(
                        fit, row[None], self.alpha, self.alternative, draws
                    )[:, 0]
                if self.predicts and isinstance(design, Sampler):
                    out[6:, at] = method.predict(fit, design.new_study(row)[None], self.alpha / 2)[
                        :, 0
                    ]
                for j, value in enumerate(
                    (float(row @ design.beta), self.null) if self.tests else ()
                ):
                    out[4 + j, at] = method.test(
                        fit, Hypothesis.single(row, value), self.alternative, draws
                    ).pvalue
        return values

    def execute(
        self,
        designs: Sequence[Design | Sampler],
        reps: int,
        seed: Seed,
        n_jobs: int | None,
        progress: bool | None,
    ) -> Iterator[tuple[Any, list[tuple[dict[str, Any], pd.DataFrame]]]]:
        """Yield each design with, for each pair, its names and its replicates."""
        tail_of(self.alpha, self.alternative)
        reps = check_count("reps", reps, 2)
        root = Draws(seed=seed).frozen().generator().integers(2**63)
        # Each block has its own stream, so the draws do not depend on who makes them.
        # Scenarios share those streams, which sharpens comparisons between them.
        parts = [
            blocks(reps, max(1, min(_NUMBERS // len(design.exog), _MOST_REPS)))
            for design in designs
        ]
        tasks = [
            (design, part.stop - part.start, (root, j))
            for design, slices in zip(designs, parts, strict=True)
            for j, part in enumerate(slices)
        ]
        done = run_tasks(self.apply, tasks, len(tasks), n_jobs, progress)
        names = [
            {"estimator": e if isinstance(e, str) else short_name(e), "method": m}
            for e, m in self.pairs
        ]
        for design, slices in zip(designs, parts, strict=True):
            replicates = np.concatenate([next(done) for _ in slices], axis=-1)
            yield (
                design,
                list(
                    zip(
                        names,
                        (pd.DataFrame(a.T, columns=_COLUMNS + _PREDICTION) for a in replicates),
                        strict=True,
                    )
                ),
            )
        next(done, None)


def _fit(
    estimator: Any, basis: engine.DesignMatrix, sample: Sample
) -> Iterator[tuple[Array, Estimate]]:
    n = sample.y.shape[1]
    if isinstance(estimator, str):
        yield np.arange(n), _other_models()[estimator](basis, sample)
        return
    var = np.ascontiguousarray(np.broadcast_to(sample.var, sample.y.shape))
    yield from fit_each(basis, sample.y, var, estimator, np.zeros(n, dtype=np.int8))


def _other_models() -> dict[str, Callable[[engine.DesignMatrix, Sample], Estimate]]:
    """Return the fits that families offer in the place of an estimator, by name."""
    return {
        name: fit for family in FAMILIES.values() for name, fit in family.simulated_fits.items()
    }


def summarize(frame: pd.DataFrame, truth: float, tau2: float, alpha: float) -> dict[str, float]:
    """Return the measures of performance, each mean with its Monte Carlo error."""
    fitted = frame.dropna(subset="estimate")
    if len(fitted) < len(frame):
        warn(
            f"{len(frame) - len(fitted)} of {len(frame)} replicates could not be fitted and "
            "are left out."
        )
    error = fitted["estimate"] - truth
    width = fitted["ci_upper"] - fitted["ci_lower"]

    def share(event: pd.Series, basis: str) -> pd.Series:
        return event.astype(float).where(fitted[basis].notna())

    measures = {
        "bias": error,
        "mse": error**2,
        "tau2_bias": fitted["tau2"] - tau2,
        "tau2_mse": (fitted["tau2"] - tau2) ** 2,
        "underestimation": (fitted["tau2"] < tau2).astype(float),
        "coverage": share(
            (fitted["ci_lower"] <= truth) & (truth <= fitted["ci_upper"]), "ci_lower"
        ),
        "size": share(fitted["pvalue_true"] <= alpha, "pvalue_true"),
        "power": share(fitted["pvalue_null"] <= alpha, "pvalue_null"),
        "mean_width": width,
    }
    summary = {"reps": len(fitted), **{name: values.mean() for name, values in measures.items()}}
    summary["median_width"] = width.median() if width.notna().any() else np.nan
    with np.errstate(invalid="ignore"):
        return {
            **summary,
            **{f"{name}_mc_error": values.sem() for name, values in measures.items()},
        }


def _designs(designs: Any) -> list[Design]:
    listed = list(designs) if np.iterable(designs) else [designs]
    if not listed or not all(isinstance(design, Design) for design in listed):
        raise DataError(
            "Give a design from remeta.simulation, or a list of them. For a fit, use "
            "FittedModel(res)."
        )
    return listed


def run(
    designs: Design | Iterable[Design],
    methods: SimulatedAnalyses = USUAL,
    *,
    reps: int = 10_000,
    seed: Seed = None,
    coefficient: int = -1,
    null: float = 0.0,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    inner_reps: int | None = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Simulate each design, and measure each method on the same samples.

    Parameters
    ----------
    designs : Design or list of Design
    methods : list
        Pairs of an estimator (as in `fit_many`) and a method. The estimator may also be
        ``"bivariate"``, ``"bivariate-jacobian"`` or ``"stabilized"``. A method alone uses REML.
    reps : int
        Replicates of each design.
    seed : int or Generator, optional
        Results depend on it, but not on `n_jobs` or the backend.
    coefficient : int
        The position of the coefficient under study; by default the last.
    null : float
        The value that is tested for ``power``. ``size`` tests the true value.
    alpha, alternative
        For the intervals and tests.
    inner_reps : int, optional
        Samples within each replicate, for the methods that resample.
    n_jobs, progress
        As in `fit_many`.

    Returns
    -------
    DataFrame
        A row for each design and method: the design's settings, ``estimator``, ``method``,
        ``reps``, ``bias``, ``mse``, ``tau2_bias``, ``tau2_mse``, ``underestimation`` (of tau2),
        ``coverage``, ``size``, ``power``, ``mean_width`` and ``median_width``. Each but the last
        has its Monte Carlo error in a column that ends in ``_mc_error``.
    """
    plan = SimulationPlan(
        SimulationPlan.read(methods),
        coefficient,
        alpha,
        as_alternative(alternative),
        null,
        True,
        inner_reps,
    )
    rows = []
    for design, results in plan.execute(_designs(designs), reps, seed, n_jobs, progress):
        truth = float(plan.contrast(design) @ design.beta)
        scenario = {"design": type(design).__name__, "k": len(design.exog), **design.settings}
        rows += [
            {**scenario, **names, **summarize(frame, truth, design.tau2, alpha)}
            for names, frame in results
        ]
    table = pd.DataFrame(rows)
    table.attrs["alpha"] = alpha
    return table


def replicates(
    design: Design,
    methods: SimulatedAnalyses = USUAL,
    *,
    reps: int = 10_000,
    seed: Seed = None,
    coefficient: int = -1,
    null: float = 0.0,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    inner_reps: int | None = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Return the single results that `run` sums up, for one design. The arguments are the same.

    Returns
    -------
    DataFrame
        Indexed by replicate: ``estimator``, ``method``, ``estimate``, ``tau2``, ``ci_lower``,
        ``ci_upper``, and the p-values for the true and the null value, ``pvalue_true`` and
        ``pvalue_null``.
    """
    plan = SimulationPlan(
        SimulationPlan.read(methods),
        coefficient,
        alpha,
        as_alternative(alternative),
        null,
        True,
        inner_reps,
    )
    ((_, results),) = plan.execute(_designs([design]), reps, seed, n_jobs, progress)
    whole = pd.concat(frame.assign(**names) for names, frame in results)
    return whole[["estimator", "method", *_COLUMNS]].rename_axis("replicate")
