"""Dose-response models, as ways of building the input of the main and the multilevel model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NoReturn

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from scipy import sparse

from ...choices import DoseCovariance, Missing, MomentName, NetworkMeasure
from ...core.estimators import Estimator, Fixed, Likelihood
from ...core.numerics.linalg import Array
from ...effect_sizes.measures import MEASURES
from ...effect_sizes.scale import Scale
from ...exceptions import DataError
from ...inputs import studies as inputs
from ...inputs.columns import as_frame, resolve
from ...inputs.new_data import design_rows
from ...inputs.plain import check_restorable
from ...inputs.studies import Clusters, RowSelection, Studies, TooFewError, capture
from ...inputs.types import Column, Data, Environment
from ...limits import MAX_BLOCK
from ...messages import FIT_FIXED, Option
from ...models import storage
from ...models.penalised import PenalisedRegression
from ...penalties import MeanBiasPenalty, NoPenalty, PenaltyChoice
from ...results.presentation import Presentation
from ...validation import choose
from ..multilevel.components import Dependence
from ..multilevel.model import MultilevelMetaRegression
from ..multilevel.random import Random
from ..network.arms import ARM_MEASURES
from ..random_effects.model import RandomEffectsMetaRegression
from . import arms, ratios
from .results import DoseCurveResults, DoseLineResults, DoseResponseResults
from .rows import DoseRows
from .table import DoseStudies, DoseTable

Structure = Literal["un", "diag"]


class DoseResponseMetaRegression(PenalisedRegression):
    r"""How an effect changes with the dose. Build it with `from_formula` or `from_arms`.

    .. math::
        y_i \sim N\big((g(x_i) - g(x_{i0}))(\beta + b_i),\; S_i\big), \quad b_i \sim N(0, \Psi)

    Study i reports its doses against its own reference, so there is no intercept, and its effects
    have the covariance S. A formula with one coefficient for the dose is a line. It is
    `RandomEffectsMetaRegression` on the studies' slopes, with all its ways to ``fit``, its methods
    and its diagnostics. Any other is a curve, which ``fit`` and ``fit_fixed`` estimate in one
    stage.

    References
    ----------
    Greenland and Longnecker (1992). American Journal of Epidemiology 135, 1301-1309.

    Crippa et al. (2019). Statistical Methods in Medical Research 28, 1579-1596.

    Examples
    --------
    >>> import remeta
    >>> model = DoseResponseMetaRegression.from_formula(
    ...     "np.log(rr) ~ rcs(dose)", remeta.datasets.load("tea"), study="study",
    ...     lower="lower", upper="upper", cases="cases", n="n", design="design",
    ... )
    >>> list(model.fit().curve([2, 4]).columns)
    ['estimate', 'ci_lower', 'ci_upper', 'pi_lower', 'pi_upper']
    """

    _doses: DoseTable

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise DataError("Use DoseResponseMetaRegression.from_formula or .from_arms.")

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        study: Column,
        dose: str = "dose",
        se: Column | None = None,
        lower: Column | None = None,
        upper: Column | None = None,
        cases: Column | None = None,
        n: Column | None = None,
        design: Column | None = None,
        covariance: DoseCovariance = "greenland-longnecker",
        rho: float | None = None,
        ci_alpha: float = 0.05,
        structure: Structure = "un",
        labels: Column | None = None,
        subset: ArrayLike | None = None,
        missing: Missing = "drop",
        penalty: PenaltyChoice = "reml",
        eval_env: Environment = 0,
    ) -> DoseResponseMetaRegression:
        """Build the model from log ratios, with a row for each dose of each study, in any order.

        A study's reference row has no standard error and no limits, and a log ratio of 0 or none.

        Parameters
        ----------
        formula : str
            Such as ``"logrr ~ dose"``, ``"logrr ~ dose + I(dose**2)"`` or
            ``"np.log(rr) ~ rcs(dose, knots=3)"``. In ``"logrr ~ dose * area"`` the slope depends
            on a moderator, which has one value for each study.
        data : DataFrame or dict
        study : str or array_like
        dose : str
            The column of doses: numbers, or categories such as ``"<2.5"`` and ``"2.5-9.3"``.
        se : str or array_like, optional
            The standard errors of the log ratios.
        lower, upper : str or array_like, optional
            For rows without those, the confidence limits of the ratios themselves.
        cases, n : str or array_like, optional
            Each group's cases, and its size with the cases included, or its person-time.
        design : str or array_like, optional
            ``"cc"`` (case-control), ``"ci"`` (risks) or ``"ir"`` (rates), or a column of them.
        covariance : {"greenland-longnecker", "hamling"}
            How the counts give the covariance of a study's ratios.
        rho : float, optional
            The correlation to assume within the studies that lack counts. Without it they are
            refused.
        ci_alpha : float
            One minus the level of `lower` and `upper`.
        structure : {"un", "diag"}
            Whether a curve's coefficients are correlated between studies.
        labels, subset, missing, penalty, eval_env
            As in `remeta.from_formula`. The labels are those of the studies.

        Returns
        -------
        DoseResponseMetaRegression
        """
        response, tilde, terms = formula.partition("~")
        if not tilde or not response.strip():
            raise DataError(f"The formula {formula!r} needs a response, as in 'logrr ~ dose'.")
        if (se is None and lower is None) or (lower is None) != (upper is None):
            raise DataError(
                "Give ", Option("se"), ", or ", Option("lower"), " and ", Option("upper"), "."
            )
        method = choose("covariance", covariance, ("greenland-longnecker", "hamling"))
        frame = as_frame(data)
        given = {"se": se, "lower": lower, "upper": upper, "cases": cases, "n": n}
        specs = {role: spec for role, spec in given.items() if spec is not None}
        selection = _selection(labels, subset, missing, capture(eval_env))
        rows = DoseRows.read(f"~{terms}", frame, study, dose, specs, selection)
        if design is not None:
            is_for_all = isinstance(design, str) and design not in frame
            if is_for_all and not np.isnan(ratios.design_code(design)):
                design = np.full(len(frame), design)
            cells = pd.Series(resolve(design, frame, "design"))
            rows = ratios.with_designs(rows, cells.iloc[inputs.positions_of(subset, frame)])
        rows = rows.adding(effect=rows.response(response)).with_moderators()
        rows = ratios.against_one_reference(ratios.with_standard_errors(rows, ci_alpha))
        blocks, said = ratios.covariances(rows, method, rho)
        doses = DoseTable(
            rows.evaluated(rows.columns["effect"], response.strip()),
            blocks,
            dose,
            "log ratio",
            "from_formula",
            {"covariance": method, "rho": rho},
        )
        return _model_of(doses, rows, said, structure, penalty)

    @classmethod
    def from_arms(
        cls,
        formula: str | Data | None = None,
        data: Data | None = None,
        *,
        study: Column,
        measure: NetworkMeasure,
        dose: str = "dose",
        events: Column = "events",
        n: Column = "n",
        mean: Column = "mean",
        sd: Column = "sd",
        time: Column = "time",
        own_sd: bool = False,
        structure: Structure = "un",
        labels: Column | None = None,
        subset: ArrayLike | None = None,
        missing: Missing = "drop",
        penalty: PenaltyChoice = "reml",
        eval_env: Environment = 0,
    ) -> DoseResponseMetaRegression:
        """Build the model from the arms of trials. Each trial's lowest dose is its reference.

        Parameters
        ----------
        formula : str
            As in `from_formula`. It needs no response, and one that it has names the column of
            means or events. ``from_arms(data, ...)`` fits a line.
        data : DataFrame or dict
        study : str or array_like
        measure : {"or", "rr", "rd", "irr", "md", "smd", "rom"}
            ``"smd"`` is over the SD of all a trial's arms, without a correction for its bias. A
            trial with a zero cell gets 0.5 in every cell, with a warning.
        dose : str
        events, n, mean, sd, time : str or array_like
            The columns that the measure needs.
        own_sd : bool
            For ``"md"``, whether a difference's variance is from its two arms' own SDs. By default
            it is from the trial's pooled one, as in dosresmeta.
        structure, labels, subset, missing, penalty, eval_env
            As in `from_formula`.

        Returns
        -------
        DoseResponseMetaRegression
        """
        if formula is not None and not isinstance(formula, str):
            data = formula
        line = f"~ {dose if dose.isidentifier() else f'Q({dose!r})'}"
        text = formula if isinstance(formula, str) else line
        response, _, terms = (part.strip() for part in text.rpartition("~"))
        measure = choose("measure for doses", measure, ARM_MEASURES)
        given = {"events": events, "n": n, "mean": mean, "sd": sd, "time": time}
        specs = {role: given[role] for role in ARM_MEASURES[measure].columns}
        outcome = next(iter(specs))
        if response not in ("", "effect") and isinstance(specs[outcome], str):
            if specs[outcome] not in (outcome, response):
                raise DataError(f"The response {response!r} is not {outcome}. Leave it out.")
            specs[outcome] = response
        selection = _selection(labels, subset, missing, capture(eval_env))
        rows = DoseRows.read(f"~ {terms}", as_frame(data), study, dose, specs, selection)  # type: ignore[arg-type]
        rows = arms.checked_arms(rows.with_moderators())
        effects, blocks, said = arms.contrasts_of_arms(rows, measure, own_sd)
        doses = DoseTable(
            rows.evaluated(effects, "effect"),
            blocks,
            dose,
            "standardised mean difference" if measure == "smd" else MEASURES[measure].label,
            "from_arms",
            {"measure": measure, "own_sd": own_sd},
        )
        return _model_of(doses, rows, said, structure, penalty)

    @property
    def covariances(self) -> dict[object, pd.DataFrame]:
        """By study, the covariance of its effects, labelled by their doses."""
        doses = self._doses
        places = pd.Series(doses.dose[doses.compared]).groupby(doses.study[doses.compared])
        return {
            name: pd.DataFrame(block, own.to_numpy(), own.to_numpy())
            for name, block, (_, own) in zip(doses.names, doses.blocks, places, strict=True)
        }

    def _stored_options(self) -> dict[str, Any]:
        return {**super()._stored_options(), "doses": self._doses.plain()}

    def _saved(self, results: Any = None, for_file: bool = False) -> storage.Saved:
        if for_file:
            check_restorable(self._doses.rows)
        return super()._saved(results, for_file)

    def _new_rows(self, exog: Any, use_formula: bool = True) -> tuple[Array, pd.Index | None]:
        has_dose = isinstance(exog, dict | pd.DataFrame) and self._doses.dose_name in exog
        if use_formula and has_dose:
            raise DataError("The effect of a dose needs a reference. Use curve(doses, reference).")
        return design_rows(self._studies, exog, use_formula)

    def _name_formula(self) -> None:
        rows = self._doses.rows
        assert rows.formula is not None
        self.formula = f"{rows.yname} {rows.formula.text}"

    if TYPE_CHECKING:

        def fit(self, penalty: PenaltyChoice = ..., **options: Any) -> DoseResponseResults: ...  # noqa: D102
        def fit_moments(self, estimator: MomentName = "dl") -> DoseResponseResults: ...  # noqa: D102
        def fit_fixed(self) -> DoseResponseResults: ...  # noqa: D102


class DoseLine(DoseResponseMetaRegression, RandomEffectsMetaRegression):  # type: ignore[misc]
    """A dose-response model with one slope. Its rows are the studies' slopes."""

    _kind = "dose-response"
    _results_class = DoseLineResults

    @classmethod
    def of(cls, doses: DoseTable, selection: RowSelection, penalty: PenaltyChoice) -> DoseLine:
        """Reduce each study to its slope."""
        assert doses.rows.frame is not None
        frame = doses.rows.frame.drop(columns=doses.dose_name)
        moderators = " + ".join(":".join(term.moderators) or "1" for term in doses.terms)
        studies = inputs.from_formula(
            f"~ {moderators}",
            _of_studies(frame, doses),
            {},
            selection._replace(labels=doses.names),
            response=False,
        )
        of_rows = studies.exog[doses.study[doses.compared]] * doses.design[:, :1]
        if of_rows.shape != doses.design.shape or not np.allclose(of_rows, doses.design):
            raise DataError(
                "These moderators do not act on the slope alone. Compute their columns first, and "
                f"write {doses.xnames[0]} * (a + b)."
            )
        slopes, var = doses.slopes(doses.design[:, 0])
        studies = replace(
            studies, y=slopes, columns={"var": var}, yname=doses.rows.yname, xnames=doses.xnames
        )
        return cls._from_studies(studies, penalty=penalty, doses=doses)

    def _setup(  # type: ignore[override]
        self, studies: Studies, penalty: PenaltyChoice, doses: DoseTable | dict[str, Any]
    ) -> None:
        self._doses = DoseTable.of(doses)
        super()._setup(DoseStudies.of(studies, self._doses), penalty)
        self._name_formula()

    def _options(self) -> dict[str, Any]:
        return {**super()._options(), "doses": self._doses}


class DoseCurve(DoseResponseMetaRegression, MultilevelMetaRegression):  # type: ignore[misc]
    """A dose-response model with several coefficients. Its rows are the doses' effects."""

    _kind = "dose-curve"
    _results_class = DoseCurveResults

    @classmethod
    def of(cls, doses: DoseTable, structure: Structure, penalty: PenaltyChoice) -> DoseCurve:
        """Give each study its own coefficients of the dose."""
        rows, names = doses.compared, doses.xnames[: doses.basis_size]
        groups = pd.DataFrame(doses.design[:, : len(names)], columns=names)
        groups["study"] = doses.rows.names[rows]
        term = Random("study", slopes=names, structure=structure, intercept=False)
        cov = sparse.block_diag(doses.blocks, "csr")
        dependence, columns = Dependence.read(term, None, None, cov, groups, None, len(rows))
        labels = [
            f"{name}: {dose:g}" for name, dose in zip(groups.study, doses.dose[rows], strict=True)
        ]
        exog = pd.DataFrame(doses.design, columns=doses.xnames)
        studies = inputs.from_arrays(doses.rows.y[rows], exog, columns, labels, "raise")
        assert doses.rows.frame is not None
        frame = doses.rows.frame.iloc[rows].reset_index(drop=True)
        studies = replace(studies, yname=doses.rows.yname, frame=frame)
        options = {"penalty": penalty, "max_block": MAX_BLOCK, "doses": doses}
        try:
            return cls._from_studies(studies, dependence=dependence, **options)
        except DataError:
            # The variances cannot be told from these data. Any other fault comes again.
            return cls._from_studies(studies, dependence=_with_variance(dependence, 0.0), **options)

    def _setup(self, studies: Studies, doses: DoseTable | dict[str, Any], **options: Any) -> None:  # type: ignore[override]
        self._doses = DoseTable.of(doses)
        super()._setup(DoseStudies.of(studies, self._doses), **options)
        self._name_formula()

    def _options(self) -> dict[str, Any]:
        return {**super()._options(), "doses": self._doses}

    def fit_fixed(self) -> DoseResponseResults:
        """Fit one curve that is common to all studies."""
        return self._fit_by(Fixed())

    def fit_moments(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available, since a curve has several variances."""
        raise DataError("A method of moments needs a straight line. Use fit().")

    def _fit_by(self, estimator: Estimator, clusters: Clusters | None = None) -> Any:
        is_common = isinstance(estimator, Fixed) and not estimator.tau2
        if is_common:
            estimator = Likelihood(NoPenalty())
        is_correlated = (
            self._dependence.terms[0][1].structure == "un" and self._doses.basis_size > 1
        )
        is_usual = type(estimator.as_penalty()) in (NoPenalty, MeanBiasPenalty)
        if not isinstance(estimator, Likelihood) or (is_correlated and not is_usual):
            raise DataError(
                "That estimator needs a straight line. For a curve use ",
                Option("penalty", "reml"),
                ", or the median penalty with ",
                Option("structure", "diag"),
                ".",
            )
        return MultilevelMetaRegression._fit_by(self._varying(not is_common), estimator, clusters)

    def _varying(self, varies: bool) -> DoseCurve:
        """Return the model in which the curve `varies` between studies, or is common to all."""
        if np.isnan(self._problem.held).any() == varies:
            return self
        dependence = _with_variance(self._dependence, None if varies else 0.0)
        try:
            return self._rebuilt(self._inputs, self._presentation, dependence=dependence)
        except DataError:
            raise TooFewError(
                "There are too few studies, or doses, to tell how the curve varies between them. "
                "Use a straight line, or the common curve, ",
                FIT_FIXED,
                ".",
            ) from None


def _with_variance(dependence: Dependence, held: float | None) -> Dependence:
    """Return a curve's dependence with its variances and correlations `held`, or for None free."""
    ((path, term),) = dependence.terms
    rho = held if term.structure == "un" and len(term.slopes or ()) > 1 else None
    return replace(dependence, terms=[(path, replace(term, variance=held, rho=rho))])


def _selection(
    labels: Column | None, subset: ArrayLike | None, missing: str, names: patsy.EvalEnvironment
) -> RowSelection:
    return RowSelection(
        labels, subset, choose("value for missing", missing, ("drop", "raise")), names
    )


def _of_studies(frame: pd.DataFrame, doses: DoseTable) -> pd.DataFrame:
    """Return a row for each study, with the columns that have one value within every study."""
    frame = frame.loc[:, ~frame.columns.duplicated(keep=False)]
    studies = frame.groupby(doses.study)
    return studies.first().loc[:, (studies.nunique() <= 1).all()]


def _model_of(
    doses: DoseTable, rows: DoseRows, said: list[str], structure: Structure, penalty: PenaltyChoice
) -> DoseResponseMetaRegression:
    structure = choose("structure for doses", structure, ("un", "diag"))
    model: DoseResponseMetaRegression
    sizes = None
    if doses.is_line:
        model, effect = DoseLine.of(doses, rows.selection, penalty), doses.slope_name
        if "n" in rows.columns:
            is_time = rows.columns.get("design") == ratios.DESIGNS.index("ir")
            sizes = np.bincount(doses.study, np.where(is_time, np.nan, rows.columns["n"]))
    else:
        model, effect = DoseCurve.of(doses, structure, penalty), doses.effect
    model._presentation = Presentation(
        Scale(effect=effect), preparation=(*rows.preparation, *said), sizes=sizes
    )
    return model
