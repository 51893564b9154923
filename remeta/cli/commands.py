"""The commands. Each returns what to print and the files to write, and does neither."""

from __future__ import annotations

import io
import shlex
import sys
import warnings
from argparse import Namespace
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import datasets as bundled
from ..diagnostics import compare_methods
from ..effect_sizes.measures import MEASURES
from ..exceptions import DataError, choose, warn
from ..graphics import plot_forest
from ..graphics.managed import unmanaged
from ..inference.table import lookup
from ..inputs.columns import refuse
from ..report import sections
from ..report.page import render
from ..results import text
from ..results.summary import Summary
from ..results.view import view
from ..simulation import calibrate as simulate
from . import formats, priors
from .analysis import Analysis

_PICTURES = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff")


@dataclass(frozen=True)
class Output:
    """What a command produced."""

    printed: str
    files: dict[str, bytes] = field(default_factory=dict)


@unmanaged()
def fit(args: Namespace, caught: list[warnings.WarningMessage]) -> Output:
    """``remeta fit``."""
    _check_fit(args)
    args.tau_prior = None if args.tau_prior is None else priors.parse(args.tau_prior)
    analysis = Analysis.read(args)
    res = analysis.fit() if args.by is None or args.forest else None
    if args.by is None:
        found = _present(res, args)
        printed = formats.as_csv(found) if args.format == "csv" else found
    else:
        printed = _by_group(analysis)
    if args.format == "json":
        printed = formats.as_json(printed)

    files, transform, measure = {}, np.exp if args.exp else None, MEASURES.get(args.measure)
    xlabel = measure and text.sentence(measure.label.removeprefix("log " * args.exp))
    if args.forest:
        method = args.method if args.method and lookup(args.method).limits else None
        by = None if args.by is None else analysis.columns["by"].to_numpy()
        figure = plot_forest(
            res,
            method=method,
            alpha=args.alpha,
            transform=transform,
            by=by,
            xlabel=xlabel,
            prediction=args.prediction or True,
            reps=args.reps,
            seed=args.seed,
        )
        picture = io.BytesIO()
        figure.savefig(
            picture,
            format=Path(args.forest).suffix[1:].lower(),
            dpi=min(200, 30_000 / figure.get_figheight()),
        )
        files[args.forest] = picture.getvalue()
    if args.report:
        files[args.report] = render(
            res,
            method=args.method,
            alpha=args.alpha,
            transform=transform,
            title=f"Meta-analysis of {Path(args.file).name}",
            effect=measure.label if measure else None,
            prediction=args.prediction or True,
            tau_prior=args.tau_prior,
            preparation=analysis.preparation,
            reps=args.reps,
            seed=args.seed,
            notes=[str(warning.message) for warning in caught],
            command=shlex.join(["remeta", *args.argv]),
        ).encode()
    return Output(printed, files)


def _check_fit(args: Namespace) -> None:
    if args.method is not None:
        lookup(args.method)
    if args.alternative != "two-sided" and args.test is None:
        raise DataError("--alternative goes with --test.")
    if args.prediction and not (args.forest or args.report):
        raise DataError("--prediction goes with --forest or --report.")
    if args.by is not None and args.report:
        raise DataError("--report describes one fit. Leave out --by, or make it a moderator.")
    if args.forest:
        choose("file type for --forest", Path(args.forest).suffix[1:], _PICTURES)
    if args.report and Path(args.report).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"--report needs a name that ends in .html, not {args.report!r}.")
    source = Path(args.file).expanduser()
    for target in (Path(name).expanduser() for name in (args.forest, args.report) if name):
        if target.exists() and target.samefile(source):
            raise DataError(f"{target} is the input file. Choose another name for the output.")
        if target.is_dir() or not target.parent.is_dir():
            raise DataError(f"{target} cannot be written: name a file in a folder that exists.")


def _present(res: Any, args: Namespace) -> Any:
    """One fit: text, a record for JSON, or a frame for CSV."""
    draws, transform = {"reps": args.reps, "seed": args.seed}, np.exp if args.exp else None
    test = (
        None if args.test is None else res.test(args.test, args.method, args.alternative, **draws)
    )
    posterior = None
    if args.tau_prior is not None:
        view(res, "--tau-prior").weighted("--tau-prior")
        posterior = res.posterior(args.tau_prior)
    if args.format == "text":
        summary = res.summary(args.method, args.alpha, transform=transform, **draws)
        more = posterior and posterior.summary(args.alpha, transform)
        return "\n".join(f"{part}\n" for part in (summary, test, more) if part is not None)
    if args.format == "json":
        record = formats.fit_record(
            res, res.summary_frame(args.alpha, args.method, **draws), args.alpha, args.exp
        )
        if posterior is not None:
            record["posterior"] = formats.posterior_record(posterior, res, args.alpha)
        return record if test is None else {**record, "test": asdict(test)}
    frame = res.summary_frame(args.alpha, args.method, transform, **draws)
    method = frame.attrs["method"]
    if test is not None:
        frame.loc[f"test of {test.hypothesis} ({test.alternative})", ["statistic", "pvalue"]] = (
            test.statistic,
            test.pvalue,
        )
    frame = frame.assign(estimator=view(res, "The command line").name, method=method)
    if posterior is not None:
        more = posterior.summary_frame(args.alpha, transform)
        frame = pd.concat([frame, more.assign(estimator="posterior", method=posterior.prior_name)])
    return frame.rename_axis("term").reset_index()


def _by_group(analysis: Analysis) -> Any:
    """One fit for each group. A group that cannot be fitted gets its reason."""
    args, by = analysis.args, analysis.columns["by"]
    refuse(
        by.isna().to_numpy(), by.index, f"{by.name!r} (for --by) is missing", "Fill in those cells."
    )
    found, failures = {}, {}
    for level in by.unique():
        try:
            found[level] = _present(analysis.fit((by == level).to_numpy()), args)
        except DataError as error:
            failures[level] = str(error)
            warn(f"There is no fit for {by.name} = {level}. {error}")
    if not found:
        raise DataError(f"No group of {by.name!r} can be fitted. {next(iter(failures.values()))}")
    status = {level: failures.get(level, "ok") for level in by.unique()}
    if args.format == "json":
        return {
            "by": by.name,
            "groups": {k: {"status": s, **found.get(k, {})} for k, s in status.items()},
        }
    if args.format == "text":
        return "\n".join(
            f"{by.name} = {k}\n\n{found.get(k, s + chr(10))}" for k, s in status.items()
        )
    frames = [
        found.get(k, pd.DataFrame(index=[0])).assign(group=k, status=s) for k, s in status.items()
    ]
    whole = pd.concat(frames)
    return formats.as_csv(whole[["group", *next(iter(found.values())).columns, "status"]])


def _table(frame: pd.DataFrame, args: Namespace, summary: Summary) -> Output:
    if args.format == "json":
        return Output(
            formats.as_json({**frame.attrs, "seed": args.seed, "rows": frame.to_dict("records")})
        )
    return Output(formats.as_csv(frame) if args.format == "csv" else f"{summary}\n")


def compare(args: Namespace, _: Any) -> Output:
    """``remeta compare``."""
    options = {name: getattr(args, name) for name in ("alpha", "alternative", "reps", "seed")}
    frame = compare_methods(
        Analysis.read(args).fit(), args.test, transform=np.exp if args.exp else None, **options
    )
    notes = ["Estimates and limits are exponentiated."] * args.exp
    return _table(frame, args, Summary([sections.comparison_section(frame, args.alpha)], notes))


def calibrate(args: Namespace, _: Any) -> Output:
    """``remeta calibrate``."""
    res, reps = Analysis.read(args).fit(), 10_000 if args.reps is None else args.reps
    frame = simulate(
        res,
        reps,
        args.seed,
        coefficient=args.coefficient,
        alpha=args.alpha,
        n_jobs=args.jobs,
        progress=None if sys.stderr.isatty() else False,
    )
    return _table(
        frame, args, Summary(sections.coverage_sections(frame), [sections.coverage_note(frame)])
    )


def datasets(args: Namespace, _: Any) -> Output:
    """``remeta datasets``."""
    if args.name is not None:
        return Output(formats.as_csv(bundled.load(args.name)))
    return Output("\n".join(f"{name}\n{bundled.describe(name)}\n" for name in bundled.names()))
