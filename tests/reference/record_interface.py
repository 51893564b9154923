"""Describe the public interface: names, arguments, flags, JSON keys and table columns.

Run against a release, this writes the record that tests/project/test_interface.py holds later
code to. Release 0.1 is commit fe13fce, 0.2 is 6940ce7, and 0.3 is 5029baa.

    git worktree add ../released 6940ce7
    PYTHONPATH=../released python tests/reference/record_interface.py interface-0.2.json
"""

import argparse
import contextlib
import importlib
import inspect
import io
import json
import shlex
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import remeta
from remeta.cli.main import main

MODULES = ("remeta", "remeta.effect_sizes", "remeta.simulation", "remeta.datasets")
# What the docs tell users to import, what saved files name, and the installed command.
OTHERS = {
    "remeta.inference.base": ("Verdict", "TestResult", "quantile", "tail_probability"),
    "remeta.inference.table": ("METHODS", "Method"),
    "remeta.models.storage": ("restore",),
    "remeta.models.hypotheses": ("HypothesisTest",),
    "remeta.penalties": ("CandidateFit",),
    "remeta.diagnostics": ("EggerTest",),
    "remeta.cli.main": ("main",),
}
MEAT = "meat.csv 'logRR ~ type' --var sigma2"
COMMANDS = (
    f"fit {MEAT} --exp --test type",
    f"fit {MEAT} --penalty ridge",
    f"fit {MEAT} --method permutation --reps 20",
    "fit meat.csv 'logRR ~ 1' --var sigma2 --by type",
    "fit bcg.csv --measure or --events1 tpos --n1 tneg --events2 cpos --n2 cneg --cluster author",
    "fit stroke.csv --measure md --model bivariate",
    "fit stroke.csv --measure d --model stabilized",
    "fit catheters.csv --measure or --model exact --natural",
    "fit catheters.csv --measure or --model mh",
    "fit catheters.csv '~ year' --measure logit --events events2 --n n2 --per 100",
    "fit schools.csv 'effect ~ 1' --var var --random district/school",
    "fit meat.csv 'logRR ~ 1' --var sigma2 --tau-prior half-normal:0.5",
    f"compare {MEAT} --reps 20",
    f"calibrate {MEAT} --reps 20",
)


def arguments(function):
    """Each argument's position (None for a keyword) and default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    return {
        p.name: [
            None if p.kind is p.KEYWORD_ONLY else j,
            None if p.default is p.empty else repr(p.default).partition(" at 0x")[0],
        ]
        for j, p in enumerate(parameters)
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }


def members(thing):
    """The public attributes that remeta itself defines, with the arguments of its methods."""
    kind = thing if inspect.isclass(thing) else type(thing)
    own = [c for c in kind.__mro__ if c.__module__.startswith("remeta")]
    names = {name for owner in own for name in vars(owner)}
    names |= set() if thing is kind else set(getattr(thing, "__dict__", ()))
    found = {}
    for name in sorted(n for n in names if not n.startswith("_")):
        method = inspect.isroutine(inspect.getattr_static(kind, name, None))
        found[name] = arguments(getattr(kind, name)) if method else {}
    return found


def calls():
    found = {}
    exported = {name: importlib.import_module(name).__all__ for name in MODULES}
    for module, names in {**exported, **OTHERS}.items():
        for name in names:
            thing = getattr(importlib.import_module(module), name)
            found[f"{module}.{name}"] = arguments(thing) if callable(thing) else {}
            if inspect.isclass(thing):
                found.update({f"{module}.{name}.{k}": v for k, v in members(thing).items()})
    return found


def returned():
    """The attributes of objects, and the columns of tables, that calls give back."""
    meat = remeta.datasets.load("meat")
    res = remeta.from_formula("logRR ~ 1", meat, var="sigma2").fit()
    sizes, batch = np.arange(10, 26), remeta.fit_many(meat[["logRR"]], meat.sigma2)
    catheters = remeta.datasets.load("catheters")
    schools = remeta.datasets.load("schools")
    multilevel = remeta.from_formula("effect ~ 1", schools, var="var", random="district").fit()
    counts = remeta.CountMetaRegression.from_formula("~ 1", catheters, measure="or").fit()
    pooled = remeta.mantel_haenszel(**catheters.iloc[:, 2:])
    posterior = res.posterior()
    accuracy = remeta.fit_file(remeta.datasets.load("rapid_tests"), model="accuracy")
    curve = remeta.fit_file(remeta.datasets.load("tea"), model="dose-curve")
    scaled = remeta.from_formula("logRR ~ 1", meat, var="sigma2", scale="~ type").fit()
    network = remeta.fit_file(remeta.datasets.load("diabetes"), model="network", measure="md")
    objects = {
        "accuracy": accuracy._results,
        "dose curve": curve._results,
        "location-scale": scaled._results,
        "network": network._results,
        "multilevel model": multilevel.model,
        "multilevel": multilevel._results,
        "count model": counts.model,
        "counts": counts._results,
        "mantel-haenszel": pooled._results,
        "posterior": posterior,
        "posterior prediction": posterior.get_prediction(),
        "cluster influence": multilevel.get_influence(),
        "summary": res.summary(),
        "model": res.model,
        "results": res._results,
        "bivariate": remeta.BivariateLikelihoodMetaRegression(meat.logRR, var=meat.sigma2, df=sizes)
        .fit()
        ._results,
        "stabilized": remeta.VarianceStabilizedMetaRegression(meat.logRR, n1=sizes, n2=sizes)
        .fit()
        ._results,
        "prediction": res.get_prediction(),
        "influence": res.get_influence(),
        "tuning": res.model.fit_ridge().tuning,
        "egger": remeta.egger_test(res),
        "batch": batch,
    }
    design = remeta.simulation.TwoArm(4)
    tables = {
        "accuracy indices": accuracy.accuracy().T,
        "curve": curve.curve([1]),
        "scale_frame": scaled.scale_frame(),
        "comparisons": network.comparisons(),
        "multilevel heterogeneity": multilevel.heterogeneity().T,
        "counts heterogeneity": counts.heterogeneity().T,
        "mantel-haenszel heterogeneity": pooled.heterogeneity().T,
        "posterior": posterior.summary_frame(),
        "cluster influence": multilevel.get_influence().summary_frame(),
        "summary_frame": res.summary_frame(),
        "heterogeneity": res.heterogeneity().T,
        "prediction": res.get_prediction().summary_frame(),
        "influence": res.get_influence().summary_frame(),
        "subgroups": remeta.subgroups(res, "type"),
        "leave_one_out": remeta.leave_one_out(res),
        "compare_methods": remeta.compare_methods(res, reps=20),
        "calibrate": remeta.calibrate(res, 20),
        "batch": batch.to_frame(),
        "run": remeta.simulation.run(design, reps=20),
        "replicates": remeta.simulation.replicates(design, reps=20),
    }
    found = {f"{n}.{k}": v for n, thing in objects.items() for k, v in members(thing).items()}
    for name, table in tables.items():
        found.update({f"{name}[{key}]": {} for key in (*table.columns, *table.attrs)})
    return found


def flags():
    """Each flag of each command, with its default and the values that it takes."""
    seen = []

    def stop(parser, *_):
        seen.append(parser)
        raise SystemExit

    catch = mock.patch.object(argparse.ArgumentParser, "parse_known_args", stop)
    with catch, contextlib.suppress(SystemExit):
        main([])
    (commands,) = (a.choices for a in seen[0]._actions if a.choices)
    found = {}
    for command, parser in {"": seen[0], **commands}.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                found[f"{command} {flag}"] = {
                    "default": repr(action.default),
                    "nargs": action.nargs,
                }
                found.update({f"{command} {flag} {value}": {} for value in action.choices or ()})
    return found


def json_keys():
    def paths(value, prefix):
        yield prefix
        if isinstance(value, dict):
            for key, item in value.items():
                yield from paths(item, f"{prefix}/{key}")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield from paths(value[0], f"{prefix}/0")

    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for line in COMMANDS:
            command, file, *rest = shlex.split(line)
            path = Path(folder, file)
            remeta.datasets.load(path.stem).to_csv(path, index=False)
            with contextlib.redirect_stdout(io.StringIO()) as out:
                assert main([command, str(path), *rest, "--format", "json"]) == 0, line
            found.update({key: {} for key in paths(json.loads(out.getvalue()), line + " ")})
    return found


def names():
    """The strings that choose a method, an estimator or a table."""
    from remeta.core.estimators import NAMED
    from remeta.inference.table import METHODS

    groups = {"method": METHODS, "estimator": NAMED, "dataset": remeta.datasets.names()}
    return {f"{kind} {name}": {} for kind, group in groups.items() for name in group}


def describe(part):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return part()


PARTS = (calls, returned, flags, json_keys, names)

if __name__ == "__main__":
    record = {part.__name__: describe(part) for part in PARTS}
    Path(__file__).with_name(sys.argv[1]).write_text(json.dumps(record) + "\n")
