"""What the results of all models offer."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from ..choices import Averaging, MethodName, PredictionName
from ..effect_sizes.scale import TransformChoice
from ..effect_sizes.transforms import Transform
from ..exceptions import DataError, listing
from ..files import write_whole
from ..inference.base import Draws, Seed
from ..inputs.grid import At, Term
from ..inputs.types import Column, FilePath
from . import means
from .contents import SummaryContents
from .credible import CoefPriors, PriorChoice
from .fitted import Results
from .influence import ClusterInfluence, Influence
from .interop import Model
from .posterior import Posterior
from .prediction import back_transform
from .presentation import ALPHA
from .protocols.fit import Fit
from .protocols.posteriors import Posteriors
from .protocols.subsets import Subsets
from .summary import Summary, Summary2


class MetaRegressionResults(Results[Model]):
    """Estimates, tests, intervals, predictions and summaries.

    Attributes
    ----------
    params : ndarray or Series
        The coefficients, then any variance parameters.
    bse, tvalues, pvalues : ndarray or Series
        Wald inference, as in statsmodels.
    tau2 : float
        The variance of the true effects; 0 in a model of a common effect.
    llf : float
        ``model.loglike(params)``, with the penalty.
    df_resid : float
        Studies less coefficients.
    """

    def __repr__(self) -> str:
        return f"<{self.__class__.__name__}: {self.nobs} studies, {self.estimator}>"

    def get_influence(self, cluster: Column | None = None) -> Influence | ClusterInfluence:
        """Return the effect of leaving out each study or cluster, refitting as this fit did.

        Parameters
        ----------
        cluster : str or array_like, optional
            What to leave out at a time. By default a study; for a cluster-robust fit a cluster,
            and for a multilevel model all the rows of a study.

        Returns
        -------
        Influence or ClusterInfluence
        """
        return Subsets.of(Fit(self)).influence("get_influence", cluster)

    def posterior(
        self, tau_prior: PriorChoice | None = None, coef_prior: CoefPriors | None = None
    ) -> Posterior:
        """Integrate over tau2, under the reference prior or one of yours.

        The result depends on the fit's penalty only if that is a prior. Counts have a posterior
        too, and so has a multilevel model whose free parameters are variances.

        Parameters
        ----------
        tau_prior : frozen scipy.stats distribution or TauPrior, optional
            For tau, the standard deviation of the true effects, such as ``halfnorm(scale=0.5)``.
            The default is that of ``method="integrated"``: the fit's own, or the reference prior.
        coef_prior : dict, optional
            Normal priors by the names of coefficients, as in ``{"Intercept": norm(0, 1)}``, on the
            scale of the model. The others have a flat one.

        Returns
        -------
        Posterior
        """
        fit = Fit(self)
        Posteriors.of(fit).need_posterior(tau_prior is not None)
        return Posterior(fit, tau_prior, coef_prior)

    def joint_region(self, alpha: float = 0.05, points: int = 201) -> pd.DataFrame:
        """Return the confidence region for the mean effect and tau2, in the model that has one."""
        Fit(self).refuse("joint_region")

    def marginal_means(
        self,
        term: Term = None,
        *,
        at: At = None,
        weights: Averaging = "equal",
        method: MethodName | None = None,
        alpha: float = ALPHA,
        transform: Transform | None = None,
        prediction: bool | PredictionName | None = None,
        reps: int | None = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Return the mean effect at each level of a moderator, adjusted for the others.

        Parameters
        ----------
        term : str or list of str, optional
            One moderator or several, by their columns or as ``"a:b"``. None gives one overall mean.
        at : dict, optional
            One or more values for some moderators. Otherwise a number stands at its mean, or in
            `term` at its quartiles and extremes, and a factor takes all its levels.
        weights : {"equal", "proportional"}
            How the levels of the other factors are averaged: alike, or by their numbers of rows.
        method, alpha, transform, reps, seed
            As in `summary_frame`. The average is taken on the scale of the model.
        prediction : bool or {"integrated", "textbook"}, optional
            The interval for a new study's true effect, as in `plot_forest`. By default the one that
            plots show; or if you name a `method`, the one that `get_prediction` gives with it.

        Returns
        -------
        DataFrame
            By level: ``estimate``, ``ci_lower``, ``ci_upper``, ``pi_lower``, ``pi_upper``, and how
            many ``studies`` and ``effects`` have that level. Dependent effects count as one study.

        Examples
        --------
        >>> import remeta
        >>> meat = remeta.datasets.load("meat")
        >>> res = remeta.from_formula("logRR ~ type", meat, var="sigma2").fit()
        >>> res.marginal_means("type")["estimate"].round(3).to_dict()
        {'non-p': 0.095, 'p': 0.204}
        """
        fit = Fit(self)
        grid = means.grid_of(fit, term, at, weights, "marginal_means")
        frame = means.marginal_means(fit, grid, method, alpha, prediction, Draws(reps, seed))
        return back_transform(frame, transform)

    def pairwise_differences(
        self,
        term: Term,
        *,
        at: At = None,
        weights: Averaging = "equal",
        correction: str = "holm",
        method: MethodName | None = None,
        alpha: float = ALPHA,
        transform: Transform | None = None,
        reps: int | None = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Compare each two of the `marginal_means`.

        Parameters
        ----------
        term, at, weights, method, alpha, transform, reps, seed
            As in `marginal_means`.
        correction : str
            For the multiplicity of the tests: a method of statsmodels' ``multipletests``, such as
            ``"holm"``, ``"bonferroni"`` or ``"fdr_bh"``. The limits are not adjusted.

        Returns
        -------
        DataFrame
            By ``(level, versus)``, the first less the second: ``estimate``, ``se``, ``ci_lower``,
            ``ci_upper``, ``pvalue`` and ``pvalue_adjusted``.
        """
        fit = Fit(self)
        grid = means.grid_of(fit, term, at, weights, "pairwise_differences")
        return means.differences(fit, grid, method, alpha, correction, transform, Draws(reps, seed))

    def summary(
        self,
        method: MethodName | None = None,
        alpha: float = ALPHA,
        *,
        transform: TransformChoice = None,
        title: str | None = None,
        xname: Sequence[str] | None = None,
        yname: str | None = None,
        reps: int | None = None,
        seed: Seed = None,
    ) -> Summary:
        """Return the estimator, the Wald table, a small-sample table and the heterogeneity.

        Report the second table. The Wald one takes tau2 as known, and with few studies its limits
        are too narrow. Notes at the foot say what a method used, if not this fit's own penalty.

        Parameters
        ----------
        method : str, optional
            For the small-sample table: any method of `test`. By default the penalised likelihood
            ratio for likelihood fits and Knapp-Hartung for moment fits. Other fits have only their
            Wald table.
        alpha : float
            One minus the confidence level.
        transform : callable or False, optional
            A back-transform, such as ``numpy.exp``; by default that of `effect_scale`. False shows
            the model's scale.
        title : str, optional
            Replaces the first line.
        xname : list of str, optional
            Other names for the coefficients, in their order. A name for each of `params` serves
            too, but variances keep their own.
        yname : str, optional
            Another name for the response.
        reps, seed : int, optional
            The number of samples and their seed, for the resampling methods.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call ``as_html()``, ``as_latex()`` or ``as_csv()``.

        See Also
        --------
        summary_frame : One method's table as a DataFrame.

        Examples
        --------
        >>> import remeta
        >>> meat = remeta.datasets.load("meat")
        >>> res = remeta.from_formula("logRR ~ type", meat, var="sigma2").fit("median")
        >>> "Profile likelihood ratio" in str(res.summary())
        True
        >>> table = res.summary("integrated", xname=["Unprocessed", "Processed"]).tables[2]
        >>> [row[0] for row in table.data[1:]]
        ['Unprocessed', 'Processed']
        """
        xnames = self.model._studies.xnames
        if xname is not None and (
            isinstance(xname, str) or len(xname) not in (len(xnames), len(self.params))
        ):
            raise DataError(f"xname must be a list with a name for each of {listing(xnames, 20)}.")
        names = None if xname is None else dict(zip(xnames, map(str, xname), strict=False))
        coefficients = self._coefficients(method, alpha, Draws(reps, seed))
        contents = SummaryContents.of(Fit(self), coefficients, transform, names)
        return contents.summary(title=title, response=yname)

    def summary2(
        self,
        method: MethodName | None = None,
        alpha: float = ALPHA,
        *,
        reps: int | None = None,
        seed: Seed = None,
    ) -> Summary2:
        """Return `summary` as a ``statsmodels.iolib.summary2.Summary``, whose tables are frames."""
        coefficients = self._coefficients(method, alpha, Draws(reps, seed))
        return SummaryContents.of(Fit(self), coefficients).summary2()

    def save(self, fname: FilePath | BinaryIO, remove_data: bool = False) -> None:
        """Save to a file that `remeta.load` opens in this and every later release.

        Parameters
        ----------
        fname : path or binary file
            A file that exists is replaced.
        remove_data : bool
            Must be False; see `remove_data`.
        """
        if remove_data:
            self.remove_data()
        _save(self, fname)

    @classmethod
    def load(cls, fname: FilePath | BinaryIO) -> MetaRegressionResults:
        """Open a saved result; see `remeta.load`."""
        return load(fname)

    def _state(self) -> dict[str, Any]:
        """Plain data from which the model's ``_restore`` rebuilds this fit."""
        names = None if self._clusters is None else self._clusters.names
        return {
            "params": self.params.tolist(),
            "retvals": dict(self.mle_retvals),
            "cluster_names": names,
            "correction": self._clusters.correction if self._clusters else "CR2",
        }

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return copy.deepcopy(self.model, memo)._restore(self._state())._results

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.model._saved(self), "_results")


def _save(results: Results, fname: FilePath | BinaryIO) -> None:
    """Write results to a path or a binary file."""
    try:
        content = pickle.dumps(results.model._saved(results, for_file=True), protocol=4)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise DataError(
            f"This result cannot be saved: {error}. Define your penalty at the top of a module."
        ) from error
    if hasattr(fname, "write"):
        fname.write(content)
    else:
        write_whole(fname, content)


def load(fname: FilePath | BinaryIO) -> MetaRegressionResults:
    """Open results that were stored with ``res.save``.

    The file is a pickle, and a formula is Python code: open only files that you trust.

    Parameters
    ----------
    fname : path or binary file

    Returns
    -------
    results
    """
    content = fname.read() if hasattr(fname, "read") else Path(fname).expanduser().read_bytes()
    try:
        results = pickle.loads(content)
    except DataError:
        raise
    except (ImportError, AttributeError) as error:
        raise DataError(f"{fname} needs a class of yours. Define it first: {error}") from error
    except Exception as error:
        raise DataError(f"{fname} is not a saved remeta result, or is damaged: {error}") from error
    if not isinstance(results, MetaRegressionResults):
        raise DataError(f"{fname} holds a {type(results).__name__}, not a remeta result.")
    return results
