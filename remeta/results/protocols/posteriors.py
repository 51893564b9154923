"""Whether a fit has a posterior distribution."""

from __future__ import annotations

from ...exceptions import DataError
from ...inference import table
from ...messages import FIT, Message, Option, Words
from .fit import FitProtocol


class Posteriors(FitProtocol):
    """Refuses a posterior where the fit has none, and says what to do."""

    def need_posterior(self, proper_prior: bool) -> None:
        """Refuse a fit that has no posterior."""
        reason = table.METHODS["integrated"].obstacle(self.fit.estimate)
        if reason and not (proper_prior and reason == table.UNBOUNDED):
            raise DataError(f"There is no posterior: {reason}. ", self._remedy(reason))

    def _remedy(self, reason: str) -> Words:
        """Return the advice for a fit that has no posterior for this reason."""
        if reason == table.UNBOUNDED:
            return Message("Give ", Option("tau_prior"), ".")
        if self.fit.estimate.no_posterior:
            return Message("Use ", Option("method", self.fit.usual_method.name), ".")
        return Message("Use ", FIT, " without clusters.")
