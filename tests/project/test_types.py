"""The words in the annotations are those of the tables, and no public argument is untyped."""

import inspect
from typing import get_args

import pytest

import remeta
from remeta import choices, penalties
from remeta.core.estimators import NAMED
from remeta.effect_sizes import count_tables as mh_formulas
from remeta.effect_sizes.measures import MEASURES
from remeta.families.counts.core import laws
from remeta.families.multilevel.core.terms import STRUCTURES
from remeta.family import FAMILIES
from remeta.inference.table import METHODS

TABLES = {
    "MethodName": METHODS,
    "PenaltyName": penalties.NAMED,
    "EstimatorName": NAMED,
    "ModelName": FAMILIES,
    "MeasureName": MEASURES,
    "CountMeasure": laws.MEASURES,
    "MantelHaenszelMeasure": mh_formulas.MEASURES,
    "StructureName": STRUCTURES,
}


@pytest.mark.parametrize("name", TABLES)
def test_a_literal_lists_its_table(name):
    assert set(get_args(getattr(choices, name))) == set(TABLES[name])


def public_functions():
    for module in (remeta, remeta.effect_sizes, remeta.simulation, remeta.datasets):
        for thing in (getattr(module, name) for name in module.__all__):
            if inspect.isfunction(thing):
                yield thing
            elif inspect.isclass(thing):
                for name, member in inspect.getmembers(thing):
                    built_by_users = name == "__init__" and not thing.__name__.endswith("Results")
                    member = getattr(member, "fget", None) or getattr(member, "func", member)
                    ours = str(getattr(member, "__module__", "")).startswith("remeta")
                    if inspect.isroutine(member) and ours and (built_by_users or name[0] != "_"):
                        yield member


def test_nothing_public_takes_or_returns_any():
    untyped = set()
    for function in public_functions():
        signature = inspect.signature(function)
        named = [
            p
            for p in signature.parameters.values()
            if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        ]
        if "Any" in (signature.return_annotation, *(p.annotation for p in named)):
            untyped.add(function.__qualname__)
    assert untyped == set()
