"""What a report is about, and what its parts hand back."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

import pandas as pd

from ..document.blocks import Block, Paragraph
from ..effect_sizes.transforms import Transform
from ..exceptions import DataError
from ..inference.base import Draws
from ..inference.table import Method
from ..messages import Spelling, in_python, with_remedy_as_advice
from ..request import Request
from ..results.coefficients import Coefficients
from ..results.contents import SummaryContents
from ..results.means_of_term import MarginalMeans
from ..results.posterior import Posterior
from ..results.protocols.fit import Fit
from ..results.protocols.prose import Sentence

MOST_STUDIES = 300


class Provenance(NamedTuple):
    """How a part of a report was computed: code for the script, and a sentence for the methods."""

    code: str
    sentence: Sentence | None = None


# A part yields what it shows and what it ran. A `DataError` ends it, and is shown as the reason.
Part: TypeAlias = Iterator[Block | Provenance]


def call(name: str, options: Mapping[str, object]) -> str:
    """Return the code that calls a function of remeta on the results."""
    arguments = ["res", *(f"{key}={value!r}" for key, value in options.items())]
    return f"remeta.{name}({', '.join(arguments)})"


@dataclass(frozen=True)
class ReportContext:
    """What every part of a report gets: the fit, and the settings of its checks."""

    fit: Fit
    coefficients: Coefficients
    draws: Draws
    posterior: Posterior | None = None
    prediction: bool = True
    coverage_reps: int | None = None
    # How the front end writes the options that a message mentions.
    spell: Spelling = in_python
    means: tuple[MarginalMeans, ...] = ()
    # What a front end was asked for, and a review's judgements of the risk of bias.
    request: Request = field(default_factory=Request)
    judgements: pd.DataFrame | None = None
    is_in_a_review: bool = False
    # Parts add tables for other programs here, which a review writes beside its report.
    attachments: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def alpha(self) -> float:
        """One minus the confidence level."""
        return self.coefficients.alpha

    @property
    def interval_method(self) -> Method:
        """The report's method, or the usual one if that gives no limits."""
        return self.fit.interval_method(None)

    @property
    def transform(self) -> Transform | None:
        """The fit's transform, if the coefficients mean something under it."""
        return self.fit.scale.for_coefficients(self.fit.studies.exog).transform

    @property
    def names(self) -> dict[str, str]:
        """Other names for coefficients: without moderators there is a pooled effect."""
        return {} if self.fit.has_moderators else {self.fit.studies.xnames[0]: "Pooled effect"}

    @cached_property
    def contents(self) -> SummaryContents:
        """The tables of the fit's summary."""
        return SummaryContents.of(self.fit, self.coefficients, names=self.names)

    def need_few(self, count: int | None = None) -> None:
        """Refuse a part that is too long or too slow with so many studies."""
        if (count or self.fit.results.nobs) > MOST_STUDIES:
            raise DataError(f"the report has this for up to {MOST_STUDIES} studies.")

    def attempt(self, part: Callable[[ReportContext], Part]) -> list[Block | Provenance]:
        """Run a part of the report, and end with the reason if it cannot go on."""
        items: list[Block | Provenance] = []
        try:
            for item in part(self):
                items.append(item)
        except DataError as error:
            if reason := self.spell(with_remedy_as_advice(error.message)):
                items.append(Paragraph(f"Not shown: {reason}"))
        return items
