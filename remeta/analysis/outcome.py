"""Run one outcome of a review: its analysis, and those that it is held against."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ..effect_sizes.measures import MEASURES
from ..exceptions import DataError, collected_warnings, message_of
from ..inputs.judgements import at_high_risk, of_studies
from ..messages import Message, Option, Words
from ..models.table import MODELS
from .finding import Finding
from .finished import Analysis
from .plans.check import variant
from .plans.keys import as_plan_keys
from .plans.plan import Outcome, Task, Written
from .request import Request
from .review_defaults import Settled, has_mantel_haenszel, settle
from .run import analyse

Result = TypeVar("Result")
WITHOUT_HIGH_RISK = "Without studies at high risk of bias"
_REPORTED = ("ci", "ratio-ci", "p", "ratio-p")
_PLAIN_ARMS = ("Intervention", "Control")
# What other programs do by default.
_USUAL: dict[str, Written] = {
    "DerSimonian-Laird with Wald limits": {"penalty": "dl", "method": "wald"},
    "REML with Wald limits": {"penalty": "reml", "method": "wald"},
}

_USUAL_MODELS = {"random": "random", "exact": "random", "mh": "random", "network": "network"}


@dataclass(frozen=True)
class Check:
    """A further analysis: its finding or why it has none, and what else is to be said of it."""

    finding: Finding | Message
    notes: list[Words] = field(default_factory=list)

    def entries(self) -> dict[str, object]:
        """For JSON, on the scale that is shown."""
        if isinstance(finding := self.finding, Message):
            return {"status": as_plan_keys(finding)}
        limits: dict[str, object] = dict(
            zip(("estimate", "ci_lower", "ci_upper"), finding.shown[:3], strict=True)
        )
        if finding.parts:
            limits = {"comparisons": {own.versus: Check(own).entries() for own in finding.parts}}
        about = {
            "studies": finding.studies,
            "measure": finding.scale.name,
            "analysis": finding.analysis,
        }
        return {"status": "ok", **about, **limits, "pvalue": finding.pvalue, "i2": finding.i2}


@dataclass(frozen=True)
class Fitted:
    """An outcome's analysis. `notes` say where it departs from the plan."""

    analysis: Analysis
    finding: Finding
    arms: tuple[str, str]
    notes: list[Words]
    fell_back: bool
    sensitivity: dict[str, Check]
    usual: dict[str, Check]

    @property
    def compares(self) -> bool:
        """Whether the effect is of one arm against the other."""
        request = self.analysis.request
        if self.finding.comparison is not None:
            return True
        if request.measure is None or request.measure in _REPORTED:
            return self.arms != _PLAIN_ARMS
        return (
            "2" in MEASURES[request.measure].inputs and "r" not in MEASURES[request.measure].columns
        )


@dataclass(frozen=True)
class OutcomeResult:
    """`fitted` is the reason if the outcome failed. `judgements` are of its risk of bias."""

    outcome: Outcome
    fitted: Fitted | Message
    judgements: pd.DataFrame | None

    @property
    def failures(self) -> list[Words]:
        """Why the outcome, or a sensitivity analysis that the plan names, has no result."""
        if isinstance(self.fitted, Message):
            return [self.fitted]
        return [
            Message(f"The sensitivity analysis {name!r} failed. ", check.finding)
            for name, check in self.fitted.sensitivity.items()
            if isinstance(check.finding, Message) and name in self.outcome.sensitivity
        ]

    @property
    def lines(self) -> list[OutcomeResult]:
        """For a summary of findings: the outcome itself, or each of its comparisons."""
        if isinstance(fitted := self.fitted, Message) or not fitted.finding.parts:
            return [self]
        return [
            replace(self, fitted=replace(fitted, finding=part, arms=part.comparison.arms))
            for part in fitted.finding.parts
            if part.comparison is not None
        ]

    @property
    def name(self) -> str:
        """That of the outcome, with the comparison if it is one of several."""
        versus = "" if isinstance(self.fitted, Message) else self.fitted.finding.versus
        return f"{self.outcome.name}: {versus}" if versus else self.outcome.name

    @property
    def participants(self) -> float:
        """The plan's number, or else the sheet's."""
        own = np.nan if isinstance(self.fitted, Message) else self.fitted.finding.participants
        return self.outcome.keys.participants or own

    @property
    def risks(self) -> tuple[float, np.ndarray]:
        """The risk without treatment, and that with it and its limits."""
        if isinstance(self.fitted, Message):
            return np.nan, np.full(3, np.nan)
        finding = self.fitted.finding
        control = self.outcome.keys.control_risk or finding.median_control_risk
        treated = finding.treated_risks(control)
        if control == 0 and finding.scale.measure != "rd":
            treated = np.full(3, np.nan)
        return control, treated


def run_outcome(outcome: Outcome, judgements: pd.DataFrame | None) -> OutcomeResult:
    """Whatever goes wrong stays within the outcome."""
    return OutcomeResult(outcome, attempt(lambda: _fitted(outcome, judgements)), judgements)


def attempt(work: Callable[[], Result]) -> Result | Message:
    """The result, or the reason why there is none."""
    try:
        return work()
    except (DataError, OSError) as error:
        return message_of(error)
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        return Message(
            f"remeta met an error that it does not foresee ({type(error).__name__}: {error})."
        )


def _fitted(outcome: Outcome, judgements: pd.DataFrame | None) -> Fitted:
    settled = settle(outcome.main)
    request, arms = _with_names(outcome, settled)
    analysis = analyse(outcome.main.file, request, other_columns=True)
    with collected_warnings() as caught:
        finding = Finding.of(analysis)
    notes = [*outcome.notes, *settled.notes]
    if (
        outcome.keys.control_risk
        and np.isnan((*finding.parts, finding)[0].treated_risks(0.5)).all()
    ):
        notes.append(
            Message(
                Option("control_risk"),
                " gives no risks with this measure. For a reported ratio, say which it is, as in ",
                Option("effect_name", "hazard ratio"),
                ".",
            )
        )
    elif (
        finding.median_control_risk == 0
        and not outcome.keys.control_risk
        and request.measure != "rd"
    ):
        notes.append(
            Message(
                "The median control risk is 0, which gives no absolute effect. Set ",
                Option("control_risk"),
                ".",
            )
        )
    analysis = replace(analysis, warnings=(*analysis.warnings, *caught))
    if finding.studies < 2 and not outcome.sensitivity:
        return Fitted(analysis, finding, arms, notes, False, {}, {})
    planned = outcome.sensitivity or _default_sensitivity(outcome, request, judgements)
    sensitivity = {name: _check(task, analysis) for name, task in planned.items()}
    usual = {}
    model = _USUAL_MODELS.get(request.model_name)
    if model and (finding.pooled or finding.parts) and finding.studies > 1:
        usual = {
            name: _check(variant(outcome.main, {"model": model, **keys}), analysis)
            for name, keys in _USUAL.items()
        }
    return Fitted(analysis, finding, arms, notes, settled.fell_back, sensitivity, usual)


def _with_names(outcome: Outcome, settled: Settled) -> tuple[Request, tuple[str, str]]:
    """The request with the names of the arms, and with whom each side favours."""
    request = settled.request
    own = list(settled.fit.presentation.arms)
    arms = outcome.arms or _PLAIN_ARMS
    if "better" in MODELS[request.model_name].options:
        request = replace(request, better=outcome.keys.better)
        arms = ("the treatment", settled.fit.model.reference)
    if own == ["Arm 1", "Arm 2"]:
        request = replace(request, arms=arms)
    elif len(own) == 2:
        arms = (own[0], own[1])
    if outcome.keys.better and not request.favours and settled.fit.scale.null is not None:
        request = replace(request, favours=arms if outcome.keys.better == "lower" else arms[::-1])
    return request, arms


def _check(task: Task, main: Analysis) -> Check:
    notes: list[Words] = []

    def finding() -> Finding:
        settled = settle(task)
        analysis = analyse(task.file, settled.request)
        with collected_warnings():
            found = Finding.of(analysis, prediction=False)
        said = {str(warning) for warning in main.warnings}
        notes.extend(settled.notes)
        notes.extend(message_of(w) for w in analysis.warnings if str(w) not in said)
        return found

    return Check(attempt(finding), notes)


def _default_sensitivity(
    outcome: Outcome, request: Request, judgements: pd.DataFrame | None
) -> dict[str, Task]:
    changes: dict[str, Written] = {}
    plain = request.model_name in ("random", "exact", "network") and not (
        request.cluster or request.weights
    )
    if plain and request.penalty != "fixed":
        by_counts = has_mantel_haenszel(request) and not request.formula
        changes["Common effect"] = {"model": "mh"} if by_counts else {"penalty": "fixed"}
    if judgements is not None and outcome.studies:
        high = at_high_risk(of_studies(judgements, pd.Index(outcome.studies.values()))).to_numpy()
        if 0 < high.sum() < len(high):
            rows = np.array(list(outcome.studies))[high]
            changes[WITHOUT_HIGH_RISK] = {"where": [f"row!={row}" for row in rows]}
    return {name: variant(outcome.main, own) for name, own in changes.items()}
