"""The commands. Each returns what to print and the files to write, and does neither."""

from __future__ import annotations

import io
import shlex
import sys
import warnings
from argparse import Namespace
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .. import datasets as bundled
from ..diagnostics import compare_methods, cumulative, leave_one_out
from ..effect_sizes.measures import MEASURES
from ..exceptions import DataError, choose, message_of
from ..graphics import forest_arms, plot_forest
from ..graphics.managed import unmanaged
from ..inference.table import lookup
from ..report import answer, sections
from ..report.page import render
from ..results.summary import Summary
from ..results.view import view
from ..simulation import calibrate as simulate
from . import formats, printing, priors
from .analysis import Analysis, settle
from .flags import as_flags
from .sheet import Sheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTS = ("forest", "leave_one_out", "cumulative")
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
    sheet, wants_files = _read(args), any(getattr(args, name) for name in (*_PLOTS, "report"))
    analysis: Analysis | str
    if args.by is None:
        analysis = Analysis.of(args, sheet)
        found = printing.one_fit(analysis, args)
    else:
        found, analysis = printing.by_group(sheet, args)
    write = {"json": formats.as_json, "csv": formats.as_csv, "text": str}[args.format]
    if isinstance(analysis, str):
        if wants_files:
            raise DataError(f"There is no overall fit to draw. {analysis}")
        return Output(write(found))
    return Output(write(found), _files(analysis, args, caught) if wants_files else {})


def _read(args: Namespace) -> Sheet:
    settle(args)
    return Sheet.read(args)


def _look(analysis: Analysis, args: Namespace) -> dict[str, Any]:
    """The arguments of `plot_forest` that the report takes too."""
    columns, captions = analysis.sheet.columns, analysis.sheet.captions
    names = args.arms or [captions.get("arm1") or "Arm 1", captions.get("arm2") or "Arm 2"]
    inputs = MEASURES[args.measure].columns if args.measure else []
    arms = forest_arms.of_inputs(
        {name: columns[name].to_numpy() for name in inputs}, (names[0], names[1])
    )
    if args.arms and len(arms) != 2:
        raise DataError(
            "--arms heads the events or the means of two arms, so it needs such a --measure and "
            "two different names."
        )
    sides = [captions.get(side) for side in ("left", "right")]
    values = {
        name: columns[name].to_numpy() if name in columns else None for name in ("by", "order")
    }
    look = {**values, "arms": arms, "favours": args.favours or (sides if all(sides) else None)}
    return look | ({"null": None} if args.measure and not MEASURES[args.measure].compares else {})


def _files(
    analysis: Analysis, args: Namespace, caught: list[warnings.WarningMessage]
) -> dict[str, bytes]:
    res, transform, look, files = analysis.results, analysis.transform, _look(analysis, args), {}
    fit, effect = view(res, "remeta fit"), MEASURES[args.measure].label if args.measure else None
    measure, method = answer.measure_name(fit, effect, transform), fit.method(args.method)
    name, prediction = (method if method.limits else fit.method(None)).name, args.prediction or True
    if args.forest:
        figure = plot_forest(
            res,
            method=name,
            alpha=args.alpha,
            transform=transform,
            measure=measure,
            prediction=prediction,
            reps=args.reps,
            seed=args.seed,
            **look,
        )
        files[args.forest] = _picture(figure, args.forest)
    for target, refits in (
        (args.leave_one_out, leave_one_out),
        (args.cumulative, partial(cumulative, order=look["order"])),
    ):
        if target:
            frame = refits(res, method=name, alpha=args.alpha, seed=args.seed)
            pooled = (
                {"measure": measure, "favours": look["favours"], "null": look.get("null", 0.0)}
                if not fit.has_moderators
                else {}
            )
            shown = analysis.coefficient_transform
            files[target] = _picture(plot_forest(frame, transform=shown, **pooled), target)
    if args.report:
        files[args.report] = render(
            res,
            method=args.method,
            alpha=args.alpha,
            transform=transform,
            title=f"Meta-analysis of {Path(args.file).name}",
            effect=effect,
            preparation=analysis.preparation,
            prediction=prediction,
            tau_prior=args.tau_prior,
            look=look,
            reps=args.reps,
            seed=args.seed,
            notes=[as_flags(message_of(warning.message)) for warning in caught],
            command=shlex.join(["remeta", *args.argv]),
        ).encode()
    return files


def _picture(figure: Figure, name: str) -> bytes:
    picture, dpi = io.BytesIO(), min(200, 30_000 / figure.get_figheight())
    figure.savefig(picture, format=Path(name).suffix[1:].lower(), dpi=dpi)
    return picture.getvalue()


def _check_fit(args: Namespace) -> None:
    if args.method is not None:
        lookup(args.method)
    if args.alternative != "two-sided" and args.test is None:
        raise DataError("--alternative goes with --test.")
    if args.prediction and not (args.forest or args.report):
        raise DataError("--prediction goes with --forest or --report.")
    plots = {name: getattr(args, name) for name in _PLOTS if getattr(args, name)}
    if not (plots or args.report) and (args.arms or args.favours or args.order):
        raise DataError("--arms, --favours and --order go with a plot or --report.")
    if len(set(plots.values())) < len(plots):
        raise DataError("Give each plot a file of its own.")
    for name, target in plots.items():
        choose(f"file type for --{name.replace('_', '-')}", Path(target).suffix[1:], _PICTURES)
    if args.report and Path(args.report).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"--report needs a name that ends in .html, not {args.report!r}.")
    source = Path(args.file).expanduser()
    for target in (Path(name).expanduser() for name in (*plots.values(), args.report) if name):
        if target.exists() and target.samefile(source):
            raise DataError(f"{target} is the input file. Choose another name for the output.")
        if target.is_dir() or not target.parent.is_dir():
            raise DataError(f"{target} cannot be written: name a file in a folder that exists.")


def _table(frame: pd.DataFrame, args: Namespace, summary: Summary) -> Output:
    if args.format == "json":
        return Output(
            formats.as_json({**frame.attrs, "seed": args.seed, "rows": frame.to_dict("records")})
        )
    return Output(formats.as_csv(frame) if args.format == "csv" else f"{summary}\n")


def compare(args: Namespace, _: Any) -> Output:
    """``remeta compare``."""
    options = {name: getattr(args, name) for name in ("alpha", "alternative", "reps", "seed")}
    analysis = Analysis.of(args, _read(args))
    transform = analysis.coefficient_transform
    frame = compare_methods(analysis.results, args.test, transform=transform, **options)
    notes = ["Estimates and limits are exponentiated."] * args.exp
    if analysis.natural:
        scale = analysis.natural.label if transform else "model"
        notes.append(f"Estimates and limits are on the scale of the {scale}.")
    return _table(frame, args, Summary([sections.comparison_section(frame, args.alpha)], notes))


def calibrate(args: Namespace, _: Any) -> Output:
    """``remeta calibrate``."""
    res, reps = Analysis.of(args, _read(args)).results, 10_000 if args.reps is None else args.reps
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
