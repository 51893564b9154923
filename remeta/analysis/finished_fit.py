"""One fit with all that was asked of it, and its three printed forms."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..effect_sizes.transforms import NaturalScale, Transform
from ..inference.base import Draws
from ..messages import Spelling
from ..priors import written as priors
from ..request import Request
from ..results.base import MetaRegressionResults
from ..results.coefficients import Coefficients
from ..results.contents import SummaryContents, fitted_values
from ..results.hypotheses import HypothesisTest
from ..results.means import label_of
from ..results.means_of_term import MarginalMeans
from ..results.posterior import Posterior
from ..results.prediction import back_transform
from ..results.protocols.contrasts import Contrasts
from ..results.protocols.estimands import on_own_scales
from ..results.protocols.export import Export
from ..results.protocols.fit import Fit
from .means import requested


@dataclass(frozen=True)
class FitWithInference:
    """The results, their table by the chosen method, and any further test and posterior."""

    results: MetaRegressionResults
    coefficients: Coefficients
    test: HypothesisTest | None
    posterior: Posterior | None
    # What the test says on the scale that is shown, if that is not the model's.
    shown_hypothesis: str = ""
    means: tuple[MarginalMeans, ...] = ()

    @classmethod
    def of(cls, results: MetaRegressionResults, request: Request) -> FitWithInference:
        """Compute what the request asks."""
        test = None
        if request.test is not None:
            test = results.test(
                request.test, None, request.alternative, reps=request.reps, seed=request.seed
            )
        prior = request.tau_prior
        if isinstance(prior, str):
            prior = priors.parse(prior)
        posterior = None
        if prior is not None or request.coef_prior:
            posterior = results.posterior(prior, priors.of_coefficients(request.coef_prior or ()))
        draws = Draws(request.reps, request.seed)
        return cls(
            results,
            Fit(results).coefficients(None, request.alpha, draws),
            test,
            posterior,
            "" if request.test is None else _as_shown(Fit(results), request.test),
            requested(Fit.of(results, "Marginal means"), request),
        )

    @cached_property
    def _fit(self) -> Fit:
        return Fit(self.results)

    @property
    def _transform(self) -> Transform | None:
        """The scale's transform, if the coefficients mean something under it."""
        return self._fit.scale.for_coefficients(self._fit.studies.exog).transform

    def as_text(self, spell: Spelling) -> str:
        """Return the summary, with any further test, marginal means and posterior."""
        parts: list[object] = [
            SummaryContents.of(self._fit, self.coefficients).summary(spell=spell)
        ]
        if self.test is not None:
            both = (
                self.shown_hypothesis
                and f"\nThe hypothesis is on the scale of the model. {self.shown_hypothesis}"
            )
            parts.append(f"{self.test}{both}")
        parts += [table.as_text() for term in self.means for table in term.tables()]
        if self.posterior is not None:
            parts.append(self.posterior.summary(self.coefficients.alpha, self._transform))
        return "\n".join(f"{part}\n" for part in parts)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each term, on the scale that is shown."""
        fit = self._fit
        frame = fit.frame(self.coefficients, self._transform)
        if fit.scale.natural and self._transform is None:
            fitted = fitted_values(fit, self.coefficients, fit.scale)
            frame = pd.concat([frame, fitted.rename(lambda at: f"{fit.scale.name} at {at}")])
        if (estimands := on_own_scales(fit, self.coefficients)) is not None:
            frame = pd.concat([frame, estimands])
        if (test := self.test) is not None:
            name = f"test of {test.hypothesis} ({test.alternative})"
            name += self.shown_hypothesis and f". {self.shown_hypothesis}"
            frame.loc[name, ["statistic", "pvalue"]] = [test.statistic, test.pvalue]
        for term in self.means:
            rows = term.shown.set_axis(
                [f"mean at {term.name} = {label_of(c)}" for c in term.shown.index]
            )
            frame = pd.concat([frame, rows])
        frame = frame.assign(estimator=fit.name, method=self.coefficients.method.name)
        if self.posterior is not None:
            more = self.posterior.summary_frame(self.coefficients.alpha, self._transform)
            frame = pd.concat(
                [frame, more.assign(estimator="posterior", method=self.posterior.prior_name)]
            )
        return frame.rename_axis("term").reset_index()

    def to_dict(self) -> dict[str, object]:
        """The entries of the JSON, on the scale of the model unless their key says otherwise."""
        fit = self._fit
        results = self.results
        frame = fit.frame(self.coefficients)
        method = self.coefficients.method.name
        entries: dict[str, object] = {
            "model": fit.family.kind,
            "formula": getattr(fit.model, "formula", None),
            "estimator": fit.name,
            "method": method,
            "bse_method": method
            if method in ("knapp-hartung", "knapp-hartung-truncated")
            else "wald",
            "cov_type": results.cov_type,
            "alpha": self.coefficients.alpha,
            "nobs": results.nobs,
            "null": fit.scale.tested,
            "params": results.params.to_dict(),
            "bse": frame["se"].fillna(results.bse).to_dict(),
            "pvalues": frame["pvalue"].to_dict(),
            "conf_int": _limits(frame),
        }
        if "mc_error" in frame:
            entries["mc_error"] = self.coefficients.frame["mc_error"].to_dict()
        if fit.scale.transform is np.exp:
            ratios = back_transform(self.coefficients.frame, np.exp)
            entries["exp"] = {"params": ratios["estimate"].to_dict(), "conf_int": _limits(ratios)}
        entries |= Export.of(fit).entries()
        entries |= {"llf": results.llf, "aic": results.aic, "bic": results.bic}
        if fit.scale.natural:
            entries["natural"] = self._natural(fit.scale.natural)
        if (estimands := on_own_scales(fit, self.coefficients)) is not None:
            entries["estimands"] = estimands.to_dict("index")
        if self.means:
            entries["marginal_means"] = {term.name: term.entries() for term in self.means}
        if self.posterior is not None:
            entries["posterior"] = self._posterior(self.posterior)
        if self.test is not None:
            shown = {"as_shown": self.shown_hypothesis} if self.shown_hypothesis else {}
            entries["test"] = asdict(self.test) | shown
        return entries

    def _natural(self, natural: NaturalScale) -> dict[str, object]:
        """Return the coefficients, or else fitted values, on the natural scale."""
        if self._transform is None:
            key = "fitted"
            frame = fitted_values(self._fit, self.coefficients, self._fit.scale)
        else:
            key = "params"
            frame = back_transform(self.coefficients.frame, natural)
        return {
            "name": natural.label,
            "per": natural.per,
            key: frame["estimate"].to_dict(),
            "conf_int": _limits(frame),
        }

    def _posterior(self, posterior: Posterior) -> dict[str, object]:
        alpha = self.coefficients.alpha
        frame = posterior.summary_frame(alpha)
        entries: dict[str, object] = {
            "tau_prior": posterior.prior_name,
            "coef_prior": posterior.coef_prior,
            "params": frame["estimate"].to_dict(),
            "pvalues": frame["pvalue"].to_dict(),
            "conf_int": _limits(frame),
        }
        if not self._fit.has_moderators:
            entries["prediction_interval"] = (
                posterior.get_prediction().conf_int(alpha, obs=True)[0].tolist()
            )
        return entries


def _limits(frame: pd.DataFrame) -> dict[Hashable, list[float]]:
    return dict(zip(frame.index, frame[["ci_lower", "ci_upper"]].to_numpy().tolist(), strict=True))


def _as_shown(fit: Fit, test: str) -> str:
    """A hypothesis on the coefficients, with the value that it has on the scale that is shown."""
    null = Contrasts.of(fit).hypothesis(test)[0]
    scale = fit.scale.for_coefficients(fit.studies.exog)
    if scale.transform is None or null.tau2 is not None or len(null.rows) != 1:
        return ""
    if not scale.is_ratio and np.count_nonzero(null.rows) + null.rows.sum() != 2:
        return ""
    where = f"the scale of the {scale.name}" if scale.name else "the scale that is shown"
    return f"On {where}, the value tested is {scale(null.values).item():.6g}."
