"""Where the evidence of a fitted network comes from, and whether it agrees."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from ...core.heterogeneity import q_pvalue
from ...core.numerics.linalg import Array
from ...exceptions import DataError
from ...inputs.types import Column
from ...messages import Option
from ...results.hypotheses import HypothesisTest
from ...results.protocols.fit import Fit
from ...validation import choose
from ..random_effects.results import RandomEffectsResults
from . import consistency, funnel, tables
from .contributions import Edges
from .names import position_of

if TYPE_CHECKING:
    from .model import NetworkMetaRegression


class NetworkEvidence(RandomEffectsResults):
    """The methods of `NetworkResults` that describe and check its evidence."""

    model: NetworkMetaRegression

    def _need_plain(self, what: str) -> None:
        if self._moderated or self._clusters is not None or self.model.components:
            raise DataError(
                f"{what} is for independent trials without moderators or components. Refit without "
                "those, or use q_decomposition()."
            )

    def inconsistency_test(self) -> HypothesisTest:
        """Test for an interaction of design and treatment, under random effects.

        Q between designs is weighted with DerSimonian and Laird's tau2 from within designs, as in
        netmeta. So heterogeneity does not inflate it, and inconsistency does not hide in tau2.

        Returns
        -------
        HypothesisTest
            Its p-value is NaN if the network has no loop of different designs.
        """
        Fit(self).need_independence("The design-by-treatment test")
        q, df, tau2 = consistency.design_by_treatment(self.model._units, self.model._studies)
        note = f"tau2 within designs is {tau2:.4g}."
        return _chi_square(q, df, "consistency", "design by treatment", note)

    def q_by_design(self) -> pd.DataFrame:
        """Return each design's part of Cochran's Q, under a common effect.

        Returns
        -------
        DataFrame
            By design, such as ``"A:B"``: its ``studies``; ``q``, ``df`` and ``pvalue`` within it;
            and ``q_between``, its part of the Q between designs.
        """
        if self._moderated:
            raise DataError(
                "Q by design is for a network without moderators. Use q_decomposition()."
            )
        units, rows = self.model._units, self.model._studies
        designs = units.designs()
        of_row = designs[rows.trial]
        within = np.bincount(of_row, consistency.residuals(units, rows, designs).squares)
        total = np.bincount(
            of_row, (rows.y - rows.exog @ self._common_effects()) ** 2 / self.model.var
        )
        first = np.unique(designs, return_index=True)[1]
        df = np.bincount(of_row) - (units.sizes[first] - 1)
        names = np.array(self.model.treatments, dtype=object)[units.treatment]
        frame = pd.DataFrame(
            {
                "studies": np.bincount(self.model._network.designs()),
                "q": np.where(df > 0, within, 0),
                "df": df,
                "pvalue": [*map(q_pvalue, within, df)],
                "q_between": np.maximum(total - within, 0),
            },
            pd.Index([":".join(sorted(names[units.trial == j])) for j in first], name="design"),
        )
        return frame.sort_index()

    def _common_effects(self) -> Array:
        root = self.model.var**-0.5
        return np.linalg.lstsq(self.exog * root[:, None], self.endog * root, rcond=None)[0]

    def additivity_test(self) -> HypothesisTest:
        """Test whether treatments are the sums of their components, by the rise in Cochran's Q.

        Returns
        -------
        HypothesisTest
            Its p-value is NaN if the components have as many coefficients as the treatments would.
        """
        if not self.model.components:
            raise DataError("This network has no components. Use ", Option("components", "+"), ".")
        units = self.model._units
        free = consistency.residuals(units, self.model._studies, np.zeros(len(units.sizes), int))
        rise = max(self.q - free.q, 0.0)
        return _chi_square(rise, int(self.df_resid) - free.df, "additivity", "difference in Q")

    def contributions(
        self, by: Literal["comparison", "study"] = "comparison", *, versus: str | None = None
    ) -> pd.DataFrame:
        """Return the share that each direct comparison has in each estimate of the network.

        The shares are those of a random walk on the flow of evidence (Davies et al. 2022), with the
        fit's own tau2.

        Parameters
        ----------
        by : {"comparison", "study"}
            With ``"study"``, the trials of a comparison divide its share by their weights.
        versus : str, optional
            Return only the estimates against this treatment.

        Returns
        -------
        DataFrame
            A row for each pair of treatments, named ``"a:b"`` in sorted order. It adds up to 1.
        """
        self._need_plain("The table of contributions")
        treatments = self.model.treatments
        pairs = list(combinations(sorted(range(len(treatments)), key=treatments.__getitem__), 2))
        if versus is not None:
            code = position_of(versus, treatments, "versus")
            pairs = [pair for pair in pairs if code in pair]
        edges = Edges.of(self.model._units, self.model._studies, self.tau2)
        shares = edges.contributions(np.array(pairs))
        rows, columns = (
            pd.Index([tables.pair_name(treatments[a], treatments[b]) for a, b in of], name=name)
            for of, name in ((pairs, "estimate"), (edges.ends.T.tolist(), "comparison"))
        )
        if choose("value for by", by, ("comparison", "study")) == "comparison":
            return pd.DataFrame(shares, rows, columns).sort_index(axis=1)
        return pd.DataFrame(
            shares @ edges.trial_shares @ self._trials_of_units(), rows, self.labels
        )

    def _trials_of_units(self) -> Array:
        """Return each trial's share in each of the units that the rows are made from."""
        return np.eye(self.nobs)

    def risk_of_bias(
        self, rob: Column | pd.DataFrame, *, versus: str | None = None
    ) -> pd.DataFrame:
        """Return how much of each estimate comes from trials at each risk of bias.

        Parameters
        ----------
        rob : str, array_like or DataFrame
            Each trial's overall judgement, in words or as 1, 2 and 3; or a table of judgements by
            domain, with the trials' names as its index.
        versus : str, optional
            As in `contributions`.

        Returns
        -------
        DataFrame
            The rows of `contributions`; ``low``, ``some concerns``, ``high`` and ``not judged``.
        """
        codes = tables.risk_codes(self.model, rob, "rob")
        shares = self.contributions("study", versus=versus)
        frame = pd.DataFrame(shares.to_numpy() @ np.eye(4)[codes], shares.index, list(tables.RISKS))
        return frame.iloc[:, [1, 2, 3, 0]]

    def to_cinema(
        self, rob: Column | pd.DataFrame | None = None, indirectness: Column | None = None
    ) -> pd.DataFrame:
        """Return the table that CINeMA reads. Save it by ``to_csv(name, index=False)``.

        Parameters
        ----------
        rob, indirectness : optional
            As `rob` in `risk_of_bias`. What is not judged stays blank.

        Returns
        -------
        DataFrame
            A row for each arm, where CINeMA takes the measure from arms; else for each contrast.
        """
        return tables.cinema_frame(self.model, rob, indirectness)

    def trial_arms(self) -> pd.DataFrame:
        """Return a row for each arm of each trial, with its numbers as they were reported."""
        return tables.arms_frame(self.model)

    def transitivity(self, modifiers: str | Sequence[str]) -> pd.DataFrame:
        """Describe the trials of each direct comparison, to judge whether they are alike.

        Parameters
        ----------
        modifiers : str or list of str
            Columns of the data with one value for each trial.

        Returns
        -------
        DataFrame
            By comparison: its ``studies``, and each column as text. Numbers have their median and
            range, and categories their counts.
        """
        return tables.modifiers_frame(
            self.model, [modifiers] if isinstance(modifiers, str) else modifiers
        )

    def funnel_test(self, order: Sequence[str]) -> HypothesisTest:
        """Test the comparison-adjusted funnel plot for asymmetry, by Egger's regression.

        As in netmeta, it takes the pairs of a trial with several arms as independent.

        Parameters
        ----------
        order : list of str
            As in `plot_funnel`.

        Returns
        -------
        HypothesisTest
        """
        fit = Fit(self)
        if fit.family.funnel is None:
            fit.refuse("funnel_test")
        return funnel.asymmetry(funnel.adjusted_points(fit, order))


def _chi_square(q: float, df: int, hypothesis: str, method: str, note: str = "") -> HypothesisTest:
    q = q if df else 0.0
    return HypothesisTest(q, q_pvalue(q, df), df, "chi2", hypothesis, method, note=note)
