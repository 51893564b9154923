"""Refits on subsets of the studies: all but one, the first few, or a subgroup."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from .. import limits
from ..choices import MethodName
from ..core.estimate import Estimate, Hypothesis
from ..core.normal import screening
from ..core.normal.deletion import Membership
from ..core.numerics.linalg import Array
from ..effect_sizes.scale import Scale
from ..effect_sizes.transforms import Transform, is_ratio
from ..exceptions import DataError, listing
from ..inference.analyses import ContrastInference, check_batched, infer_contrasts
from ..inference.base import Draws, Seed
from ..inference.between_groups import averaged_over_tau, cochran_q
from ..inference.integrated import GivenTau, given_tau
from ..inference.table import METHODS, Method, lookup
from ..inputs.columns import rows_at
from ..inputs.types import Column, Constraints
from ..messages import Words
from ..progress import working
from ..record import record, warn
from ..results.fitted import Results
from ..results.hypotheses import HypothesisTest
from ..results.influence import Spread
from ..results.prediction import back_transform
from ..results.protocols.contrasts import Contrasts
from ..results.protocols.fit import Fit
from ..results.protocols.prose import Prose
from ..results.protocols.study_rows import StudyRows
from ..results.protocols.subsets import Subsets

_HEADINGS = {"leave_one_out": "Without", "cumulative": "Adding", "subgroups": "Subgroup"}
AVERAGED = "averaged over tau2"
NO_TAU2 = "common effect with a Wald interval: too few studies to estimate tau2"


def _refits(
    fit: Fit,
    what: str,
    keep: Membership,
    index: pd.Index,
    coefficient: Constraints | None,
    method: str,
    alpha: float,
    seed: Seed,
) -> pd.DataFrame:
    """Return a row for each subset, with the Wald standard error in ``wald_se``."""
    chosen = lookup(method)
    draws = Draws(seed=seed).frozen()
    chosen.check(fit.estimate, interval=True)
    check_batched(fit.estimator, chosen)
    contrast, name = Contrasts.of(fit).contrast(coefficient)
    null = Contrasts.of(fit).no_effect(contrast.rows[0])
    names = [*ContrastInference._fields, *Spread._fields, "wald_se"]
    values = np.full((len(names), len(index)), np.nan)

    def against_null(refit: Estimate, how: Method) -> ContrastInference:
        inference = infer_contrasts(refit, how, contrast.rows, alpha, draws)
        if np.isnan(null):
            return inference._replace(pvalue=np.full_like(inference.pvalue, np.nan))
        if null:
            test = how.test(refit, Hypothesis.single(contrast.rows[0], null), draws=draws)
            return inference._replace(pvalue=test.pvalue[None])
        return inference

    def column(refit: Estimate, spread: Spread, how: Method) -> Array:
        inference = against_null(refit, how)
        return np.vstack([*inference, *spread, refit.contrast(contrast.rows)[1]])

    subsets = Subsets.of(fit)
    subsets.contrast = contrast.rows[0]
    status = np.zeros(len(index), dtype=np.int8)
    with working(what):
        for at, refit, spread in subsets.each(what, keep, status, spare=chosen.name != "wald"):
            values[:, at] = column(refit, spread, chosen)
    few = np.flatnonzero(status == screening.TOO_FEW)
    second = np.zeros(len(few), dtype=np.int8)
    for at, refit, spread in subsets.each(what, lambda i, j: keep(i, few[j]), second, common=True):
        values[:, few[at]] = column(refit, spread, METHODS["wald"])
    frame = pd.DataFrame(values.T, index=index, columns=names).astype({"nobs": "Int64"})
    words = np.array(screening.STATUS, dtype=object)
    reasons = words[status]
    reasons[few] = np.where(second == screening.OK, NO_TAU2, words[second])
    frame["status"] = reasons
    whole = against_null(fit.estimate, chosen)._asdict()
    overall = {key: value.item() for key, value in whole.items()} | {
        "tau2": fit.results.tau2,
        "i2": fit.results.i2,
    }
    frame.attrs.update(
        coefficient=name, method=chosen.name, alpha=alpha, overall=overall, heading=_HEADINGS[what]
    )
    frame.attrs.update(wording=Prose.of(fit).analysis(chosen))
    return frame


def _finished(fit: Fit, frame: pd.DataFrame, transform: Transform | None) -> pd.DataFrame:
    overall = back_transform(pd.DataFrame([frame.attrs["overall"]]), transform).iloc[0].to_dict()
    frame = back_transform(frame.drop(columns="wald_se"), transform)
    # A plot of the table follows the fit's own plots. A slope has no name and no sides.
    scale = fit.scale.for_coefficients(fit.studies.exog).under(transform)
    frame.attrs.update(
        overall=overall,
        scale=transform and ("ratio" if is_ratio(transform) else "other"),
        effect_scale=(Scale(transform=scale.transform) if fit.has_moderators else scale).to_dict(),
        response=frame.attrs["coefficient"] if fit.has_moderators else fit.studies.yname,
        favours=None if fit.has_moderators else fit.presentation.favours,
    )
    return frame


def leave_one_out(
    res: Results,
    coefficient: Constraints | None = None,
    *,
    method: MethodName = "wald",
    alpha: float = 0.05,
    transform: Transform | None = None,
    seed: Seed = None,
    cluster: Column | None = None,
) -> pd.DataFrame:
    """Refit without each study in turn, by the fit's own estimator.

    Parameters
    ----------
    res : RandomEffectsResults
    coefficient : str, optional
        The coefficient or contrast to follow; by default the last coefficient.
    method, alpha, seed
        For p-values and intervals, as in ``res.conf_int``.
    transform : callable, optional
        A monotone back-transform for estimates and limits.
    cluster : str or array_like, optional
        What to leave out at a time. By default a study; for a cluster-robust fit a cluster, and for
        a multilevel model all the rows of a study.

    Returns
    -------
    DataFrame
        Indexed by the study left out: ``estimate``, ``se``, ``pvalue``, ``ci_lower``,
        ``ci_upper``, ``tau2``, ``q``, ``i2``, ``nobs`` and ``status``. Where the remaining studies
        cannot be fitted, the row is NaN and ``status`` says why.
    """
    fit = Fit.of(res, "leave_one_out")
    codes, names, _ = StudyRows.of(fit).units(cluster)
    index = pd.Index(names)
    frame = _refits(
        fit, "leave_one_out", lambda i, j: codes[i] != j, index, coefficient, method, alpha, seed
    )
    if (failed := frame["estimate"].isna().to_numpy()).any():
        warn(
            f"There is no fit without {rows_at(failed, index)}: {frame['status'][failed].iloc[0]}."
        )
    return _finished(fit, frame, transform)


def cumulative(
    res: Results,
    order: Column | None = None,
    coefficient: Constraints | None = None,
    *,
    method: MethodName = "wald",
    alpha: float = 0.05,
    transform: Transform | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Add the studies one at a time, refitting by the fit's own estimator.

    Parameters
    ----------
    res : RandomEffectsResults
    order : str or array_like, optional
        A column, or a value for each study, to sort by, such as the year. Ties keep their order.
        By default the order of the rows.
    coefficient, method, alpha, transform, seed
        As in `leave_one_out`.

    Returns
    -------
    DataFrame
        As from `leave_one_out`, indexed by the study added.
    """
    fit = Fit.of(res, "cumulative")
    codes, names, _ = StudyRows.of(fit).units()
    # A cluster comes in with its first row.
    sequence = pd.unique(codes[fit.studies.order(order)])
    step = np.argsort(sequence)[codes]
    index = pd.Index(names)[sequence]
    return _finished(
        fit,
        _refits(
            fit, "cumulative", lambda i, j: step[i] <= j, index, coefficient, method, alpha, seed
        ),
        transform,
    )


def check_groups(count: int, what: Words) -> None:
    """Refuse more groups than anyone can mean."""
    if count > limits.MAX_GROUPS:
        raise DataError(
            what,
            f" has {count:,} levels, and the limit is {limits.MAX_GROUPS:,} "
            "(remeta.limits.MAX_GROUPS). Choose a column with fewer, or make it a moderator or a "
            "random term.",
        )


def grouping(fit: Fit, by: Column) -> tuple[Array, pd.Index]:
    """Each study's subgroup as a code, and the subgroups: in order, for categories and numbers."""
    column = fit.studies.complete_column(by, "by")
    ordered = isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_numeric_dtype(column)
    codes, levels = pd.factorize(column, sort=ordered)
    check_groups(len(levels), "by")
    return codes, pd.Index(np.asarray(levels), name=column.name)


def subgroups(
    res: Results,
    by: Column,
    coefficient: Constraints | None = None,
    *,
    method: MethodName = "wald",
    alpha: float = 0.05,
    transform: Transform | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Fit each subgroup by itself, with its own tau2, and test whether they differ.

    The test is Cochran's Q on the subgroups' estimates and Wald standard errors. With
    ``method="integrated"``, its p-value is averaged over each subgroup's posterior of tau2. For a
    small-sample test with one tau2, make `by` a moderator and use ``res.test``.

    Parameters
    ----------
    res : RandomEffectsResults
    by : str or array_like
        A column, or a value for each study.
    coefficient, method, alpha, transform, seed
        As in `leave_one_out`.

    Returns
    -------
    DataFrame
        As from `leave_one_out`, indexed by subgroup. The test is in ``attrs["test"]``, and its
        p-value in the column ``pvalue_difference``.
    """
    fit = Fit.of(res, "subgroups")
    fit.need("subsets", "subgroups")
    frame = each_subgroup(fit, by, coefficient, method, alpha, seed)
    if "test" not in frame.attrs:
        raise DataError(
            "Fewer than two subgroups can be fitted: "
            f"{frame['status'][frame['estimate'].isna()].iloc[0]}. If by is also a moderator, "
            "take it out of the formula."
        )
    codes = grouping(fit, by)[0]
    shown = ["estimate", "ci_lower", "ci_upper"]
    scale = Scale().under(transform)
    frame[shown] = np.array(
        [
            scale.at_own_size(values, fit.model.var[codes == j])
            for j, values in enumerate(frame[shown].to_numpy())
        ]
    )
    return _finished(fit, frame, transform)


def each_subgroup(
    fit: Fit, by: Column, coefficient: Constraints | None, method: str, alpha: float, seed: Seed
) -> pd.DataFrame:
    """Return the table of `subgroups` on the model's scale, with the test if two have a fit."""
    codes, levels = grouping(fit, by)
    if not Subsets.of(fit).separates(codes):
        raise DataError(
            "subgroups needs independent subgroups, but these effects are in clusters that a "
            "comparison must allow for. Make by a moderator, and test that."
        )
    if len(levels) < 2:
        raise DataError("by has one value for all studies. It needs at least two.")
    frame = _refits(
        fit, "subgroups", lambda i, j: codes[i] == j, levels, coefficient, method, alpha, seed
    )
    fitted = frame["estimate"].notna().to_numpy()
    if fitted.sum() < 2:
        return frame
    if not fitted.all():
        reason = frame["status"][~fitted].iloc[0]
        record("dropped", f"The test of subgroups leaves out {listing(levels[~fitted])}: {reason}.")
    estimates, errors = frame.loc[fitted, ["estimate", "wald_se"]].to_numpy().T
    without = list(levels[~fitted])
    if frame.attrs["method"] == "integrated":
        groups = _given_tau(
            fit, codes, Contrasts.of(fit).contrast(coefficient)[0].rows[0], len(levels)
        )
        posteriors = [
            groups.get(int(j)) or GivenTau.without_tau(estimate, error**2, fit.estimate.tau_prior)
            for j, estimate, error in zip(np.flatnonzero(fitted), estimates, errors, strict=True)
        ]
        test = between_subgroups(averaged_over_tau(posteriors), len(posteriors), without, AVERAGED)
    else:
        test = between_subgroups(cochran_q(estimates, errors**2).item(), len(errors), without)
    if fit.family.estimands:
        # Such a fit has several effects, and the test is of one.
        test = replace(test, hypothesis=f"{test.hypothesis}, for {frame.attrs['coefficient']}")
    frame.insert(len(frame.columns) - 1, "pvalue_difference", test.pvalue)
    frame.attrs["test"] = test
    return frame


def _given_tau(fit: Fit, codes: Array, row: Array, count: int) -> dict[int, GivenTau | None]:
    """Return the posterior of each subgroup that has a tau2 of its own."""
    status = np.zeros(count, dtype=np.int8)
    refits = Subsets.of(fit).each("subgroups", lambda i, j: codes[i] == j, status, spare=1)
    return {
        int(j): posterior
        for at, refit, _ in refits
        for j, posterior in zip(at, given_tau(refit, row), strict=True)
    }


def between_subgroups(
    q: float, count: int, without: Sequence[object] = (), how: str = ""
) -> HypothesisTest:
    """Return the test of a Q on `count` subgroups. It is `without` those that have no estimate."""
    hypothesis = f"equal subgroups, without {listing(without)}" if without else "equal subgroups"
    method = f"Q between subgroups, {how}" if how else "Q between subgroups"
    pvalue = float(special.chdtrc(count - 1, q))
    return HypothesisTest(q, pvalue, count - 1, "chi2", hypothesis, method)
