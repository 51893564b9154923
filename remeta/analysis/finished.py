"""A finished analysis."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import asdict, dataclass, field
from typing import cast

import pandas as pd

from ..exceptions import DataError
from ..messages import Message, Spelling, as_keywords
from ..record import Record
from ..request import Request
from ..results.hypotheses import HypothesisTest
from .finished_fit import FitWithInference


@dataclass(frozen=True)
class Groups:
    """The fits by the levels of a column. What could not be computed is a `Message` of why."""

    column: str
    fits: dict[Hashable, FitWithInference | Message]
    test: HypothesisTest | Message
    # The fit of all groups, if an export has other rows for them than for the overall fit.
    together: FitWithInference | None = None
    # How the test departs from a Wald test, in words; empty if it does not.
    how: str = ""


@dataclass(frozen=True, repr=False)
class Analysis:
    """All that ``remeta fit`` computes. Printing it gives the command's text.

    Attributes
    ----------
    request
        The options, as attributes.
    name : str
        That of the file; empty for a table in memory.
    overall
        The fit to all rows, with ``results``, ``test`` and ``posterior``.
    groups
        With ``by``: the same for each level in ``fits``, and the ``test`` between them.
    record : tuple
        What was dropped, converted, guessed or doubted: notes, each with its ``kind``.
    warnings : tuple of Warning
        The notes of the record as warnings.
    """

    request: Request
    name: str
    overall: FitWithInference | Message
    groups: Groups | None = None
    warnings: tuple[Warning, ...] = ()
    record: Record = field(default_factory=Record)

    def fitted(self) -> FitWithInference:
        """Return `overall`, or raise why the groups have no common fit."""
        if isinstance(self.overall, Message):
            raise DataError("There is no overall fit. ", self.overall)
        return self.overall

    def as_text(self, spell: Spelling = as_keywords) -> str:
        """Return the summaries, as ``remeta fit`` prints them."""

        def text(fit: FitWithInference | Message) -> str:
            return f"{spell(fit)}\n" if isinstance(fit, Message) else fit.as_text(spell)

        if (groups := self.groups) is None:
            return text(self.overall)
        test = spell(groups.test) if isinstance(groups.test, Message) else groups.test
        parts = [f"{groups.column} = {level}\n\n{text(fit)}" for level, fit in groups.fits.items()]
        return "\n".join(
            [*parts, f"Overall\n\n{text(self.overall)}", f"Between groups\n\n{test}\n"]
        )

    def to_dict(self, spell: Spelling = as_keywords) -> dict[str, object]:
        """Return what ``--format json`` prints."""

        def entries(part: FitWithInference | HypothesisTest | Message) -> dict[str, object]:
            if isinstance(part, Message):
                return {"status": spell(part)}
            return {
                "status": "ok",
                **(part.to_dict() if isinstance(part, FitWithInference) else asdict(part)),
            }

        about = {"where": list(self.request.where), "record": self.record.as_json(spell)}
        if (groups := self.groups) is None:
            return {**self.fitted().to_dict(), **about}
        return {
            "by": groups.column,
            "groups": {level: entries(fit) for level, fit in groups.fits.items()},
            "overall": entries(self.overall),
            "between_groups": entries(groups.test),
            **about,
        }

    def to_frame(self, spell: Spelling = as_keywords) -> pd.DataFrame:
        """Return what ``--format csv`` prints."""
        if self.groups is None:
            return self.fitted().to_frame()
        overall = "Overall"
        while overall in self.groups.fits:
            overall = f"({overall})"
        frames = [
            pd.DataFrame({"group": [level], "status": spell(fit)})
            if isinstance(fit, Message)
            else fit.to_frame().assign(group=cast(str, level), status="ok")
            for level, fit in [*self.groups.fits.items(), (overall, self.overall)]
        ]
        whole = pd.concat(frames, ignore_index=True)
        return whole[["group", *whole.columns.drop(["group", "status"]), "status"]]

    def __repr__(self) -> str:
        return self.as_text()
