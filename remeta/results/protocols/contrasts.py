"""A user's hypotheses and contrasts, read against a fit's coefficients."""

from __future__ import annotations

import numpy as np

from ...core.estimate import Hypothesis
from ...core.numerics.linalg import Array
from ...exceptions import DataError
from ...inputs.types import Constraints
from .. import hypotheses
from .fit import FitProtocol


class Contrasts(FitProtocol):
    """Reads and names hypotheses. By default they are about the last coefficient."""

    def hypothesis(self, spec: Constraints | None) -> tuple[Hypothesis, str]:
        """A user's hypothesis and its wording; by default, no effect in the last coefficient."""
        last = np.eye(self.fit.p)[-1:]
        if spec is None and np.nan_to_num(null := self.no_effect(last[0])):
            spec = (last, null)
        return hypotheses.parse(
            self.fit.studies.xnames[-1] if spec is None else spec, self.fit.model
        )

    def no_effect(self, contrast: Array) -> float:
        """Return the value of a contrast under no effect; NaN if it has none, as a prevalence."""
        used = contrast != 0
        return float(contrast[used] @ self.fit.scale.null_coefficients(self.fit.studies.exog)[used])

    def subject(self, hypothesis: Hypothesis) -> str:
        """Return what a hypothesis is about, in words."""
        names = [hypotheses.combination(row, self.fit.studies.xnames) for row in hypothesis.rows]
        if hypothesis.tau2 is not None:
            names.append(self.fit.parameters[self.fit.p + hypothesis.component].name)
        return ", ".join(names)

    def contrast(self, spec: Constraints | None) -> tuple[Hypothesis, str]:
        """Return one contrast of the coefficients, and its name."""
        hypothesis, wording = self.hypothesis(spec)
        if hypothesis.tau2 is not None or hypothesis.df > 1:
            raise DataError(f"Name one coefficient, or one contrast of them, not {wording!r}.")
        return hypothesis, self.subject(hypothesis)
