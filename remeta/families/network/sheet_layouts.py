"""Tell from its headers how a sheet lays out a network, and which column holds what."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from ...exceptions import DataError, listing
from ...messages import Message, Option
from ...reading.meanings import naming
from ...reading.table import NoColumnError

# By the option that would name it: the usual headers, in small letters without signs or numbers.
_USUAL = {
    "treatment": "t trt trtn trtc treat treatment intervention drug arm",
    "events": "r event events resp responders cases xi deaths nevents",
    "n": "n total ni size samplesize randomized randomised participants patients",
    "time": "time e exposure ti personyears persontime patientyears",
    "mean": "mean y m mi",
    "sd": "sd sdi stddev standarddeviation",
    "se": "se sem sei sete stderr standarderror "
    "selnor selogor selnhr seloghr selnrr selogrr sediff",
    "var": "var vi variance",
    "effect": "te effect y yi diff lnor logor lnhr loghr lnrr logrr md smd",
    "baseline_var": "v baselinevar",
    "study": "id studyid trialid studyn studyc",
    "arms": "na narms",
}
# These may be one outcome of several, so taking them is a guess.
VAGUE = ("resp", "responders", "cases", "deaths")
_OF_PAIRWISE = ("studlab", "treat1", "treat2", "TE", "seTE")
_NAMING_ARMS = {"treatment", "treatment1", "treatment2"}
# As in t[,1], events2, Arm 1 mean and Treatment B.
_NUMBER = re.compile(r"(?<!\d)\d{1,2}(?!\d)|(?<=[ _.])[A-Ha-h]$")


def stem_of(header: str) -> str:
    """Return a header in small letters, without its signs and the number of an arm."""
    stem = re.sub(r"[\W_]", "", _NUMBER.sub("", header, 1)).casefold()
    return re.sub(r"^(?:arm|group)(?=.)|(?<=.)(?:arm|group)$", "", stem)


def _arm_of(header: str) -> int | None:
    if len(numbers := _NUMBER.findall(header)) != 1:
        return None
    return int(numbers[0]) if numbers[0].isdigit() else "abcdefgh".index(numbers[0].lower()) + 1


class NetworkHeaders(NamedTuple):
    """A sheet's headers, and those that a user has named, by their options."""

    all: Collection[str]
    named: Mapping[str, str]

    def _fits(self, header: str, role: str) -> bool:
        if role in self.named:
            return stem_of(header) == stem_of(self.named[role])
        worded = role == "treatment" and naming([header], "treatment")
        return stem_of(header) in _USUAL.get(role, role).split() or bool(worded)

    def single(self, role: str) -> str | None:
        """Return the one column for a role, which is not that of a numbered arm."""
        if role in self.named:
            return next((h for h in self.all if h == self.named[role]), None)
        fitting = [h for h in self.all if _arm_of(h) is None and self._fits(h, role)]
        if role == "study":
            fitting = naming(self.all, "study") or fitting or naming(self.all, "author")
        return _one_of(fitting, role)

    def by_arm(self, role: str) -> dict[int, str]:
        """Return the columns for a role, by the number of their arm."""
        named = {arm: self.named[f"{role}{arm}"] for arm in (1, 2) if f"{role}{arm}" in self.named}
        if len(named) == 2 and len({*map(stem_of, named.values())}) == 2:
            return named
        narrowed = self._replace(named={**self.named, role: named[min(named)]}) if named else self
        fitting: dict[int, list[str]] = {}
        for header in self.all:
            if (arm := _arm_of(header)) is not None and narrowed._fits(header, role):
                fitting.setdefault(arm, []).append(header)
        return {arm: str(_one_of(fitting[arm], role)) for arm in sorted(fitting)} | named

    def lacks(self, role: str, arm: int | None = None) -> NoColumnError:
        """Return the error for a column that is needed."""
        hint = Message(" Name it with ", Option(role), ".")
        if arm is not None:
            hint = Message(
                " Number each arm's columns alike, as in n1, n2, and give what they have in "
                "common as ",
                Option(role),
                ".",
            )
        name = self.named.get(role, role) + ("" if arm is None else str(arm))
        return NoColumnError(name, self.all, Option(role), hint)


def _one_of(headers: list[str], role: str) -> str | None:
    exact = [header for header in headers if stem_of(header) == role]
    if len(exact or headers) > 1:
        raise DataError(
            f"Any of {listing(headers)} could be the {role}. Name one with ", Option(role), "."
        )
    return next(iter(exact or headers), None)


class NetworkLayout(NamedTuple):
    """The headers, by the arguments of `NetworkMetaRegression`'s builders.

    `shared` are those of a whole row. If a row has several arms, or several contrasts against its
    first arm, `slots` has the headers of each.
    """

    of_contrasts: bool
    shared: dict[str, str]
    slots: list[dict[str, str]]

    @property
    def headers(self) -> list[str]:
        """Every header that the layout uses."""
        return [*self.shared.values(), *(h for slot in self.slots for h in slot.values())]


def find_layout(
    headers: NetworkHeaders, inputs: list[str] | None, reported: list[str]
) -> NetworkLayout:
    """Return the layout of a network's sheet.

    `inputs` are the columns of an arm, for the measure. `reported` ones give an effect.
    """
    is_pairwise = set(_OF_PAIRWISE) <= set(headers.all) and not reported
    if is_pairwise and not headers.named.keys() & _NAMING_ARMS:
        headers = _as_pairwise(headers)
    treatments = headers.by_arm("treatment")
    shared = {}
    if study := headers.single("study"):
        shared["study"] = study
    elif "study" in headers.named or len(treatments) < 2:
        raise headers.lacks("study")
    if (
        len(treatments) < 2
        and ("effect" in headers.named or not inputs)
        and headers.single("effect")
    ):
        columns = {"treatment": _needed(headers, "treatment", None), **_of_effect(headers, None)}
        return NetworkLayout(False, shared | columns, [])
    if len(treatments) < 2:
        return NetworkLayout(False, shared | _of_arm(headers, inputs, None), [])
    if count := headers.single("arms"):
        shared["arms"] = count
    has_arms = inputs and min(treatments) in headers.by_arm(inputs[0])
    if inputs and has_arms and "effect" not in headers.named:
        arms = sorted({*treatments, *headers.by_arm(inputs[0])})
        return NetworkLayout(False, shared, [_of_arm(headers, inputs, arm) for arm in arms])
    if baseline_var := headers.single("baseline_var"):
        shared["baseline_var"] = baseline_var
    first, *others = treatments
    if not reported and not headers.single("effect") and headers.by_arm("effect"):
        slots = [
            {"treatment1": _needed(headers, "treatment", arm), **_of_effect(headers, arm)}
            for arm in sorted({*others, *headers.by_arm("effect")} - {first})
        ]
        return NetworkLayout(True, {**shared, "treatment2": treatments[first]}, slots)
    if len(others) > 1 or not (reported or headers.single("effect")):
        raise headers.lacks(inputs[0], first) if inputs else _no_effect(headers)
    shared |= {"treatment1": treatments[first], "treatment2": treatments[others[0]]}
    shared |= {role: _needed(headers, role, None) for role in reported} or _of_effect(headers, None)
    if len(sizes := headers.by_arm("n")) == 2:
        shared |= dict(zip(("n1", "n2"), sizes.values(), strict=True))
    return NetworkLayout(True, shared, [])


def _as_pairwise(headers: NetworkHeaders) -> NetworkHeaders:
    """Return only the columns that netmeta's ``pairwise`` writes, and not those that it copies."""
    written = [
        header
        for header in headers.all
        if header in (*_OF_PAIRWISE, *headers.named.values())
        or re.fullmatch("(?:events?|n|mean|sd|time)[12]|V", header)
    ]
    return NetworkHeaders(written, {"study": "studlab", **headers.named})


def _optional(headers: NetworkHeaders, role: str, arm: int | None) -> str | None:
    return headers.single(role) if arm is None else headers.by_arm(role).get(arm)


def _needed(headers: NetworkHeaders, role: str, arm: int | None) -> str:
    if (header := _optional(headers, role, arm)) is None:
        raise headers.lacks(role, arm)
    return header


def _of_arm(headers: NetworkHeaders, inputs: list[str] | None, arm: int | None) -> dict[str, str]:
    roles = {"treatment": _needed(headers, "treatment", arm)}
    if inputs is None:
        raise _no_effect(headers)
    has_se = "sd" in inputs and _optional(headers, "se", arm)
    if has_se and ("se" in headers.named or not _optional(headers, "sd", arm)):
        inputs = ["mean", "se", *(["n"] if _optional(headers, "n", arm) else [])]
    return roles | {role: _needed(headers, role, arm) for role in inputs}


def _of_effect(headers: NetworkHeaders, arm: int | None) -> dict[str, str]:
    by_var = "var" in headers.named or (
        "se" not in headers.named
        and not _optional(headers, "se", arm)
        and _optional(headers, "var", arm)
    )
    return {role: _needed(headers, role, arm) for role in ("effect", "var" if by_var else "se")}


def _no_effect(headers: NetworkHeaders) -> DataError:
    return DataError(
        "For the numbers of arms, say what to compute, as in ",
        Option("measure", "or"),
        '. For contrasts, name their column in the formula, as in "logHR ~ 1", with ',
        Option("se"),
        f". The columns are {listing(headers.all, 20)}.",
    )
