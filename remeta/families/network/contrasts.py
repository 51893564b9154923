"""A network from the differences between its arms."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...exceptions import DataError, name_trials
from ...inputs.columns import checked_variances, refuse
from ...messages import Message, Option
from ...record import record
from ...validation import check_variance, choose
from .arms import BuiltNetwork
from .names import CodedNames
from .rotation import Network

# A misfit below this share of a standard error changes nothing, whatever its cause.
_HARMLESS = 0.01
# One above this share is reported, even if rounding explains it.
_NOTABLE = 0.1
_MOST_DECIMALS = 6


def network_of_contrasts(
    trials: CodedNames,
    treatments: CodedNames,
    columns: dict[str, Array],
    missing: str,
    tolerance: float | None = None,
) -> BuiltNetwork:
    """Build a network from contrasts. `treatments` has each row's first, then each row's second.

    `columns` has ``effect``, ``var`` or ``se``, and perhaps ``baseline_var``, ``n1`` and ``n2``.
    """
    first, second = treatments.codes.reshape(2, -1)
    rows = pd.DataFrame(
        {"trial": trials.codes, "first": first, "second": second, **columns},
        trials.labels,
    )
    rows = _complete(
        rows.reindex(columns=[*rows, *{"baseline_var", "n1", "n2"} - {*rows}]), missing
    )
    given = {name: rows[name].to_numpy() for name in ("var", "se") if name in rows}
    rows["var"] = checked_variances(given, rows.index)
    rows["rounding"] = _rounding(rows["effect"].to_numpy(), *given.values())
    rows["tolerance"] = (
        np.nan if tolerance is None else check_variance(Option("tolerance"), tolerance)
    )
    rows = _distinct(_in_order(rows))
    kept, rows["trial"] = np.unique(rows["trial"], return_inverse=True)

    trial = rows["trial"].to_numpy()
    count = len(treatments.names)
    keys, arms = np.unique(trial * count + rows[["first", "second"]].to_numpy().T, False, True)
    arms = arms.reshape(2, -1)
    trial_of_arm, treatment = np.divmod(keys, count)
    participants = np.full(len(keys), np.nan)
    np.fmax.at(participants, arms, rows[["n1", "n2"]].to_numpy().T)
    score, pair_var = _reconstructed(rows, arms, np.bincount(trial_of_arm))
    return BuiltNetwork(Network(trial_of_arm, treatment, score, participants, pair_var), kept)


def _complete(rows: pd.DataFrame, missing: str) -> pd.DataFrame:
    lacking = rows[rows.columns.intersection(["effect", "var", "se"])].isna().any(axis=1).to_numpy()
    if choose("value for missing", missing, ("drop", "raise")) == "raise" or lacking.all():
        refuse(lacking, rows.index, "The effect or its variance is missing", "Fill them in.")
    if lacking.any():
        which = name_trials(rows.index[lacking])
        record("dropped", f"Dropped the contrasts with missing values in {which}.")
    infinite = np.isinf(rows["effect"].to_numpy())
    refuse(infinite & ~lacking, rows.index, "The effect is not finite", "Correct it.")
    return rows[~lacking].copy()


def _half_unit(values: Array) -> Array:
    """Return half of the last decimal place; 0 for a value that is not rounded."""
    half = np.zeros(len(values))
    for decimals in range(_MOST_DECIMALS, 0, -1):
        is_round = np.abs(values.round(decimals) - values) <= 1e-13 * np.abs(values)
        half[is_round] = 0.5 * 10.0**-decimals
    return half


def _rounding(effect: Array, precision: Array) -> Array:
    """Return how far rounding may have moved each effect, or the ratio whose logarithm it is."""
    half_unit = _half_unit(effect)
    beside = _half_unit(precision)
    # 0.5 beside a standard error of 0.123 is 0.500.
    half_unit = np.where(beside > 0, np.minimum(half_unit, beside), half_unit)
    ratio = np.exp(effect.clip(-10, 10))
    return np.where(half_unit > 0, half_unit, np.minimum(_half_unit(ratio), 0.005) / ratio)


def _in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each contrast with the lower code first, sorted."""
    turned = (rows["first"] > rows["second"]).to_numpy()
    for pair in (["first", "second"], ["n1", "n2"]):
        values = rows[pair].to_numpy()
        rows[pair] = np.where(turned[:, None], values[:, ::-1], values)
    rows["effect"] = np.where(turned, -rows["effect"], rows["effect"])
    return rows.sort_values(["trial", "first", "second"])


def _distinct(rows: pd.DataFrame) -> pd.DataFrame:
    pair = ["trial", "first", "second"]
    if (again := rows.duplicated([*pair, "effect", "var"]).to_numpy()).any():
        which = name_trials(rows.index[again])
        record("dropped", f"Contrasts that are given twice count once, in {which}.")
        rows = rows[~again]
    same = (rows["first"] == rows["second"]).to_numpy()
    alone = same & (rows["trial"].map(rows["trial"].value_counts()) == 1).to_numpy()
    if alone.any() and not alone.all():
        which = name_trials(rows.index[alone])
        record("dropped", f"Left out {which}: a comparison needs arms of two treatments.")
        rows = rows[~alone]
    if (twice := rows.duplicated(pair) | (rows["first"] == rows["second"])).any():
        raise DataError(
            f"One treatment has two arms in {name_trials(rows.index[twice])}, or a pair has two "
            "different contrasts. Contrasts cannot be merged: give the arms' own numbers, name "
            "the arms differently, or keep one outcome of each trial."
        )
    return rows.copy()


def _reconstructed(rows: pd.DataFrame, arms: Array, sizes: Array) -> tuple[Array, Array]:
    """Return the score of each arm, and the variance of each pair."""
    trial, effect, var = (rows[name].to_numpy() for name in ("trial", "effect", "var"))
    pairs = sizes * (sizes - 1) // 2
    whole = np.bincount(trial) == pairs
    # With every pair, this is least squares.
    totals = np.bincount(arms.ravel(), np.append(effect, -effect))
    score = totals / np.repeat(sizes, sizes)
    misfit = np.abs(effect - score[arms[0]] + score[arms[1]]) * whole[trial]
    _check_sums(rows, misfit, sizes[trial])
    pair_var = np.empty(pairs.sum())
    pair_var[np.repeat(whole, pairs)] = var[whole[trial]]
    for j in np.unique(trial[misfit > 1e-12 * np.sqrt(var)]):
        in_trial = trial == j
        score[sizes[:j].sum() :][: sizes[j]] = _weighted_scores(
            effect[in_trial], var[in_trial], int(sizes[j])
        )
    lacking = []
    for j in np.flatnonzero(~whole):
        in_trial = trial == j
        if (star := _against_one_arm(rows[in_trial], arms[:, in_trial])) is None:
            lacking.append(rows.index[in_trial][0])
            continue
        score[sizes[:j].sum() :][: sizes[j]], pair_var[pairs[:j].sum() :][: pairs[j]] = star
    if lacking:
        raise DataError(
            f"The contrasts of {name_trials(lacking)} share arms, and their covariance is not "
            "known. Give every pair of each trial's arms, or give the contrasts against one arm "
            "and that arm's own variance as ",
            Option("baseline_var"),
            ".",
        )
    return score, pair_var


def _weighted_scores(effect: Array, var: Array, size: int) -> Array:
    """Return the arms' scores from all pairs. The less precise pairs take more of the rounding."""
    effects, variances = np.zeros((2, size, size))
    effects[np.triu_indices(size, 1)] = effect
    variances[np.triu_indices(size, 1)] = var
    centring = np.eye(size) - 1 / size
    cov = -centring @ (variances + variances.T) @ centring / 2
    weights = -np.linalg.pinv(cov, 1e-12, hermitian=True)
    return cov @ (weights * (effects - effects.T)).sum(axis=1)


def _check_sums(rows: pd.DataFrame, misfit: Array, size: Array) -> None:
    trial = rows["trial"].to_numpy()
    se = np.sqrt(rows["var"].to_numpy())
    # A trailing zero makes one value look coarser than those beside it.
    rounding = rows["rounding"].groupby(trial).transform("median").to_numpy()
    # The misfit is the mean, over the m arms, of the sums around m − 2 triangles.
    explained = 3 * rounding * (size - 2) / size * (1 + 1e-9)
    tolerance = rows["tolerance"].to_numpy()
    if (
        wrong := misfit
        > np.where(np.isnan(tolerance), explained + _HARMLESS * se, tolerance + 1e-12)
    ).any():
        raise DataError(
            f"The contrasts of {name_trials(rows.index[wrong])} do not add up: A against B and B "
            "against C must give A against C, but for rounding. Check the signs, the order of the "
            "treatments, and that ratios are logarithms; or give the arms' own numbers. If each "
            "pair was standardised or adjusted by itself, allow for that with ",
            Option("tolerance", float(f"{1.1 * misfit.max():.2g}")),
            ".",
        )
    if (allowed := misfit > explained + _HARMLESS * se).any():
        record(
            "converted",
            f"The contrasts of {name_trials(rows.index[allowed])} were adjusted by up to "
            f"{misfit.max():.2g}, so that they add up.",
        )
    if (coarse := ~allowed & (misfit > _NOTABLE * se)).any():
        record(
            "converted",
            f"The contrasts of {name_trials(rows.index[coarse])} are rounded coarsely, and were "
            "adjusted so that they add up.",
        )


def _against_one_arm(rows: pd.DataFrame, arms: Array) -> tuple[Array, Array] | None:
    """Return scores and variances, if all contrasts share one arm whose variance is known."""
    arms = arms - arms.min()
    uses = np.bincount(arms.ravel())
    known = rows["baseline_var"].dropna().unique()
    if not uses.max() == len(rows) == len(uses) - 1 or not len(known):
        return None
    baseline = uses.argmax()
    var = rows["var"].to_numpy()
    refuse(
        (var <= known[0]) | (known[0] < 0) | (len(known) > 1),
        rows.index,
        Message(Option("baseline_var"), " does not fit"),
        "A trial has one value, which lies between 0 and the variance of each of its contrasts.",
    )
    other = arms.sum(axis=0) - baseline
    score = np.zeros(len(uses))
    score[other] = np.where(arms[0] == baseline, -1, 1) * rows["effect"].to_numpy()
    arm_var = np.full(len(uses), known[0])
    arm_var[other] = var - known[0]
    return score, np.add.outer(arm_var, arm_var)[np.triu_indices(len(uses), 1)]
