"""Which prediction interval a fit shows for a new study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ...core.numerics.linalg import Array
from ...inference import table
from ...inference.table import Method
from ...validation import choose
from .fit import FitProtocol


class Predictions(FitProtocol):
    """Chooses the prediction interval. By default all true effects have one variance."""

    # The name of the plug-in prediction interval.
    textbook: ClassVar[str] = "textbook"

    def integrates_unasked(self, count: int = 1) -> bool:
        """Return whether so many integrals over the variances are quick enough to be a default."""
        return True

    @property
    def has_one_variance(self) -> bool:
        """Whether the true effects of all rows vary alike."""
        return True

    def loadings_at(self, values: Mapping[str, object]) -> Array:
        """Which variances a new study has, if it has these values and is otherwise average."""
        return np.ones(1)

    def new_study_method(self, choice: bool | str, method: Method) -> tuple[Method, str] | None:
        """Return the method and name of the prediction interval, given a new study's variances."""
        if not choice or not self.fit.estimates_tau2:
            return None
        integrated = table.METHODS["integrated"]
        if isinstance(choice, str):
            choice = choose("prediction interval", choice, ("integrated", "textbook"))
        else:
            choice = self.fit.presentation.prediction or True
        if choice == "integrated":
            integrated.check(self.fit.estimate)
        wanted = choice == "integrated" or (choice is True and self.integrates_unasked())
        if wanted and not integrated.obstacle(self.fit.estimate):
            return integrated, "integrated"
        if self.fit.results.df_resid < 2:
            return None
        plain = table.METHODS["wald"] if method.prediction else method
        return plain, self.textbook if self.fit.estimate.clusters is None else "cluster-robust"

    def prediction_method(self, choice: bool | str, method: Method) -> tuple[Method, str] | None:
        """The method for a pooled effect's prediction interval, with its name; None for none."""
        return self.new_study_method(choice, method) if self.has_one_variance else None

    def table_prediction(
        self, choice: bool | str | None, method: Method, named: bool
    ) -> tuple[Method, str] | None:
        """Return the method and name of the prediction interval in a table.

        For a table. Without a `choice`, a method that the user has `named` brings its own.
        """
        if choice is None and named:
            choice = "integrated" if method.prediction else "textbook"
        return self.new_study_method(True if choice is None else choice, method)
