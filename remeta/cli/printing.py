"""What ``remeta fit`` prints: text, a record for JSON, or a frame for CSV."""

from __future__ import annotations

import warnings
from argparse import Namespace
from dataclasses import asdict
from typing import Any

import pandas as pd

from ..diagnostics import subgroups
from ..exceptions import DataError, warn
from ..inputs.columns import refuse
from ..results.hypotheses import HypothesisTest
from ..results.view import view
from . import formats
from .analysis import Analysis
from .sheet import Sheet


def one_fit(analysis: Analysis, args: Namespace) -> Any:
    """One fit, with any further test and posterior."""
    res, draws, fit = (
        analysis.results,
        {"reps": args.reps, "seed": args.seed},
        view(analysis.results, "--tau-prior"),
    )
    transform = analysis.coefficient_transform
    test = (
        None if args.test is None else res.test(args.test, args.method, args.alternative, **draws)
    )
    posterior = None
    if args.tau_prior is not None:
        fit.weighted("--tau-prior")
        posterior = res.posterior(args.tau_prior)
    if args.format == "text":
        summary = res.summary(args.method, args.alpha, transform=analysis.transform, **draws)
        more = posterior and posterior.summary(args.alpha, transform)
        return "\n".join(f"{part}\n" for part in (summary, test, more) if part is not None)
    if args.format == "json":
        frame = res.summary_frame(args.alpha, args.method, **draws)
        record = formats.fit_record(res, frame, args.alpha, args.exp)
        if analysis.natural:
            record["natural"] = formats.natural_record(fit, frame, analysis.natural, args)
        if posterior is not None:
            record["posterior"] = formats.posterior_record(posterior, res, args.alpha)
        return record if test is None else {**record, "test": asdict(test)}
    frame = res.summary_frame(args.alpha, args.method, transform, **draws)
    method = frame.attrs["method"]
    if analysis.natural and transform is None:
        fitted = formats.fitted(fit, analysis.natural, args)
        frame = pd.concat([frame, fitted.rename(f"{analysis.natural.label} at {{}}".format)])
    if test is not None:
        frame.loc[f"test of {test.hypothesis} ({test.alternative})", ["statistic", "pvalue"]] = (
            test.statistic,
            test.pvalue,
        )
    frame = frame.assign(estimator=fit.name, method=method)
    if posterior is not None:
        more = posterior.summary_frame(args.alpha, transform)
        frame = pd.concat([frame, more.assign(estimator="posterior", method=posterior.prior_name)])
    return frame.rename_axis("term").reset_index()


def by_group(sheet: Sheet, args: Namespace) -> tuple[Any, Analysis | str]:
    """One fit for each group, and the overall one. What cannot be fitted gets its reason."""
    by = sheet.columns["by"]
    refuse(
        by.isna().to_numpy(), by.index, f"{by.name!r} (for --by) is missing", "Fill in those cells."
    )
    found, status = {}, {}
    for level in by.unique():
        try:
            found[level], status[level] = (
                one_fit(Analysis.of(args, sheet.take((by == level).to_numpy())), args),
                "ok",
            )
        except DataError as error:
            status[level] = str(error)
            warn(f"There is no fit for {by.name} = {level}. {error}")
    if not found:
        raise DataError(f"No group of {by.name!r} can be fitted. {next(iter(status.values()))}")
    overall = (
        _overall(sheet, list(found), args)
        if args.format != "csv"
        or args.forest
        or args.report
        or args.leave_one_out
        or args.cumulative
        else ""
    )
    if args.format == "csv":
        frames = [
            found.get(k, pd.DataFrame(index=[0])).assign(group=k, status=s)
            for k, s in status.items()
        ]
        return pd.concat(frames)[["group", *next(iter(found.values())).columns, "status"]], overall
    whole, test = (
        (overall, overall)
        if isinstance(overall, str)
        else (one_fit(overall, args), _between(overall))
    )
    if args.format == "text":
        parts = [f"{by.name} = {k}\n\n{found.get(k, s + chr(10))}" for k, s in status.items()]
        return "\n".join(
            [*parts, f"Overall\n\n{whole.rstrip()}\n", f"Between groups\n\n{test}\n"]
        ), overall
    return {
        "by": by.name,
        "groups": {k: {"status": s, **found.get(k, {})} for k, s in status.items()},
        "overall": {"status": whole} if isinstance(whole, str) else {"status": "ok", **whole},
        "between_groups": {"status": test}
        if isinstance(test, str)
        else {"status": "ok", **asdict(test)},
    }, overall


def _overall(sheet: Sheet, fitted: list[Any], args: Namespace) -> Analysis | str:
    """The fit to all rows; or, if that fails, to the groups that have a fit of their own."""
    usable = sheet.columns["by"].isin(fitted).to_numpy()
    try:
        return Analysis.of(args, sheet)
    except DataError as error:
        if usable.all():
            return str(error)
    try:
        found = Analysis.of(args, sheet.take(usable))
    except DataError as error:
        return str(error)
    warn("The overall fit leaves out the groups that have no fit.")
    return found


def _between(overall: Analysis) -> HypothesisTest | str:
    try:
        with warnings.catch_warnings():
            # A group without a fit has been reported.
            warnings.filterwarnings("ignore", "The test of subgroups leaves out")
            return subgroups(overall.results, overall.sheet.columns["by"].to_numpy()).attrs["test"]
    except DataError as error:
        return f"There is no test. {error}"
