"""How an option is declared. Its flag, its keyword and its documentation derive from that.

This imports no numerical library, so that --help is quick.
"""

from __future__ import annotations

import numbers
import os
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, Literal, cast, get_args

from .exceptions import DataError
from .messages import Option
from .validation import choose

Form = Literal["text", "path", "integer", "number", "numbers", "switch", "several", "pair"]
ANALYSES = ("fit", "compare", "calibrate")
FIT_ONLY = ("fit",)
_TYPES: dict[Form, tuple[tuple[type, ...], str]] = {
    "text": ((str,), "text"),
    "path": ((str, os.PathLike), "the name of a file"),
    "integer": ((numbers.Integral,), "a whole number"),
    "number": ((numbers.Real,), "a number"),
    "numbers": ((tuple,), "numbers"),
    "switch": ((bool,), "True or False"),
    "several": ((tuple,), "text, or a list"),
    "pair": ((tuple,), "two names"),
}


@dataclass(frozen=True)
class OptionSpec:
    """An option's help, type and choices. Its name is that of its field."""

    help: str
    form: Form = "text"
    metavar: str | tuple[str, str] | None = None
    # Those of the models are a view, which grows as families are registered.
    choices: Collection[str] = field(default=(), hash=False)
    # Whether Python may pass an object of another kind, or a name that is not among the choices.
    open: bool = False
    commands: tuple[str, ...] = ANALYSES
    aliases: tuple[str, ...] = ()

    def read(self, name: str, value: object) -> object:
        """Return a value in its standard form, or refuse it."""
        if self.form == "several" and isinstance(value, Mapping):
            value = [
                f"{key}={_written(item)}" for key, items in value.items() for item in _listed(items)
            ]
        if self.form in ("several", "pair"):
            value = tuple(map(str, _listed(value)))
        if self.form == "numbers":
            value = _numbers(name, value)
        if self.open:
            return value
        if self.choices:
            return choose(name.replace("_", " "), value, self.choices)
        types, expected = _TYPES[self.form]
        wrong_length = isinstance(value, tuple) and self.form == "pair" and len(value) != 2
        if (
            not isinstance(value, types)
            or wrong_length
            or (isinstance(value, bool) and bool not in types)
        ):
            raise DataError(Option(name), f" takes {expected}, not {value!r}.")
        return os.fspath(value) if isinstance(value, os.PathLike) else value


def _written(value: Any) -> str:
    """Return a value as the command line has it, also a frozen normal distribution."""
    if getattr(getattr(value, "dist", None), "name", "") == "norm":
        return f"normal:{float(value.mean())!r},{float(value.std())!r}"
    return str(value)


def _listed(value: object) -> list[object]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _numbers(name: str, value: object) -> tuple[float, ...]:
    """Read one number, a list of them, or text with commas."""
    try:
        return tuple(float(part) for item in _listed(value) for part in str(item).split(","))
    except ValueError:
        raise DataError(Option(name), f" takes numbers, such as 0.025, not {value!r}.") from None


def option(help: str, form: Form = "text", *, default: object = None, **more: Any) -> Any:
    """Declare an option as the field of a dataclass. `more` has further fields of `OptionSpec`."""
    return field(default=default, metadata={"spec": OptionSpec(help, form, **more)})


def column(help: str, **more: Any) -> Any:
    """Declare an option that names a column."""
    return option(help, metavar="COLUMN", **more)


def output(help: str) -> Any:
    """Declare an option of ``remeta fit`` that names a file to write."""
    return option(help, "path", commands=FIT_ONLY)


def choice(names: object, help: str, **more: Any) -> Any:
    """Declare an option that takes one of the `names` of a ``Literal``."""
    return option(help, choices=get_args(names), **more)


@dataclass(frozen=True)
class Options:
    """A group of options, which checks their types. Its docstring heads them in the help."""

    def __post_init__(self) -> None:
        for row in declared(type(self)):
            value = getattr(self, row.name)
            if value is not row.default:
                read = row.default if value is None else row.spec.read(row.name, value)
                object.__setattr__(self, row.name, read)


@dataclass(frozen=True)
class DeclaredOption:
    """An option with its name, and the heading of its group."""

    name: str
    default: object
    spec: OptionSpec
    group: str

    @property
    def description(self) -> str:
        """The option's help, with its choices and its default."""
        parts = [self.spec.help]
        if self.spec.choices:
            parts.append("one of: " + ", ".join(map(_visible, self.spec.choices)))
        if self.default not in (None, ()) and self.spec.form != "switch":
            parts.append(f"default: {self.default}")
        if self.spec.form == "several":
            parts.append("can be repeated")
        return "; ".join(parts)


def _visible(name: str) -> str:
    return name if name[0].isalpha() else repr(name)


def declared(options: type[Options]) -> tuple[DeclaredOption, ...]:
    """Return the options of a class, group by group in the order of its bases."""
    # To mypy, the class of a frozen dataclass is not hashable.
    return _declared(cast(Hashable, options))


@cache
def _declared(options: type[Options]) -> tuple[DeclaredOption, ...]:
    known = {item.name: item for item in fields(options) if "spec" in item.metadata}
    return tuple(
        DeclaredOption(
            name,
            known[name].default,
            known[name].metadata["spec"],
            (group.__doc__ or "").partition("\n")[0].rstrip("."),
        )
        for group in options.__mro__
        for name in vars(group).get("__annotations__", ())
        if name in known
    )
