"""New samples from a fitted model."""

from __future__ import annotations

from typing import ClassVar

from ...core.sampler import Sampler
from .fit import FitProtocol


class Simulator(FitProtocol):
    """Serves `calibrate`. A family with the ability "simulation" defines `sampler`."""

    # What the `sampler` predicts.
    new_study: ClassVar[str] = "a study with average moderators"

    def variance_range(self, what: str, alpha: float) -> tuple[float, float, float]:
        """Return the lower limit, estimate and upper limit of the variance that `sampler` takes."""
        lower, upper = self.fit.results.tau2_conf_int(alpha)
        return lower, self.fit.between, upper

    def sampler(self, tau2: float) -> Sampler:
        """Return the fitted model as a source of samples, with that variance changed."""
        raise NotImplementedError
