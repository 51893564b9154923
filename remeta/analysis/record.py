"""The record: all that was dropped, converted, guessed or doubted, each thing once."""

from __future__ import annotations

from collections.abc import Iterable

from ..exceptions import message_of
from ..messages import Spelling


def once(warnings: Iterable[Warning]) -> tuple[Warning, ...]:
    """The first of those that say the same."""
    distinct: dict[str, Warning] = {}
    for warning in warnings:
        distinct.setdefault(str(warning), warning)
    return tuple(distinct.values())


def entries(warnings: Iterable[Warning], spell: Spelling) -> list[dict[str, str]]:
    """As the JSON has them."""
    return [
        {"kind": getattr(warning, "kind", "caution"), "message": spell(message_of(warning))}
        for warning in warnings
    ]
