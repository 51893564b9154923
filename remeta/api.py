"""Python's front end to an analysis: ``remeta.fit_file``. `cli` is the other."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, cast

from .analysis.finished import Analysis
from .analysis.outputs import files_of, files_without_a_fit
from .analysis.run import analyse
from .exceptions import DataError, PartialError, suggest
from .files import write_whole
from .messages import as_keywords
from .models.spelling import KeywordError
from .record import Record, add_notes, recording
from .request import Request, SharedOptions, all_options, family_options
from .results import text
from .results.base import MetaRegressionResults
from .sheets.sheet import Source

P = ParamSpec("P")

if TYPE_CHECKING:
    from .families import AllOptions

    class FileResults(MetaRegressionResults):
        """The results of whichever model was asked for, with the whole analysis."""

        analysis: Analysis

else:
    AllOptions = SharedOptions
    FileResults = MetaRegressionResults

_TYPE_NAMES = {
    "text": "str",
    "path": "path",
    "integer": "int",
    "number": "float",
    "numbers": "float or list of float",
    "switch": "bool",
    "several": "str or list of str",
    "pair": "pair of str",
}


def _taking_options_of(
    options: Callable[P, object],
) -> Callable[[Callable[..., FileResults]], Callable[Concatenate[Source, P], FileResults]]:
    """Give a function every option as a keyword: for editors, and in its docstring."""

    def decorate(function: Any) -> Any:
        source = next(iter(inspect.signature(function).parameters.values()))
        keywords = [*inspect.signature(options).parameters.values()]
        keywords += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=row.default)
            for name, row in family_options().items()
        ]
        function.__signature__ = inspect.signature(function).replace(parameters=[source, *keywords])
        entries = (
            f"{row.name} : {_TYPE_NAMES[row.spec.form]}, optional\n"
            + textwrap.indent(textwrap.fill(text.sentence(row.description) + ".", 92), "    ")
            for row in all_options()
        )
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(
            "{options}", "\n".join(entries)
        )
        return function

    return decorate


@_taking_options_of(AllOptions)
def fit_file(path_or_frame: Source, formula: str | None = None, **options: Any) -> FileResults:
    """Compute what ``remeta fit`` does, with its options as keywords.

    Parameters
    ----------
    path_or_frame : path or DataFrame
        Any file that `read_table` opens, or a table in memory.
    formula : str, optional
        Such as ``"y ~ 1"``; with `measure`, ``"effect ~ 1"`` by default.
    {options}

    Returns
    -------
    results
        Those of the model. They carry their scale, arms and labels, and the chosen `method`,
        `alpha`, `by` and `order`, which summaries, plots and reports take as their defaults.
        ``res.analysis`` has all that the command prints, such as the `test` and each group's fit.

    Examples
    --------
    >>> import remeta
    >>> catheters = remeta.datasets.load("catheters")
    >>> res = remeta.fit_file(catheters, measure="or", model="mh", labels="author", natural=True)
    >>> res.effect_scale.name, res.effect_scale(res.params).round(2).tolist()
    ('odds ratio', [0.3])
    """
    known = [row.name for row in all_options()]
    aliases = {alias: row.name for row in all_options() for alias in row.spec.aliases}
    options = {
        name if aliases.get(name) in options else aliases.get(name, name): v
        for name, v in options.items()
    }
    if unknown := [name for name in options if name not in known]:
        raise KeywordError(f"fit_file() has no option {unknown[0]!r}.{suggest(unknown[0], known)}")
    try:
        analysis = analyse(path_or_frame, Request.of(formula, **options), other_columns=True)
        results = cast(FileResults, analysis.fitted().results)
        with recording() as of_files:
            files = files_of(analysis, as_keywords)
    except DataError as error:
        if isinstance(error, PartialError):
            for name, content in files_without_a_fit(error, Request.of(formula, **options)).items():
                write_whole(name, content)
        raise DataError(error.message.for_options()) from None
    notes = Record([*analysis.record, *of_files])
    add_notes(replace(note, message=note.message.for_options()) for note in notes)
    for name, content in files.items():
        write_whole(name, content)
    results.analysis = analysis
    return results
