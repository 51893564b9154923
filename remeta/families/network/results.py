"""Results of a network."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, cast, get_args

import numpy as np
import pandas as pd
from scipy import special

from ...choices import Better, MethodName, PredictionName
from ...core.estimators import WeightedEstimate
from ...core.heterogeneity import q_pvalue
from ...core.normal.problem import Problem, WeightedFit
from ...core.numerics.design import DesignMatrix
from ...core.numerics.linalg import Array, quadratic
from ...core.posterior import Integral
from ...effect_sizes.transforms import Transform
from ...exceptions import DataError
from ...inference.analyses import infer_contrasts
from ...inference.base import Draws, Seed, quantile
from ...inference.table import lookup
from ...inputs.types import Vector
from ...messages import ForModels, Message, Option, Words
from ...results import text
from ...results.coefficients import coefficient_table
from ...results.credible import PriorChoice
from ...results.figures import with_limits
from ...results.prediction import back_transform
from ...results.presentation import ALPHA
from ...results.protocols.fit import Fit
from ...results.protocols.predictions import Predictions
from ...results.table import Table
from ...validation import check_alpha, check_count, choose
from . import consistency, ranks
from .evidence import NetworkEvidence
from .protocols import PROTOCOLS

if TYPE_CHECKING:
    from .model import NetworkMetaRegression


LeagueColumn = Literal[
    "estimate", "ci_lower", "ci_upper", "pi_lower", "pi_upper", "studies", "text"
]
At = Mapping[str, object] | None


class NetworkResults(NetworkEvidence):
    """Results of `NetworkMetaRegression`.

    Attributes
    ----------
    params : Series
        Each treatment against the reference, where the moderators are 0; the moderators; tau2.
    nobs : int
        The number of trials. `labels` and `weights` go by trial too.
    fittedvalues, resid, random_effects : Series
        For each two arms of each trial.
    df_resid : float
        Arms, less trials and coefficients.
    """

    _model_name = "Random-effects network"
    _protocols: ClassVar[tuple[type, ...]] = PROTOCOLS
    _rows = "Trials"
    _self_labelled = ("weights", "fittedvalues", "resid", "random_effects")

    def __init__(
        self,
        model: NetworkMetaRegression,
        estimate: WeightedEstimate,
        retvals: dict[str, Any] | None = None,
    ) -> None:
        estimate.no_permutation = "it shuffles single effects, and a network's come in trials"
        super().__init__(model, estimate, retvals)
        self.nobs = len(model._inputs.y)
        kind = "Common-effect" if self._is_common_effect else "Random-effects"
        self._model_name = f"{kind} network"

    @property
    def _title(self) -> str:
        return Fit(self).title

    @property
    def _moderated(self) -> bool:
        return self._p > len(self.model._studies.layout.coefficients)

    @property
    def labels(self) -> pd.Index:
        """The names of the trials."""
        return self.model._inputs.names

    @property
    def weights(self) -> Vector:
        """Each trial's weight: one over the total variance, summed over its rotated rows."""
        totals = np.bincount(self.model._studies.trial, self._weights())
        return cast(Vector, pd.Series(totals, self.model._studies.trials.names))

    def _of_pairs(self, of_arms: Array) -> Vector:
        network = self.model._units
        first, second = network.pairs
        names = np.array(self.model.treatments, dtype=object)[network.treatment]
        index = pd.MultiIndex.from_arrays(
            [self.model._studies.trials.names[network.trial[first]], names[first], names[second]],
            names=["study", "treatment", "versus"],
        )
        return cast(Vector, pd.Series(of_arms[first] - of_arms[second], index))

    @property
    def fittedvalues(self) -> Vector:
        """The network's estimate for each two arms of each trial."""
        network = self.model._units
        moderators = self.model._studies.trials.exog[network.trial, 1:]
        rows = self.model._studies.layout.rows(network.treatment, moderators)
        return self._of_pairs(rows @ self.fe_params)

    @property
    def resid(self) -> Vector:
        """The observed contrast of each two arms of each trial, less its fitted value."""
        observed = self._of_pairs(self.model._units.score)
        return cast(Vector, observed - np.asarray(self.fittedvalues))

    @property
    def random_effects(self) -> Vector:
        """The best prediction of each trial's true contrasts, less the fitted values."""
        rows = self.model._studies
        shrunk = self.tau2 * self._weights() * (rows.y - rows.exog @ self.fe_params)
        # The weights of each trial are orthogonal, with a squared length of 2.
        return self._of_pairs(rows.rotation.weights.T @ shrunk / 2)

    def _explained(self) -> float:
        if not self._moderated or self._estimate.is_ridge:
            return np.nan
        problem = self._estimate.problem
        design = DesignMatrix(
            self.exog[:, : len(self.model._studies.layout.coefficients)], self.model.var
        )
        before = self._estimate.estimator.fit(Problem.of(design, problem.effects, problem.var))
        return max(1 - self.tau2 / before.tau2[0], 0.0) if before.tau2[0] > 0 else np.nan

    @property
    def _comparable(self) -> tuple[Array, Array]:
        """The codes of each two treatments that the network can compare."""
        groups = self.model._studies.layout.groups
        first, second = np.nonzero(np.triu(groups[:, None] == groups, 1))
        return first, second

    def _each_pair(self, at: At) -> tuple[Array, Array, Array]:
        """Return the codes of each two treatments, and the row of the design that compares them."""
        first, second = self._comparable
        return first, second, self.model._contrasts(first, second, self.model._moderators_at(at))

    def _both_ways(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        """Return the square matrices of `columns` as a row for every ordered pair."""
        names = self.model.treatments
        apart = ~np.eye(len(names), dtype=bool)
        index = pd.MultiIndex.from_product([names, names], names=["treatment", "versus"])
        return pd.DataFrame(
            {k: matrix[apart] for k, matrix in columns.items()}, index[apart.ravel()]
        )

    def _square(self, upper: Array, lower: Array) -> Array:
        count = len(self.model.treatments)
        first, second = self._comparable
        matrix = np.where(np.eye(count), 0, np.nan)
        matrix[first, second] = upper
        matrix[second, first] = lower
        return matrix

    def comparisons(
        self,
        method: MethodName | None = None,
        alpha: float = ALPHA,
        transform: Transform | None = None,
        *,
        prediction: bool | PredictionName | None = None,
        at: At = None,
        reps: int | None = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Compare every treatment with every other.

        Parameters
        ----------
        method, alpha, transform, reps, seed
            As in `summary_frame`. ``method="wald"`` gives the limits of other programs.
        prediction : bool or {"integrated", "textbook"}, optional
            The interval for the true effect in a new trial, as in `plot_forest`. By default the
            integrated one; or if you name a `method`, the one that `get_prediction` gives with it.
        at : dict, optional
            Values of the moderators. Those that it lacks are averaged over the trials.

        Returns
        -------
        DataFrame
            Indexed by ``(treatment, versus)``: ``estimate``, ``ci_lower``, ``ci_upper``,
            ``pi_lower``, ``pi_upper``, and the ``studies`` that compare the two directly. A pair
            that no component joins has NaN.
        """
        fit = Fit(self)
        chosen = fit.interval_method(None) if method is None else lookup(method)
        alpha = check_alpha(self._presentation.level(alpha))
        rows = self._each_pair(at)[2]
        estimate = rows @ self.fe_params
        limits = {"ci": chosen.interval(self._estimate, rows, alpha, draws=Draws(reps, seed))}
        limits["pi"] = np.full_like(limits["ci"], np.nan)
        if new_trial := Predictions.of(fit).table_prediction(
            prediction, chosen, method is not None
        ):
            limits["pi"] = new_trial[0].predict(self._estimate, rows, alpha / 2)
        columns = {"estimate": self._square(estimate, -estimate)}
        for name, bounds in limits.items():
            lower, upper = bounds[:, :, 0]
            columns[f"{name}_lower"] = self._square(lower, -upper)
            columns[f"{name}_upper"] = self._square(upper, -lower)
        columns["studies"] = self.model._network.direct_trials(len(self.model.treatments))
        frame = back_transform(self._both_ways(columns), transform)
        frame.attrs.update(method=chosen.name, alpha=alpha, prediction=new_trial and new_trial[1])
        return frame

    def league_table(
        self,
        method: MethodName | None = None,
        alpha: float = ALPHA,
        transform: Transform | None = None,
        *,
        column: LeagueColumn = "estimate",
        at: At = None,
        seed: Seed = None,
        direct: bool = False,
    ) -> pd.DataFrame:
        """Return `comparisons` as a square: each row's treatment against each column's.

        Parameters
        ----------
        method, alpha, transform, at, seed
            As in `comparisons`.
        column : str
            One of its columns, or ``"text"`` for each estimate with its limits.
        direct : bool
            Whether the upper triangle has the direct estimates of `split`, in the place of the
            network's. They too are of the row against the column.

        Returns
        -------
        DataFrame
        """
        chosen = choose("column", column, get_args(LeagueColumn))
        predicts = chosen.startswith("pi")
        frame = self.comparisons(
            method, alpha, prediction=None if predicts else False, at=at, seed=seed
        )
        if direct:
            names = self.model.treatments
            upper = [names.index(row) < names.index(versus) for row, versus in frame.index]
            columns = ["estimate", "ci_lower", "ci_upper"]
            frame.loc[upper, columns] = self.split(alpha).loc[upper].iloc[:, :3].to_numpy()
            frame.loc[upper, ["pi_lower", "pi_upper"]] = np.nan
        scale = self.effect_scale.under(transform or False)
        if chosen == "text":
            limits = frame[["estimate", "ci_lower", "ci_upper"]].to_numpy()
            cells = pd.Series([with_limits(values, scale) for values in limits], frame.index)
            diagonal: object = ""
        else:
            cells = back_transform(frame, transform)[chosen]
            diagonal = 0 if chosen == "studies" else float(scale(0.0))
        names = self.model.treatments
        square = cells.unstack(fill_value=cast(Any, diagonal))  # noqa: PD010
        return square.loc[names, names]

    def ranking(
        self, better: Better | None = None, method: MethodName = "wald", *, at: At = None
    ) -> pd.DataFrame:
        """Rank the treatments by their P-scores (Rücker and Schwarzer 2015).

        A P-score is the mean certainty that a treatment is better than each of the others.

        Parameters
        ----------
        better : {"higher", "lower"}
            Which values of the outcome are good. By default the fit's own choice, or "higher".
        method : str
            Where the certainties are from. ``"integrated"`` gives the posterior's SUCRA.
        at : dict, optional
            As in `comparisons`.

        Returns
        -------
        DataFrame
            ``pscore``, by treatment, with the best first.
        """
        rows = self._sign(better) * self._each_pair(at)[2]
        tests = infer_contrasts(self._estimate, lookup(method), rows, 0.05, Draws(seed=0))
        doubt = tests.pvalue[:, 0] / 2
        certainty = np.where(tests.estimate[:, 0] > 0, 1 - doubt, doubt)
        names = pd.Index(self.model.treatments, name="treatment")
        scores = self._square(certainty, 1 - certainty).sum(axis=1) / (len(names) - 1)
        frame = pd.DataFrame({"pscore": scores}, names)
        return frame.sort_values("pscore", ascending=False, kind="stable")

    def _sign(self, better: Better | None) -> int:
        if self.model._studies.layout.groups.any():
            raise DataError(
                "Some treatments cannot be compared, so there are no ranks. Use comparisons()."
            )
        chosen = better or self._presentation.better or "higher"
        return 1 if choose("value for better", chosen, ("higher", "lower")) == "higher" else -1

    def rank_probabilities(
        self,
        better: Better | None = None,
        tau_prior: PriorChoice | None = None,
        *,
        at: At = None,
        reps: int = 100_000,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Return the probability of each rank, from independent draws of the posterior.

        Parameters
        ----------
        better, at
            As in `ranking`.
        tau_prior : frozen scipy.stats distribution, optional
            As in `posterior`. Without one, a fit that holds tau2 fixed keeps it so.
        reps, seed
            The number of draws, and their seed. The Monte Carlo error is below 0.5 / sqrt(reps).

        Returns
        -------
        DataFrame
            A row for each treatment, with the best first, and a column for each rank from 1.
        """
        names = pd.Index(self.model.treatments, name="treatment")
        codes = np.arange(len(names))
        rows = self.model._contrasts(codes, 0 * codes, self.model._moderators_at(at))
        integral: Integral | None = None
        if self._estimates_tau2 or tau_prior is not None:
            integral = self.posterior(tau_prior)._integral
        effects = ranks.draw_effects(
            self._estimate,
            integral,
            self._sign(better) * rows,
            check_count("reps", reps),
            Draws(seed=seed).generator(),
        )
        shares = ranks.shares(effects)
        frame = pd.DataFrame(shares, names, pd.Index(codes + 1, name="rank"))
        return frame.iloc[np.argsort(shares @ codes, kind="stable")]

    def q_decomposition(self) -> pd.DataFrame:
        """Split Cochran's Q into heterogeneity and inconsistency (Krahn et al. 2013).

        A design is a set of treatments. Both parts assume a common effect, so heterogeneity
        inflates the test between designs too.

        Returns
        -------
        DataFrame
            Rows ``total``, ``within`` and ``between`` designs; columns ``q``, ``df``, ``pvalue``.
        """
        units = self.model._units
        residuals = consistency.residuals(units, self.model._studies, units.designs())
        within, df = residuals.q, residuals.df
        between = max(self.q - within, 0) if self.df_resid > df else 0.0
        parts = {
            "total": (self.q, int(self.df_resid)),
            "within": (within, df),
            "between": (between, int(self.df_resid) - df),
        }
        rows = {name: (q, df, q_pvalue(q, df)) for name, (q, df) in parts.items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["q", "df", "pvalue"])

    def split(self, alpha: float = ALPHA, transform: Transform | None = None) -> pd.DataFrame:
        """Set the direct evidence on each pair against the rest of the network.

        The indirect estimate is calculated back from the network's and the direct one (König et
        al. 2013). All use the network's tau2, and have Wald limits.

        Parameters
        ----------
        alpha, transform
            As in `comparisons`.

        Returns
        -------
        DataFrame
            Indexed as `comparisons`: ``direct``, ``indirect`` and ``network``, each with its
            ``_lower`` and ``_upper`` limit; the ``pvalue`` of the difference of the first two; the
            direct ``share`` of the precision; the ``studies`` behind it; and whether the pair is
            ``splittable``. It is not if nothing connects the two but their own trials. What does
            not exist is NaN.
        """
        self._need_plain("The split")
        z = quantile(check_alpha(self._presentation.level(alpha)) / 2)
        network = self.model._network
        count = len(self.model.treatments)
        fit = WeightedFit(self._estimate.problem, self._estimate.between)
        turned = self._each_pair(None)[2] @ self._estimate.design.transform
        estimate = (turned @ fit.coef)[:, 0]
        var = quadratic(turned, fit.inverse)[:, 0]
        whole = consistency.Evidence(self._square(estimate, -estimate), self._square(var, var))
        direct = consistency.direct_evidence(self.model._units, count, float(fit.tau2[0]))
        indirect, share = consistency.indirect_evidence(whole, direct)
        splittable = network.splittable
        is_artefact = ~splittable & ~np.isnan(direct.var)
        indirect = consistency.Evidence(*np.where(is_artefact, np.nan, indirect))
        share[is_artefact] = 1
        scale = self.effect_scale.under(transform or False)
        columns = {}
        for name, evidence in {"direct": direct, "indirect": indirect, "network": whole}.items():
            limits = scale(evidence.estimate + np.multiply.outer([-z, z], np.sqrt(evidence.var)))
            columns[name] = scale(evidence.estimate)
            columns[f"{name}_lower"], columns[f"{name}_upper"] = np.sort(limits, axis=0)
        gap = np.abs(direct.estimate - indirect.estimate) / np.sqrt(direct.var + indirect.var)
        columns["pvalue"] = 2 * special.ndtr(-gap)
        columns |= {"share": share, "studies": network.direct_trials(count)}
        return self._both_ways({**columns, "splittable": splittable & ~np.isnan(gap)})

    def _on_heterogeneity(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        return super()._closing(alpha, method)

    def _closing(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        tables, notes = self._on_heterogeneity(alpha, method)
        if self._moderated or self.model.components:
            tables.insert(0, self._at_means(alpha, method))
        if self.df_resid and self._clusters is None:
            tables.append(self._q_table())
        layout = self.model._studies.layout
        if (better := self._presentation.better) and not layout.groups.any():
            scores = self.ranking()["pscore"]
            rows = [[str(name), text.formatted(score, ".3f")] for name, score in scores.items()]
            tables.append(Table(f"Ranking, if {better} is better", ["", "P-score"], rows))
        said = f"Each treatment is against {self.model.reference}"
        if layout.is_additive:
            said = "Each coefficient is what a component adds to a treatment"
        notes.insert(0, f"{said}, where the moderators are 0." if self._moderated else f"{said}.")
        if self._presentation.better is None:
            how = ForModels("ranking(better='lower')", Option("better", "lower"))
            notes.append(
                Message("For ranks, say which values of the outcome are good, as in ", how, ".")
            )
        return tables, notes

    def _at_means(self, alpha: float, method: str) -> Table:
        chosen = Fit(self).interval_method(method).name
        reference = self.model.reference
        scale = self.effect_scale
        frame = self.comparisons(chosen, alpha, scale.transform, prediction=False, seed=0)
        against = cast(pd.DataFrame, frame.xs(reference, level="versus"))
        title = f"Against {reference}" + ", at the moderators' means" * self._moderated
        return coefficient_table(title, against.dropna(subset="estimate"), "", alpha)

    def _q_table(self) -> Table:
        names = ("Total", "Within designs (heterogeneity)", "Between designs (inconsistency)")
        rows = [
            [name, text.number(q), text.fixed(df, 0), text.pvalue(pvalue)]
            for name, (q, df, pvalue) in zip(names, self.q_decomposition().to_numpy(), strict=True)
        ]
        if self.model.components:
            rows[2][0] = "Between designs (inconsistency, or no additivity)"
        return Table("Cochran's Q, under a common effect", ["", "Q", "df", "p"], rows)
