"""The checked doses of all studies, with their covariances and the design of the curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from scipy import linalg

from ...core.numerics.linalg import Array
from ...effect_sizes.scale import Scale
from ...exceptions import DataError, listing
from ...inputs.formula import Formula
from ...inputs.new_data import design_rows
from ...inputs.plain import dump_studies, load_studies
from ...inputs.splines import RestrictedCubicSpline
from ...inputs.studies import Studies
from ...messages import Option
from ...results import text

_SHOWN_DOSES = 5


class DoseTerm(NamedTuple):
    """A term of the formula that changes with the dose, with the factors of each kind in it."""

    name: str
    columns: range
    of_dose: tuple[str, ...]
    moderators: tuple[str, ...]


@dataclass(frozen=True)
class DoseTable:
    """Every dose of every study, with each study's reference first.

    Attributes
    ----------
    rows : Studies
        Their effects, which are 0 at a reference, and their design before that is subtracted.
        The columns are ``study``, a code, and the numbers that the covariances came from.
    blocks : list of ndarray
        The covariance of each study's effects, without its reference.
    effect : str
        What the effects are, such as "log ratio".
    builder, arguments
        The method that built the model, and those of its arguments that are no columns.
    shown : tuple of float
        The reference dose of summaries and plots, and then the doses that summaries have. Where
        they are lacking, the data choose.
    """

    rows: Studies
    blocks: list[Array]
    dose_name: str
    effect: str
    builder: str
    arguments: dict[str, Any]
    shown: tuple[float, ...] = ()
    dose_header: str = ""

    @property
    def dose_label(self) -> str:
        """What readers see the dose called: its header in a sheet, or else its name."""
        return self.dose_header or self.dose_name

    @property
    def is_log(self) -> bool:
        """Whether the effects are logarithms of ratios."""
        return self.effect.startswith("log ")

    @property
    def scale(self) -> Scale:
        """The scale of one dose against another. Logarithms are shown as ratios."""
        return Scale(effect=self.effect, transform=np.exp if self.is_log else None)

    @cached_property
    def study(self) -> Array:
        """Each row's study, as a code."""
        return self.rows.columns["study"].astype(int)

    @cached_property
    def references(self) -> Array:
        """The position of each study's reference."""
        return np.flatnonzero(np.diff(self.study, prepend=-1))

    @cached_property
    def compared(self) -> Array:
        """The positions of the other rows."""
        return np.flatnonzero(np.diff(self.study, prepend=-1) == 0)

    @property
    def names(self) -> pd.Index:
        """The names of the studies."""
        return self.rows.names[self.references]

    @cached_property
    def dose(self) -> Array:
        """Each row's dose."""
        return self.rows.moderators[self.dose_name].to_numpy(float)

    def against_references(self, values: Array) -> Array:
        """Return the `compared` rows of some values, each less that of its study's reference."""
        return (values - values[self.references][self.study])[self.compared]

    @cached_property
    def terms(self) -> list[DoseTerm]:
        """The terms with the dose, those without a moderator first. The others cancel."""
        formula = self.rows.formula
        assert formula is not None
        terms = []
        alone: set[str] = set()
        for term in patsy.ModelDesc.from_formula(formula.text).rhs_termlist:
            codes = [factor.code for factor in term.factors]
            of_dose = tuple(filter(self._is_of_dose, codes))
            others = tuple(code for code in codes if code not in of_dose)
            if of_dose:
                columns = range(*formula.terms[term.name()])
                terms.append(DoseTerm(term.name(), columns, of_dose, others))
            else:
                alone.update(others)
        alone -= {code for term in terms for code in term.moderators}
        if alone or all(term.moderators for term in terms):
            first = terms[0]
            name = min(alone) if alone else first.moderators[0]
            raise DataError(
                "Each study is compared with its own reference, so a moderator can only change "
                f"the effect of the dose. Write {first.of_dose[0]} * {name}."
            )
        # As patsy orders the moderators by themselves, which is the design of a line's slopes.
        kinds = {f.name(): info.type for f, info in self.rows.design_info().factor_infos.items()}
        return sorted(
            terms,
            key=lambda term: (
                bool(term.moderators),
                any(kinds[code] == "numerical" for code in term.moderators),
                term.columns.start,
            ),
        )

    def _is_of_dose(self, code: str) -> bool:
        used = Formula.names_in(code) & set(self.rows.moderators)
        if self.dose_name in used and len(used) > 1:
            raise DataError(
                f"{code} mixes the dose with a moderator. Write them as two factors, as in "
                f"{self.dose_name} * {min(used - {self.dose_name})}."
            )
        return self.dose_name in used

    @cached_property
    def columns(self) -> list[int]:
        """The columns of the design that have a coefficient, the dose's own first."""
        return [j for term in self.terms for j in term.columns]

    @property
    def basis_size(self) -> int:
        """The number of coefficients of one study's curve."""
        return sum(len(term.columns) for term in self.terms if not term.moderators)

    @property
    def is_line(self) -> bool:
        """Whether each study has one slope, which is all that moderators change."""
        return self.basis_size == 1 and len({term.of_dose for term in self.terms}) == 1

    @cached_property
    def design(self) -> Array:
        """The design of the `compared` rows."""
        return self.against_references(self.rows.exog[:, self.columns])

    @property
    def xnames(self) -> list[str]:
        """The names of the coefficients."""
        return [self.rows.xnames[j] for j in self.columns]

    @property
    def slope_name(self) -> str:
        """What a line's slope is, such as "log ratio per 10 units of dose"."""
        steps = self.against_references(self.dose)
        unit = (steps @ steps) / (steps @ self.design[:, 0])
        if unit > 0 and np.allclose(steps, unit * self.design[:, 0]):
            return self.effect_per(unit)
        return f"{self.effect} per unit of {self.xnames[0]}"

    def effect_per(self, step: float) -> str:
        """Return the name of the effect of so many units of the dose."""
        units = "unit" if np.isclose(step, 1) else f"{step:.6g} units"
        return f"{self.effect} per {units} of {self.dose_label}"

    @cached_property
    def bends(self) -> Array:
        """The constraints on the coefficients under which the curve is straight; perhaps none."""
        spread = np.abs(self.design).max(axis=0)
        design = self.design / spread
        steps = self.against_references(self.dose)[:, None]
        # A straight line may have another slope at each value of the moderators.
        moderators = self.settings(None)
        groups = np.zeros(len(self.names), dtype=int)
        if len(moderators.columns):
            groups = pd.factorize(pd.MultiIndex.from_frame(moderators))[0]
        lines = linalg.orth(steps * np.eye(groups.max() + 1)[groups[self.study[self.compared]]])
        _, sizes, directions = np.linalg.svd(design - lines @ (lines.T @ design), False)
        rows = directions[sizes > 1e-9] * spread
        return rows[: len(rows) * (len(rows) < len(spread))]

    @property
    def knots(self) -> str:
        """The knots of the formula's spline, in words; empty if it has none."""
        for info in self.rows.design_info().factor_infos.values():
            for transform in info.state.get("transforms", {}).values():
                if isinstance(transform, RestrictedCubicSpline):
                    return text.enumeration(f"{knot:.4g}" for knot in transform.knots)
        return ""

    def slopes(self, steps: Array) -> tuple[Array, Array]:
        """Return each study's slope and its variance, given the `steps` from its reference."""
        edges = np.cumsum([len(block) for block in self.blocks])[:-1]
        parts = np.split(np.column_stack([steps, self.rows.y[self.compared]]), edges)
        precision, weighted = np.transpose(
            [
                np.linalg.solve(block, part[:, 0]) @ part
                for block, part in zip(self.blocks, parts, strict=True)
            ]
        )
        if (flat := precision <= 0).any():
            raise DataError(
                f"{self.xnames[0]} is the same at all doses of {listing(self.names[flat])}. Leave "
                "those studies out."
            )
        return weighted / precision, 1 / precision

    def settings(self, at: Mapping[str, object] | None) -> pd.DataFrame:
        """Return each study's moderators, or in their place the values `at` which a user asks."""
        frame = self.rows.moderators.iloc[self.references].drop(columns=self.dose_name)
        if at is not None and (not isinstance(at, Mapping) or not at.keys() <= set(frame)):
            raise DataError(
                Option("at"), f" takes a dict with values of the moderators, {list(frame)}."
            )
        return frame.assign(**(at or {})) if len(frame.columns) else frame[:1]  # type: ignore[arg-type]

    def contrasts(self, doses: Array, reference: float, at: Mapping[str, object] | None) -> Array:
        """Return the design of each dose against the reference, averaged over the `settings`."""
        places = np.append(doses, reference)
        settings = self.settings(at)
        grid = settings.iloc[np.tile(np.arange(len(settings)), len(places))]
        grid = grid.assign(**{self.dose_name: places.repeat(len(settings))})
        with np.errstate(all="ignore"):
            rows = design_rows(self.rows, grid.reset_index(drop=True))[0][:, self.columns]
        if (bad := ~np.isfinite(rows).reshape(len(places), -1).all(axis=1)).any():
            raise DataError(
                f"The formula has no value at the dose {listing(places[bad].tolist())}. Use "
                "another dose, or another reference."
            )
        rows = rows.reshape(len(places), len(settings), -1).mean(axis=1)
        return rows[:-1] - rows[-1]

    @property
    def reference(self) -> float:
        """The reference dose of summaries and plots: by default the lowest."""
        return self.shown[0] if self.shown and not np.isnan(self.shown[0]) else self.dose.min()

    @property
    def round_step(self) -> float:
        """A round number that divides the range of the doses into a few parts."""
        rough = np.ptp(self.dose) / (_SHOWN_DOSES + 1)
        steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(rough))
        return float(steps[steps >= rough][0])

    @property
    def shown_doses(self) -> Array:
        """The doses of summaries: by default round ones within the data."""
        if self.shown[1:]:
            doses = np.array(self.shown[1:])
        else:
            step = self.round_step
            doses = step * np.arange(np.ceil(self.dose.min() / step), self.dose.max() // step + 1)
        return doses[~np.isclose(doses, self.reference, 1e-12, 0)]

    @property
    def span(self) -> str:
        """The lowest and the highest dose, in words."""
        return f"{self.dose.min():.4g} to {self.dose.max():.4g}"

    def outside(self, doses: Array) -> str:
        """Return a sentence on those of the doses that lie outside the data; empty if none does."""
        low, high = self.dose.min(), self.dose.max()
        if not len(beyond := np.unique(doses[(doses < low) | (doses > high)])):
            return ""
        which = ", ".join(f"{dose:g}" for dose in beyond)
        if len(beyond) > _SHOWN_DOSES:
            which = f"{len(beyond)} doses between {beyond[0]:g} and {beyond[-1]:g}"
        return (
            f"The studies' doses run from {self.span}. The curve is extrapolated outside "
            f"the data, at {which}."
        )

    def plain(self) -> dict[str, Any]:
        """Return the table as plain data, for a saved file."""
        state = {item.name: getattr(self, item.name) for item in fields(self)}
        return state | {
            "rows": dump_studies(self.rows),
            "blocks": [block.tolist() for block in self.blocks],
        }

    @classmethod
    def of(cls, state: DoseTable | dict[str, Any]) -> DoseTable:
        """Return a table, also from the data of `plain`."""
        if isinstance(state, DoseTable):
            return state
        arrays: dict[str, Any] = {
            "rows": load_studies(state["rows"]),
            "blocks": [*map(np.array, state["blocks"])],
        }
        return cls(**(state | arrays))


@dataclass(frozen=True)
class DoseStudies(Studies):
    """The rows that an engine fits, with the terms of the user's formula under their names."""

    dose_terms: dict[str, tuple[int, int]] = field(default_factory=dict)
    moderator_names: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, studies: Studies, doses: DoseTable) -> DoseStudies:
        """Add the terms. A moderator's name stands for its interactions with the dose."""
        edges = np.cumsum([0, *(len(term.columns) for term in doses.terms)]).tolist()
        spans = {term.name: (edges[j], edges[j + 1]) for j, term in enumerate(doses.terms)}
        moderated = {
            term.name: ":".join(term.moderators) for term in doses.terms if term.moderators
        }
        names = [
            moderator if list(moderated.values()).count(moderator) == 1 else name
            for name, moderator in moderated.items()
        ]
        spans |= {name: spans[term] for name, term in zip(names, moderated, strict=True)}
        own = {item.name: getattr(studies, item.name) for item in fields(Studies)}
        return cls(**own, dose_terms=spans, moderator_names=names)

    @property
    def terms(self) -> dict[str, tuple[int, int]]:
        """The columns of each term."""
        return self.dose_terms

    @property
    def moderator_terms(self) -> list[str]:
        """The moderators."""
        return self.moderator_names
