"""From a command line to its data and its fit."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import pandas as pd
import patsy

from ..core.estimators import NAMED, Estimator, Fixed, Likelihood, as_estimator
from ..effect_sizes.measures import COLUMNS, MEASURES
from ..exceptions import DataError, check_alpha, check_variance, choose
from ..models.table import MODELS
from ..penalties import RidgePenalty
from ..reading.layout import find_table
from ..reading.sources import read_grid
from ..reading.values import Conversion
from . import dependence, names

_ESTIMATOR_OPTIONS = ("penalty", "lam", "tau2")
_MEASURE_OPTIONS = {"correction": "correction", "double_zero": "double_zero", "ci_alpha": "alpha"}


@dataclass(frozen=True)
class Analysis:
    """The columns that the formula uses, and the others by the option that named them."""

    args: Namespace
    formula: str
    data: pd.DataFrame
    columns: dict[str, pd.Series]
    preparation: str

    @classmethod
    def read(cls, args: Namespace) -> Analysis:
        """Read only the columns that are used, so that the others cannot get in the way."""
        if args.model == "random" and (args.random or args.rho is not None):
            args.model = "multilevel"
        _check_options(args)
        grid = read_grid(args.file, args.sheet, args.sep, args.encoding, args.max_mb)
        table = find_table(grid, args.header, args.last_row, args.number_repeats)
        measure = MEASURES.get(args.measure)
        response, tilde, terms = (args.formula or "~ 1").partition("~")
        if not tilde or not (response.strip() or measure):
            raise DataError('Give a formula with a response, such as "y ~ 1", or use --measure.')
        if measure and response.strip().lower() not in ("", "effect"):
            raise DataError('With --measure the response is called effect, as in "effect ~ 1".')
        formula, used = names.rewrite(f"~{terms}" if measure else args.formula, table.columns)

        model = MODELS[args.model]
        implied = measure.columns if measure else model.implied
        options = (*model.columns, "df", "labels", "by", *implied, *COLUMNS)
        typed = {o: getattr(args, o, None) or (o in implied and o) for o in options}
        headers = {
            o: names.require(name, table.columns, f"--{o}") for o, name in typed.items() if name
        }
        headers |= dependence.headers(args, table.columns)
        wanted = list(
            dict.fromkeys([*used.values(), *(h for o, h in headers.items() if o != "labels")])
        )
        text = [names.require(name, table.columns, "--text") for name in args.text]
        if "labels" in headers and headers["labels"] not in wanted:
            wanted, text = [*wanted, headers["labels"]], [*text, headers["labels"]]
        frame = Conversion.of(args.decimal, text, args.na_values, args.categories).apply(
            table, wanted
        )

        data = pd.DataFrame(
            {name: frame[header] for name, header in used.items()}, index=frame.index
        )
        columns = {option: frame[header] for option, header in headers.items()}
        if "labels" in columns:
            # A study without a name still needs one in messages.
            columns["labels"] = (
                columns["labels"]
                .astype(object)
                .fillna("row " + frame.index.to_series().astype(str))
            )
        if measure:
            if "effect" in data:
                raise DataError(
                    "With --measure, a moderator cannot be called effect. Write it as Effect."
                )
            given = {
                name: columns[name]
                for name in (*measure.columns, "df")
                if name in columns and measure.takes(name)
            }
            given.update(
                {
                    to: getattr(args, o)
                    for o, to in _MEASURE_OPTIONS.items()
                    if getattr(args, o) is not None
                }
            )
            effects = measure.compute(**given)
            formula, data["effect"] = f"effect {formula}", effects.pop("effect")
            columns = {**dict(effects.items()), **columns}
        return cls(
            args,
            formula,
            data,
            columns,
            " ".join(
                filter(None, [measure and _preparation(effects.attrs), dependence.sentence(args)])
            ),
        )

    def fit(self, subset: Any = None) -> Any:
        """Fit the model to all rows, or to some."""
        model, args = MODELS[self.args.model], self.args
        options: dict[str, Any] = {
            o: self.columns[o] for o in (*model.columns, "labels") if o in self.columns
        }
        plain = set(model.options) - {*_ESTIMATOR_OPTIONS, *dependence.OPTIONS}
        options |= {o: getattr(args, o) for o in plain if getattr(args, o) is not None}
        if "random" in model.options:
            options = dependence.options(args, self.columns, options)
        if "penalty" in model.options:
            options["estimator"] = _estimator(args)
        return model.fit(
            self.formula, self.data, subset=subset, eval_env=patsy.EvalEnvironment([{}]), **options
        )


def _preparation(attrs: dict[Any, Any]) -> str:
    """What became of zero cells, in words for a report."""
    words = []
    if rows := attrs.get("corrected"):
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


def _check_options(args: Namespace) -> None:
    """Refuse an option that would have no effect."""
    check_alpha(args.alpha)
    measure, model = MEASURES.get(args.measure), MODELS[args.model]
    usable = {*model.columns, *model.options}
    if measure:
        usable -= {"var", "se"}
        usable |= {
            o
            for o in (*COLUMNS, "df", *_MEASURE_OPTIONS)
            if measure.takes(_MEASURE_OPTIONS.get(o, o))
        }
    every = [name for row in MODELS.values() for name in (*row.columns, *row.options)]
    for name in (*every, *COLUMNS, *_MEASURE_OPTIONS):
        if getattr(args, name) is not None and name not in usable:
            setting = f"--measure {args.measure}" if measure else "no --measure"
            raise DataError(
                f"--{name.replace('_', '-')} has no use with --model {args.model} and {setting}."
            )
    _estimator(args)
    if measure and model.measures and args.measure not in model.measures:
        raise DataError(
            f"--model {args.model} is for the {MEASURES[model.measures[0]].label}. "
            f"Use --measure {' or '.join(model.measures)}."
        )
    if "var" in model.columns and not measure and (args.var is None) == (args.se is None):
        raise DataError("Give exactly one of --var, --se and --measure.")
    if getattr(args, "exp", False) and measure and not measure.log:
        raise DataError(
            f"--exp is for logarithms, and --measure {args.measure} gives a {measure.label}."
        )
