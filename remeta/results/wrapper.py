"""Attach pandas labels to results, as statsmodels does."""

from __future__ import annotations

import copy
import functools
import inspect
from collections.abc import Hashable
from typing import Any, BinaryIO, TypeVar, cast

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodResultsWrapper

from ..inputs.types import FilePath
from .base import MetaRegressionResults

Own = TypeVar("Own", bound=MetaRegressionResults)


class ResultsWrapper(LikelihoodResultsWrapper):
    """Results whose arrays are pandas objects when the input was."""

    _wrap_attrs = {
        **LikelihoodResultsWrapper._wrap_attrs,
        "fe_params": ("generic_columns", "fe_names"),
        "weights": "rows",
        "random_effects": "rows",
    }
    _wrap_methods: dict[str, str] = {}

    def __init__(self, results: MetaRegressionResults) -> None:
        super().__init__(results)
        self.__doc__ = _with_methods(cast(Hashable, type(results)))
        if labelled := results._self_labelled:
            self._wrap_attrs = {k: how for k, how in self._wrap_attrs.items() if k not in labelled}

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # So that isinstance agrees with the type that `wrap` promises.
        return type(self._results)

    @functools.wraps(MetaRegressionResults.conf_int)
    def conf_int(
        self,
        alpha: float = 0.05,
        cols: str | int | ArrayLike | None = None,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        results = self._results
        limits = results.conf_int(alpha, cols, *args, **kwargs)
        if results.model._studies.labels is None:
            return limits
        return pd.DataFrame(limits, [results.model.exog_names[j] for j in results._positions(cols)])

    @functools.wraps(MetaRegressionResults.cov_params)
    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        cov = self._results.cov_params(*args, **kwargs)
        whole = not args and not {"r_matrix", "column"} & {
            k for k in kwargs if kwargs[k] is not None
        }
        return self._results.model.data.wrap_output(cov, "cov") if whole else cov

    @functools.wraps(MetaRegressionResults.save)
    def save(self, fname: FilePath | BinaryIO, remove_data: bool = False) -> None:
        self._results.save(fname, remove_data)

    @classmethod
    def load(cls, fname: FilePath | BinaryIO) -> Any:
        """Open a saved result; see `remeta.load`."""
        return MetaRegressionResults.load(fname)

    def __repr__(self) -> str:
        return repr(self._results)

    def __deepcopy__(self, memo: dict[int, Any]) -> ResultsWrapper:
        return ResultsWrapper(copy.deepcopy(self._results, memo))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._results.model._saved(self._results).__reduce__()


@functools.cache
def _with_methods(kind: type) -> str:
    """A class's docstring with a list of its methods, which ``help`` cannot see in a wrapper."""
    lines = [inspect.getdoc(kind) or "", "", "Methods", "-------"]
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        if not name.startswith("_") and method.__module__.startswith("remeta."):
            arguments = ", ".join(list(inspect.signature(method).parameters)[1:])
            summary = (inspect.getdoc(method) or "").partition("\n")[0]
            lines += [f"{name}({arguments})", f"    {summary}"]
    return "\n".join([*lines, "", "For more on one of them, try help(res.summary)."])


def wrap(results: Own) -> Own:
    """Return the results inside the wrapper that gives their arrays pandas labels."""
    return cast(Own, ResultsWrapper(results))
