"""From a command line and its columns to a fit."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .. import limits
from ..core.estimators import NAMED, Estimator, Fixed, Likelihood, as_estimator
from ..effect_sizes.measures import COLUMNS, MEASURES
from ..effect_sizes.transforms import NaturalScale, Transform, natural_fits
from ..exceptions import (
    DataError,
    DataWarning,
    check_alpha,
    check_count,
    check_variance,
    choose,
    warn,
)
from ..models.table import MODELS
from ..penalties import RidgePenalty
from ..results.view import Results
from . import dependence
from .sheet import NONEVENTS, Sheet

_ESTIMATOR_OPTIONS = ("penalty", "lam", "tau2")
_MEASURE_OPTIONS = {
    "correction": "correction",
    "double_zero": "double_zero",
    "add_to": "add_to",
    "ci_alpha": "alpha",
}


@dataclass(frozen=True)
class Analysis:
    """A fit to some rows of a sheet, how to show it, and what was done to the data, in words."""

    sheet: Sheet
    results: Results
    transform: Transform | None
    preparation: str

    @property
    def natural(self) -> NaturalScale | None:
        """The transform, if it is the measure's own."""
        return self.transform if isinstance(self.transform, NaturalScale) else None

    @property
    def coefficient_transform(self) -> Transform | None:
        """The transform, if the coefficients mean something under it."""
        return self.transform if natural_fits(self.transform, self.results.exog) else None

    @classmethod
    def of(cls, args: Namespace, sheet: Sheet) -> Analysis:
        """Compute the effects of these rows, and fit the model."""
        sheet.check_together(args)
        model, formula, data, columns = (
            MODELS[args.model],
            sheet.formula,
            sheet.data,
            dict(sheet.columns),
        )
        words, taken = [dependence.sentence(args)], model.columns
        if model.raw:
            taken = tuple(MEASURES[args.measure].columns)
        elif args.measure:
            if "effect" in data:
                raise DataError(
                    "With --measure, a moderator cannot be called effect. Write it as Effect."
                )
            effects = _effects(args, columns)
            formula, data = f"effect {formula}", data.assign(effect=effects["effect"].to_numpy())
            columns = {**dict(effects.drop(columns="effect").items()), **columns}
            words.insert(0, _preparation(effects.attrs))
        options: dict[str, Any] = {o: columns[o] for o in taken if o in columns}
        plain = set(model.options) - {*_ESTIMATOR_OPTIONS, *dependence.OPTIONS}
        options |= {o: getattr(args, o) for o in plain if getattr(args, o) is not None}
        if "random" in model.options:
            options = dependence.options(args, columns, options)
        if "penalty" in model.options:
            options["estimator"] = _estimator(args)
        results = model.fit(
            formula, data, subset=None, eval_env=patsy.EvalEnvironment([{}]), **options
        )
        transform: Transform | None = np.exp if getattr(args, "exp", False) else None
        if getattr(args, "natural", False):
            sizes = columns["n"] if args.measure == "ft" else None
            transform = NaturalScale(args.measure, args.per or 1, sizes)
        return cls(sheet, results, transform, " ".join(filter(None, words)))


def _effects(args: Namespace, columns: dict[str, pd.Series]) -> pd.DataFrame:
    measure = MEASURES[args.measure]
    given: dict[str, Any] = {
        n: columns[n] for n in (*measure.columns, "df") if n in columns and measure.takes(n)
    }
    given |= {
        to: getattr(args, o) for o, to in _MEASURE_OPTIONS.items() if getattr(args, o) is not None
    }
    effects = measure.compute(**given)
    events = [given[name] for name in ("events1", "events2") if name in given]
    if events and measure.log and not any(column.any() for column in events):
        raise DataError(
            "There are no events in either arm, so there is no ratio to estimate. Check the "
            "columns, or use --measure rd."
        )
    return effects


def _preparation(attrs: dict[Any, Any]) -> str:
    """What became of zero cells, in words for a report."""
    words = []
    if attrs.get("add_to") == "all":
        words.append(f"In every study, {attrs['correction']:g} was added to every cell.")
    elif rows := attrs.get("corrected"):
        words.append(
            f"In studies with a zero cell ({len(rows)}), {attrs['correction']:g} was added to "
            "every cell."
        )
    if rows := attrs.get("dropped"):
        words.append(
            f"Studies with no events, or only events, in both arms ({len(rows)}) were left out."
        )
    return " ".join(words)


def _estimator(args: Namespace) -> Estimator:
    for option, penalty in (("lam", "ridge"), ("tau2", "fixed")):
        if getattr(args, option) is not None and (args.penalty or "").lower() != penalty:
            raise DataError(f"--{option} goes with --penalty {penalty}.")
    if args.lam is not None:
        return Likelihood(RidgePenalty(args.lam))
    if args.tau2 is not None:
        return Fixed(check_variance("--tau2", args.tau2))
    return as_estimator(choose("penalty", args.penalty or "reml", NAMED))


def settle(args: Namespace) -> None:
    """Fill in what the options imply, and refuse one that would have no effect."""
    check_alpha(args.alpha)
    if args.model == "random" and (args.random or args.rho is not None):
        args.model = "multilevel"
    measure, model = MEASURES.get(args.measure), MODELS[args.model]
    if model.measures and (measure or model.raw) and args.measure not in model.measures:
        raise DataError(
            f"--model {args.model} is for the "
            f"{MEASURES[model.measures[0]].label}{' and its like' * model.raw}. Use --measure "
            f"{' or '.join(model.measures)}."
        )
    usable = {*model.columns, *model.options, "measure"}
    if measure:
        usable = usable - {"var", "se"} | set(measure.columns)
        usable |= {o for o, arm in NONEVENTS.items() if {f"events{arm}", f"n{arm}"} <= usable}
        usable |= {
            o
            for o in ("df", *_MEASURE_OPTIONS)
            if not model.raw and measure.takes(_MEASURE_OPTIONS.get(o, o))
        }
    every = [name for row in MODELS.values() for name in (*row.columns, *row.options)]
    for name in (*every, *COLUMNS, *NONEVENTS, *_MEASURE_OPTIONS):
        if getattr(args, name) is not None and name not in usable:
            setting = f"--measure {args.measure}" if measure else "no --measure"
            raise DataError(
                f"--{name.replace('_', '-')} has no use with --model {args.model} and {setting}."
            )
    _estimator(args)
    if "var" in model.columns and not measure and (args.var is None) == (args.se is None):
        raise DataError("Give exactly one of --var, --se and --measure.")
    if args.max_coefficients is not None:
        limits.MAX_COEFFICIENTS = check_count("--max-coefficients", args.max_coefficients)
    if hasattr(args, "exp"):
        _settle_scale(args)


def _settle_scale(args: Namespace) -> None:
    measure = MEASURES.get(args.measure)
    args.natural = args.natural or args.per is not None
    if args.natural and (args.exp or not measure):
        raise DataError("--natural and --per go with --measure, and without --exp.")
    if args.exp and measure and not measure.log:
        raise DataError(
            f"--exp is for logarithms, and --measure {args.measure} gives a {measure.label}. Use "
            "--natural."
        )
    if args.exp and measure and measure.back != "exp":
        warn(
            f"--exp gives the {measure.label[4:]}. For the {measure.name}, use --natural.",
            DataWarning,
        )
