"""What diagnostics, plots and reports ask of a Mantel-Haenszel fit."""

from __future__ import annotations

from ...core.estimate import Estimate
from ...core.numerics.linalg import Array
from ...effect_sizes.count_tables import DIFFERENCES, MEASURES
from ...exceptions import DataError
from ...inference.analyses import AnalysisChoice
from ...messages import EXACT_MODEL
from ...penalties import Penalties
from ...results.protocols.export import Recipe
from ...results.protocols.prose import Sentence, cited
from ...results.protocols.refits import Refits
from ...results.protocols.study_rows import StudyRows
from ..counts.protocols import RawCountsExport, RawCountsProse


class MantelHaenszelRefits(Refits):
    """Has only Wald inference, for want of a likelihood."""

    def analyses(self) -> list[AnalysisChoice]:
        return ["wald"]

    def profiles(self, penalties: Penalties | None) -> dict[str, Estimate]:
        raise DataError("Mantel-Haenszel has no likelihood to profile. Use ", EXACT_MODEL, ".")


class MantelHaenszelProse(RawCountsProse):
    """Says whether the estimate is corrected as in RevMan."""

    def estimation(self) -> list[Sentence]:
        sources = "Mantel and Haenszel 1959", MEASURES[self.fit.model.measure].source
        if self.fit.model.revman:
            return [*self._as_in_revman(), *self.on_uninformative()]
        words = (
            f"A common effect was estimated without a continuity correction ({sources[0]}), and so "
            f"was its variance ({sources[1]})."
        )
        return [Sentence(words, sources), *self.on_uninformative()]

    def _as_in_revman(self) -> list[Sentence]:
        common = cited(
            "A common effect was estimated as in RevMan",
            "Mantel and Haenszel 1959",
            ", with 0.5 added to every cell of a study with a zero cell.",
        )
        if self.fit.model.revman == "fixed":
            return [common]
        random = cited(
            "The between-study variance τ² was estimated from the Q about it",
            "DerSimonian and Laird 1986",
            ", and the studies were then weighted by the inverse of their total variance.",
        )
        return [common, random]


class MantelHaenszelExport(RawCountsExport):
    """Adds the tests, and calls `mantel_haenszel` in a script."""

    def entries(self) -> dict[str, object]:
        tests = {name: vars(test) for name, test in self.fit.results._tests().items()}
        return super().entries() | tests

    def recipe(self) -> Recipe:
        recipe = super().recipe()
        arguments = (
            f"{', '.join(recipe.columns)}, measure={self.fit.model.measure!r}, labels=labels"
        )
        if self.fit.model.revman:
            arguments += f", penalty={self.fit.model.revman!r}"
        recipe.whole_call = f"remeta.mantel_haenszel({arguments})"
        return recipe


class MantelHaenszelRows(StudyRows):
    """The studies of Mantel-Haenszel. One without events has a difference to draw, but no ratio."""

    @property
    def shown(self) -> Array:
        return self.fit.model._informative | (self.fit.model.measure in DIFFERENCES)
