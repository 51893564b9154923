"""A sheet of a network, in any layout, as a row for each arm or for each contrast."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...effect_sizes.measures import MEASURES
from ...exceptions import DataError, listing, name_trials
from ...inputs.columns import as_trials, refuse
from ...messages import Option, advice
from ...reading.found import FoundTable
from ...reading.table import CellTable, naming_sheets
from ...reading.values import Conversion
from ...record import record
from ...request import Request
from ...sheets import names
from ...sheets.conditions import advising
from ...sheets.headers import check_headers, check_response
from ...sheets.identity import Identities
from ...sheets.sheet import Sheet, chosen_rows
from .arms import ARM_MEASURES
from .names import as_name, lookalike_key
from .occasions import refuse_other_occasions
from .options import OF_AN_ARM, REPORTED, NetworkOptions
from .sheet_layouts import VAGUE, NetworkHeaders, NetworkLayout, find_layout, stem_of
from .sheet_trials import check_rows_share_arms, without_namesakes

_OF_A_CONTRAST = ("var", "baseline_var", "estimate", "lower", "upper", "pvalue")
# The options that name columns. Those of an arm may name only what its headers have in common.
OPTIONS = ("study", *_OF_A_CONTRAST, *(role + arm for role in OF_AN_ARM for arm in ("", "1", "2")))
# In a column of names. "None" may well be a treatment.
_ABSENT = ("na", "n/a", "#n/a", "nan", ".", "-")
_NAMES = ("study", "treatment", "treatment1", "treatment2")


def _formula(request: Request) -> tuple[str, str]:
    """Return the column of the effects, if one is named, and the moderators."""
    response, tilde, terms = (request.formula or "~ 1").partition("~")
    if not tilde:
        raise DataError('Write the moderators after a tilde, as in "~ year".')
    response = response.strip(" `")
    return "" if request.measure and response.lower() == "effect" else response, f"~{terms}"


def layout_of(request: Request, table: CellTable) -> NetworkLayout:
    """Return which header of a network's sheet holds what."""
    typed = {option: request.value(option) for option in OPTIONS}
    typed |= {
        "study": request.own(NetworkOptions).study or request.labels,
        "effect": _formula(request)[0],
    }
    named = {}
    for option, name in typed.items():
        if name and option in OF_AN_ARM:
            named[option] = names.find(name, table.columns) or name
        elif name:
            what = "the formula" if option == "effect" else Option(option)
            named[option] = names.require(name, table.columns, what)
    measure = ARM_MEASURES.get(request.measure)  # type: ignore[arg-type]
    reported = MEASURES[request.measure].columns if request.measure in REPORTED else []
    return find_layout(
        NetworkHeaders(table.columns, named), measure and [*measure.columns], reported
    )


def read_network(found_table: FoundTable, request: Request) -> Sheet:
    """Read a network's sheet, with a row for each arm or contrast, labelled by its trial."""
    conversion = Conversion.of(request.decimal, (), request.na_values, request.categories)
    with naming_sheets(found_table.other_sheets):
        moderators = _formula(request)[1]
        table = chosen_rows(
            found_table, request, conversion, moderators, request.own(NetworkOptions).study
        )
        layout = layout_of(request, table)
        formula, variables = names.rewrite(moderators, table.columns)
        others = {
            option: names.require(name, table.columns, Option(option))
            for option in ("by", "cluster")
            if (name := request.value(option))
        }
        options = request.own(NetworkOptions)
        described = {
            name: names.require(name, table.columns, Option(option))
            for option in ("modifiers", "rob", "indirectness")
            for name in np.atleast_1d(getattr(options, option) or ()).tolist()
        }
    roles = [*layout.shared.items(), *(item for slot in layout.slots for item in slot.items())]
    stated = check_headers(request, table, _as_options(layout), [])
    if effect := layout.shared.get("effect"):
        check_response(effect, {effect: effect}, table)
    events = [header for role, header in roles if role == "events" and stem_of(header) in VAGUE]
    if events and not (request.events or request.events1):
        record(
            "guessed", f"The events were taken from {listing(events)}. See ", Option("events"), "."
        )
    numeric = [header for role, header in roles if role not in _NAMES]
    conversion = replace(conversion, numeric=numeric, text=[*request.text])
    label = layout.shared.get("study")
    with advising(table, pd.Index(table.rows), label):
        frame = conversion.apply(
            table, list({*numeric, *variables.values(), *others.values(), *described.values()})
        )
    for header in {header for role, header in roles if role in _NAMES}:
        frame[header] = _names(table, header, conversion)
    study = frame[label] if label else pd.Series([f"row {row}" for row in table.rows])
    refuse(
        study.isna().to_numpy(), frame.index, "The study is missing", "Name it in each of its rows."
    )
    identities = Identities(table, study.to_numpy(object))
    is_named = bool(request.own(NetworkOptions).study or request.labels)
    if label:
        study = without_namesakes(
            identities, label, bool(layout.slots) or layout.of_contrasts, is_named
        )
    positions, columns = _unfolded(frame, study.to_numpy(), layout)
    for role in columns.columns.intersection(list(_NAMES[1:])):
        columns[role] = _renamed(
            columns[role], list(map(str, request.own(NetworkOptions).treatment_names or ()))
        )
    if {"treatment", "effect"} <= {*columns}:
        positions, columns = _against_baselines(positions, columns, study.to_numpy())
    if "treatment" in columns:
        unused = [header for header in table.columns if header not in layout.headers]
        refuse_other_occasions(
            study.to_numpy()[positions],
            columns["treatment"].to_numpy(),
            columns["n"].to_numpy() if "n" in columns else None,
            pd.DataFrame({header: table.words(header)[positions] for header in unused}),
        )
    check_rows_share_arms(frame, study.reset_index(drop=True), layout, is_named)
    index = as_trials(pd.Index(study.iloc[positions]))
    columns = columns.assign(
        study=study.iloc[positions].array,
        **{option: frame[header].iloc[positions].array for option, header in others.items()},
    ).set_axis(index)
    by_role = {str(role): column for role, column in columns.items()}
    if "by" in by_role:
        by_role["by"] = _of_whole_trials(by_role["by"].rename(others["by"]))
    return Sheet(
        formula=formula,
        data=pd.DataFrame(
            {
                name: _by_trial(frame[header], study, header).iloc[positions].array
                for name, header in described.items()
            }
            | {name: frame[header].iloc[positions].array for name, header in variables.items()},
            index,
        ),
        columns=by_role,
        groups=pd.DataFrame(index=index),
        table=table.take(positions),
        headers={**layout.shared, **others},
        modelled=frozenset(variables.values()),
        variables=tuple(variables),
        label=label,
        stated=stated,
        identities=identities,
    )


def _by_trial(column: pd.Series, study: pd.Series, header: str) -> pd.Series:
    """Return a column that describes trials. A number that differs between arms is averaged."""
    trials = column.groupby(study.to_numpy())
    if column.dtype.kind not in "fiu" or (trials.nunique() <= 1).all():
        return column
    record("converted", f"{header!r} differs between arms, so each trial has their plain mean.")
    return trials.transform("mean")


def _against_baselines(
    positions: Array, arms: pd.DataFrame, study: Array
) -> tuple[Array, pd.DataFrame]:
    """Return the contrasts of a sheet in which a trial's baseline arm has a row with no effect.

    That is the layout of gemtc and multinma. The standard error in that row is the arm's own.
    """
    trial = pd.Series(study[positions], arms.index)
    labels = as_trials(pd.Index(trial))
    is_baseline = arms["effect"].isna()
    refuse(
        (is_baseline.groupby(trial).transform("sum") != 1).to_numpy(),
        labels,
        "There is not just one row without an effect",
        "With a row for each arm, leave the effect blank for the baseline arm alone.",
    )
    baseline = arms[is_baseline].set_axis(trial[is_baseline]).reindex(trial).set_axis(arms.index)
    variance = baseline["var"] if "var" in arms else baseline["se"] ** 2
    is_multi_arm = trial.map(trial.value_counts()) > 2
    refuse(
        (is_multi_arm & variance.isna()).to_numpy(),
        labels,
        "The baseline arm has no standard error",
        "A trial of three or more arms needs it, for the covariance of its contrasts.",
    )
    contrasts = arms.rename(columns={"treatment": "treatment1"}).assign(
        treatment2=baseline["treatment"], baseline_var=variance.where(is_multi_arm)
    )
    if (alone := trial.map(trial.value_counts()) == 1).any():
        record("dropped", f"Left out {name_trials(trial[alone])}: a comparison needs two arms.")
    return positions[~is_baseline.to_numpy()], contrasts[~is_baseline]


def _of_whole_trials(column: pd.Series) -> pd.Series:
    """Fill a column throughout each trial, or refuse it if it differs within one."""
    filled = column.groupby(level=0).transform("first")
    refuse(
        (column.notna() & (column != filled)).to_numpy(),
        column.index,
        f"{column.name!r} differs within a trial",
        "Choose a column with one value for each trial.",
    )
    return filled


def _as_options(layout: NetworkLayout) -> dict[str, str]:
    """Return the headers of numbers, for the check that none says that it holds something else."""
    by_role = {**layout.shared, **next(iter(layout.slots), {})}
    return {role: header for role, header in by_role.items() if role not in (*_NAMES, "arms")}


def _names(table: CellTable, header: str, conversion: Conversion) -> Array:
    """Return a column of names as they are written, with None where one is missing."""
    table.column(header)
    words = table.words(header)
    absent = {*_ABSENT, *(str(cell).casefold() for cell in conversion.na_values)}
    words[[word.casefold() in absent for word in words]] = None
    numbers = np.nan_to_num(table.numbers(header), nan=np.nan, posinf=np.nan, neginf=np.nan)
    present = pd.notna(words)
    if (whole := present & (numbers % 1 == 0)).sum() > present.sum() / 2:
        # Codes such as 2 and 2.0 are one, and a word among them is probably a slip.
        words[whole] = [f"{number:.0f}" for number in numbers[whole]]
        if others := set(words[present & np.isnan(numbers)]):
            record(
                "caution",
                f"{header!r} has numbers, but also {listing(sorted(others))}.",
                advice(" Check those."),
            )
    if conversion.categories == "merge":
        folded = pd.Series([word and lookalike_key(word) for word in words])
        usual = (
            pd.Series(words).groupby(folded).transform(lambda spellings: spellings.mode().iloc[0])
        )
        if (changed := usual.notna() & (usual != words)).any():
            record("converted", f"In {header!r}, respelt {listing(set(words[changed]))}.")
        return usual.to_numpy()
    return words


def _unfolded(
    frame: pd.DataFrame, study: Array, layout: NetworkLayout
) -> tuple[Array, pd.DataFrame]:
    """Return the position in the sheet of each arm or contrast, and its values."""
    shared = {role: h for role, h in layout.shared.items() if role not in ("study", "arms")}
    frame = frame.reset_index(drop=True)
    parts = []
    for slot in layout.slots or [{}]:
        part = pd.DataFrame({role: frame[header] for role, header in (shared | slot).items()})
        parts.append(part[part[list(slot)].notna().any(axis=1)] if slot else part)
    rows = pd.concat(parts).sort_index(kind="stable")
    if "arms" in layout.shared and layout.slots:
        given = np.bincount(rows.index, minlength=len(frame)) + layout.of_contrasts
        stated = frame[layout.shared["arms"]]
        refuse(
            (stated.notna() & (stated != given)).to_numpy(),
            as_trials(pd.Index(study)),
            f"{layout.shared['arms']!r} is not the number of arms that are filled in",
            "Correct it, or the arms.",
        )
    if layout.slots and not layout.of_contrasts:
        rows = _each_arm_once(rows, study[rows.index])
    return rows.index.to_numpy(), rows


def _each_arm_once(arms: pd.DataFrame, study: Array) -> pd.DataFrame:
    """Drop the arms that a trial repeats because it has a row for each pair."""
    keyed = arms.assign(study=study)
    again = keyed.duplicated().to_numpy() & ~keyed.assign(row=arms.index).duplicated().to_numpy()
    if again.any():
        record(
            "converted",
            f"Arms that are repeated in several rows count once, in {name_trials(study[again])}.",
        )
    return arms[~again]


def _renamed(column: pd.Series, typed: list[str]) -> pd.Series:
    """Give numbered treatments their names: in order from 1, or as NUMBER=NAME."""
    if not typed:
        return column
    items = [item.strip() for item in (typed[0].split(",") if len(typed) == 1 else typed)]
    known = {str(number): name for number, name in enumerate(items, 1)}
    if all("=" in item for item in items):
        known = {item.partition("=")[0].strip(): item.partition("=")[2].strip() for item in items}
    if unnamed := sorted({*map(as_name, column.dropna())} - known.keys()):
        raise DataError(
            Option("treatment_names"),
            f" has no name for {listing(unnamed)}. Give one for each number, in order from 1 or "
            "as NUMBER=NAME.",
        )
    return column.map(known)
