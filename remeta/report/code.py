"""A script that repeats a fit. Users' text enters it only as string literals."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from .. import effect_sizes
from ..document.blocks import Block, Listing, Paragraph, Section
from ..effect_sizes.transforms import NaturalScale, Transform
from ..graphics.style import one_line
from ..results.protocols.export import Export
from ..results.protocols.fit import Fit
from .context import ReportContext

_WIDTH = 88


def code_section(context: ReportContext, checks: list[str], command: str | None) -> Section:
    """Return the section with the command, and a script that ends by printing the `checks`."""
    blocks: list[Block] = []
    if command:
        blocks += [Paragraph("This command made the report:"), Listing(command)]
    blocks.append(Paragraph("This script holds the data, and repeats the fit and the checks:"))
    lines = ["import numpy as np", "import pandas as pd", "import remeta"]
    fitting = _fitting(context.fit)
    if context.posterior is not None or "(stats." in fitting[-1]:
        lines.append("from scipy import stats")
    lines += [
        "",
        *fitting,
        *(f"print({code})" for code in (_summary(context), *checks)),
    ]
    return Section("Code", [*blocks, Listing("\n".join(lines) + "\n", "script")], "code")


def _fitting(fit: Fit) -> list[str]:
    """Return the lines of the script that hold the data and fit the model."""
    studies = fit.studies
    formula = studies.formula
    recipe = Export.of(fit).recipe()
    inputs = {**recipe.columns, "labels": [*map(one_line, studies.names)]}
    builder = f"remeta.{recipe.model_class or type(fit.model).__name__}"
    last = ["labels=labels"]
    if recipe.builder:
        table = recipe.table
        inputs = recipe.columns
        builder += f".{recipe.builder}"
        arguments = [*([repr(recipe.formula)] if recipe.formula else []), "data"]
        last = []
    # A formula with the caller's own names would not run elsewhere, but its design matrix does.
    elif (
        formula
        and studies.frame is not None
        and set(formula.namespace) <= {"np", "rcs"}
        and not formula.codes
    ):
        table = {name: studies.frame[name] for name in formula.variables}
        builder += ".from_formula"
        arguments = [repr(formula.text), "data"]
    else:
        table = dict(zip(studies.xnames, studies.exog.T, strict=True))
        arguments = ["data"]
        if recipe.has_response:
            inputs = {"effects": studies.y, **inputs}
            arguments.insert(0, "effects")
    arguments += [*recipe.model_arguments, *last]
    count = len(pd.Series(next(iter(inputs.values()))))
    lines = [
        "data = pd.DataFrame({",
        *(f"    {name!r}: {_literal(values, 8)}," for name, values in table.items()),
        "})" if table else f"}}, index=range({count}))",
        *(f"{name} = {_literal(values, 4)}" for name, values in inputs.items()),
        "",
        *recipe.before,
    ]
    if recipe.whole_call:
        return [*lines, f"res = {recipe.whole_call}"]
    return [
        *lines,
        f"model = {builder}(\n    {', '.join(arguments)}\n)",
        f"res = model.{recipe.fit_method}({', '.join(recipe.fit_arguments)})",
    ]


def _summary(context: ReportContext) -> str:
    options = {
        "method": context.coefficients.method.name,
        "alpha": context.alpha,
        **vars(context.draws),
    }
    arguments = [f"{name}={value!r}" for name, value in options.items()]
    if (transform := context.fit.scale.transform) and (name := _function(transform)):
        arguments.append(f"transform={name}")
    return f"res.summary({', '.join(arguments)})"


def _function(transform: Transform | None) -> str | None:
    if isinstance(transform, NaturalScale):
        return f"remeta.effect_sizes.{transform!r}"
    name = getattr(transform, "__name__", "")
    homes = {"np": np, "remeta.effect_sizes": effect_sizes}
    return next(
        (
            f"{home}.{name}"
            for home, module in homes.items()
            if getattr(module, name, None) is transform
        ),
        None,
    )


def _literal(values: Any, indent: int) -> str:
    column = pd.Series(values)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = _literal(column.cat.categories, indent)
        cells = _literal(column.astype(object), indent)
        return f"pd.Categorical({cells}, {levels}, ordered={column.cat.ordered})"
    if column.dtype.kind in "mM":
        return f"pd.Series({_literal(column.astype(str), indent)}).astype({str(column.dtype)!r})"
    items = [repr(v if isinstance(v, int | float) else str(v)) + "," for v in column.tolist()]
    items = ["np.nan," if item == "nan," else item for item in items]
    lines = [""]
    for item in items:
        if lines[-1] and indent + len(lines[-1]) + len(item) > _WIDTH:
            lines.append("")
        lines[-1] += item + " "
    return (
        "[\n"
        + textwrap.indent("\n".join(line[:-1] for line in lines), " " * indent)
        + "\n"
        + " " * (indent - 4)
        + "]"
    )
