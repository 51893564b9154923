"""A script that repeats a fit. Users' text enters it only as string literals."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from .. import effect_sizes
from ..effect_sizes.transforms import NaturalScale, Transform
from ..graphics.style import one_line
from ..inference.base import Draws
from ..results.view import View

_WIDTH = 88


def script(
    fit: View,
    method: str,
    alpha: float,
    transform: Transform | None,
    draws: Draws,
    checks: list[str],
) -> str:
    """The data, the fit, the summary and the `checks`, which are expressions."""
    model, studies, recipe = fit.model, fit.studies, fit.recipe()
    formula = studies.formula
    # A formula with the caller's own names would not run elsewhere, but its design matrix does.
    portable = formula is not None and set(formula.namespace) <= {"np"} and not formula.codes
    if portable and formula is not None and studies.frame is not None:
        table = {name: studies.frame[name] for name in formula.variables}
    else:
        table = dict(zip(studies.xnames, studies.exog.T, strict=True))
    inputs = {
        **({} if portable or not recipe.has_response else {"effects": studies.y}),
        **recipe.columns,
        "labels": [one_line(n) for n in studies.names],
    }
    arguments = [*recipe.model_arguments, "labels=labels"]
    build = f"remeta.{type(model).__name__}"
    build += (
        f".from_formula(\n    {model.formula!r}, data"
        if portable
        else f"(\n    {'effects, ' * recipe.has_response}data"
    )

    fitting = [
        f"model = {build}, {', '.join(arguments)}\n)",
        f"res = model.{recipe.fit_method}({', '.join(recipe.fit_arguments)})",
    ]
    options = [
        f"method={method!r}",
        f"alpha={alpha!r}",
        f"reps={draws.reps!r}",
        f"seed={draws.seed!r}",
    ]
    if transform is not None and (name := _function(transform)):
        options.append(f"transform={name}")
    lines = [
        "import numpy as np",
        "import pandas as pd",
        "import remeta",
        *["from scipy import stats"] * any("(stats." in check for check in checks),
        "",
        "data = pd.DataFrame({",
    ]
    lines += [f"    {name!r}: {_literal(values, 8)}," for name, values in table.items()]
    lines += [
        "})" if table else f"}}, index=range({len(studies.y)}))",
        *(f"{name} = {_literal(values, 4)}" for name, values in inputs.items()),
        "",
    ]
    lines += [
        *recipe.before,
        *([f"res = {recipe.whole_call}"] if recipe.whole_call else fitting),
        f"print(res.summary({', '.join(options)}))",
    ]
    lines += [
        f"print({check if check.startswith('res.') else 'remeta.' + check})" for check in checks
    ]
    return "\n".join(lines) + "\n"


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
