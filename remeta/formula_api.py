"""``remeta.from_formula``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypedDict, overload

from numpy.typing import ArrayLike

from .choices import Missing
from .exceptions import DataError
from .families.location_scale.model import LocationScaleMetaRegression
from .families.multilevel.model import MultilevelMetaRegression
from .families.multilevel.random import Terms
from .families.random_effects.model import RandomEffectsMetaRegression
from .inputs.studies import capture
from .inputs.types import Column, Covariance, Data, Environment
from .limits import MAX_BLOCK
from .penalties import PenaltyChoice

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _Shared(TypedDict, total=False):
    """The keywords that have no say in which model is built."""

    var: Column | None
    se: Column | None
    labels: Column | None
    subset: ArrayLike | None
    missing: Missing
    penalty: PenaltyChoice
    eval_env: Environment
    max_block: int
    study: str | None


@overload
def from_formula(
    formula: str, data: Data, *, random: None = None, cov: None = None, **shared: Unpack[_Shared]
) -> RandomEffectsMetaRegression: ...
@overload
def from_formula(
    formula: str,
    data: Data,
    *,
    random: Terms,
    cov: Covariance | None = None,
    **shared: Unpack[_Shared],
) -> MultilevelMetaRegression: ...
@overload
def from_formula(
    formula: str,
    data: Data,
    *,
    random: Terms | None = None,
    cov: Covariance,
    **shared: Unpack[_Shared],
) -> MultilevelMetaRegression: ...
@overload
def from_formula(
    formula: str, data: Data, *, scale: str, **shared: Unpack[_Shared]
) -> LocationScaleMetaRegression: ...
def from_formula(
    formula: str,
    data: Data,
    *,
    var: Column | None = None,
    se: Column | None = None,
    labels: Column | None = None,
    subset: ArrayLike | None = None,
    missing: Missing = "drop",
    penalty: PenaltyChoice = "reml",
    eval_env: Environment = 0,
    random: Terms | None = None,
    cov: Covariance | None = None,
    max_block: int = MAX_BLOCK,
    study: str | None = None,
    scale: str | None = None,
) -> RandomEffectsMetaRegression | MultilevelMetaRegression | LocationScaleMetaRegression:
    """Build a model from a formula: the multilevel one if `random` or `cov` is given.

    Parameters
    ----------
    formula : str
        A patsy formula, such as ``"logRR ~ type"``. It is evaluated as Python code.
    data : DataFrame or dict
        The studies. It is never changed.
    var, se : str or array_like
        The within-study variances or standard errors; exactly one of the two.
    labels : str or array_like, optional
        Names of the studies, for results, messages and plots; by default the index.
    subset : array_like, optional
        True or False for each row, or the index labels to keep.
    missing : {"drop", "raise"}
        What to do with incomplete rows. Dropping them warns and names them.
    penalty : str, Penalty or None
        The default for `fit`.
    eval_env : int or patsy.EvalEnvironment
        Where to look up names that are not columns; by default, in the caller.
    random, cov, max_block, study
        As in `MultilevelMetaRegression`.
    scale : str, optional
        Moderators of the between-study variance, for `LocationScaleMetaRegression`.

    Returns
    -------
    RandomEffectsMetaRegression, MultilevelMetaRegression or LocationScaleMetaRegression

    Examples
    --------
    >>> import remeta
    >>> data = remeta.datasets.load("meat")
    >>> res = remeta.from_formula("logRR ~ type", data, var="sigma2").fit(penalty="median")
    >>> round(res.tau2, 3)
    0.013
    """
    shared: dict[str, Any] = {
        "var": var,
        "se": se,
        "labels": labels,
        "subset": subset,
        "missing": missing,
        "penalty": penalty,
        "eval_env": capture(eval_env),
    }
    if random is None and cov is None:
        if study is not None:
            raise DataError("study goes with random= or cov=. To name the rows, use labels=.")
        if scale is not None:
            return LocationScaleMetaRegression.from_formula(formula, data, scale=scale, **shared)
        return RandomEffectsMetaRegression.from_formula(formula, data, **shared)
    if scale is not None:
        raise DataError(
            "scale is for independent effects. For a variance in each level of a factor, use "
            "Random('study', by='factor', structure='diag')."
        )
    return MultilevelMetaRegression.from_formula(
        formula, data, random=random, cov=cov, max_block=max_block, study=study, **shared
    )
