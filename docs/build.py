"""Write api.md from the docstrings, and the README's forest plot."""

import inspect
from functools import cached_property
from pathlib import Path

import remeta
from remeta.diagnostics import EggerTest
from remeta.models.penalised import PenalisedRegression
from remeta.models.random_effects.results import RidgeTuning
from remeta.penalties import CandidateFit
from remeta.results.base import MetaRegressionResults
from remeta.results.influence import ClusterInfluence, Influence
from remeta.results.interop import StatsmodelsResults
from remeta.results.posterior import PosteriorPrediction
from remeta.results.prediction import Prediction

HERE = Path(__file__).parent
RETURNED = [
    MetaRegressionResults,
    Prediction,
    PosteriorPrediction,
    Influence,
    ClusterInfluence,
    RidgeTuning,
    EggerTest,
    CandidateFit,
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(plain))


def entry(level, name, thing, call=""):
    summary, _, rest = inspect.cleandoc(thing.__doc__).partition("\n\n")
    lines = [f"{'#' * level} {name}", "", *([f"`{name}{call}`", ""] if call else []), summary, ""]
    return lines + (["```text", rest, "```", ""] if rest else [])


def describe(name, thing):
    if not inspect.isclass(thing):
        return entry(3, name, thing, signature(thing))
    made_by_remeta = thing in RETURNED or name.endswith(
        ("Results", "Test", "Error", "Warning", "Sample", "Posterior")
    )
    lines = entry(3, name, thing, "" if made_by_remeta else signature(thing))
    if name.startswith("simulation.") and thing is not remeta.simulation.Design:
        return lines
    shared = StatsmodelsResults, PenalisedRegression
    owners = [thing, *(base for base in thing.__bases__ if base in shared)]
    for owner in owners:
        for key, member in vars(owner).items():
            if key.startswith("_"):
                continue
            if isinstance(member, property | cached_property):
                lines += entry(4, f"{name}.{key}", member)
            elif inspect.isroutine(member) and (method := getattr(thing, key)).__doc__:
                lines += entry(4, f"{name}.{key}", method, signature(method))
    return lines


def reference():
    lines = ["# API reference", "", "Written from the docstrings by `python docs/build.py`.", ""]
    for module in (remeta, remeta.effect_sizes, remeta.simulation, remeta.datasets):
        lines += [f"## {module.__name__}", ""]
        prefix = "" if module is remeta else module.__name__.removeprefix("remeta.") + "."
        for name in module.__all__:
            if callable(getattr(module, name)):
                lines += describe(prefix + name, getattr(module, name))
    lines += [
        "## Classes that remeta returns",
        "",
        "All results inherit from `MetaRegressionResults`.",
        "",
    ]
    for thing in RETURNED:
        lines += describe(thing.__name__, thing)
    return "\n".join(lines)


def forest():
    bcg = remeta.datasets.load("bcg")
    arms = bcg.tpos, bcg.tpos + bcg.tneg, bcg.cpos, bcg.cpos + bcg.cneg
    data = bcg.assign(**remeta.effect_sizes.log_risk_ratio(*arms))
    res = remeta.from_formula("effect ~ 1", data, var="var", labels="author").fit(penalty="median")
    return remeta.plot_forest(
        res,
        transform=remeta.effect_sizes.NaturalScale("rr"),
        arms={"Vaccine": arms[:2], "Control": arms[2:]},
        favours=("vaccine", "control"),
        order="year",
    )


if __name__ == "__main__":
    (HERE / "api.md").write_text(reference(), encoding="utf-8")
    forest().savefig(HERE / "images" / "forest.png", dpi=130)
