"""Published and made-up tables, for examples and for checking."""

from __future__ import annotations

from importlib import resources
from pathlib import Path

import pandas as pd

from ..validation import choose

__all__ = ["describe", "example_review", "load", "names"]

# name: (source, columns)
_TABLES = {
    "anesthesia": (
        "Cooper, Khan and Clark (2010), BMJ 340, c1130; as given by Kosmidis et al. (2017)",
        "y: standardised mean difference in pain; sigma2: its variance",
    ),
    "bcg": (
        "Colditz et al. (1994), JAMA 271, 698-702",
        "author, year; tpos, tneg: vaccinated with and without tuberculosis; cpos, cneg: the "
        "same for controls; ablat: absolute latitude; alloc: method of allocation",
    ),
    "catheters": (
        "Niel-Weise, Stijnen and van den Broek (2007), Intensive Care Medicine 33, 2058-2068",
        "author, year; events1, n1: bloodstream infections and patients with anti-infective "
        "catheters; events2, n2: with standard ones",
    ),
    "concussion": (
        "Belanger and Vanderploeg (2005), Journal of the International Neuropsychological "
        "Society 11, 345-357; as given by Malloy et al. (2011)",
        "n1, n2: athletes and controls; sport; level: of play; d: standardised mean difference",
    ),
    "diabetes": (
        "Senn et al. (2013), Statistical Methods in Medical Research 22, 169-189",
        "a network, with a row for each arm: study; treatment; mean, sd: HbA1c or its change, in "
        "per cent; n: patients",
    ),
    "meat": (
        "Larsson and Orsini (2014), American Journal of Epidemiology 179, 282-289; as given by "
        "Kosmidis et al. (2017)",
        "logRR: log relative risk of death; sigma2: its variance; type: processed (p) or not",
    ),
    "open_education": (
        "Hedges and Olkin (1985), Statistical Methods for Meta-Analysis; as given by "
        "Malloy et al. (2011)",
        "n1, n2: pupils in open and traditional classes; grade; d: standardised mean difference "
        "in creativity",
    ),
    "passive_smoking": (
        "Hackshaw (1998), Statistical Methods in Medical Research 7, 119-136",
        "author, year, design; effect: log odds ratio of lung cancer in women whose husbands "
        "smoke; var: its variance",
    ),
    "periodontal": (
        "Berkey et al. (1998), Statistics in Medicine 17, 2537-2550",
        "trial, author, year; outcome: probing depth (PD) or attachment level (AL); effect: "
        "surgery less no surgery, in mm; var: its variance; cov: the covariance of a trial's pair",
    ),
    "rapid_tests": (
        "Made up, by simulation from the bivariate model",
        "study; test: which of two rapid tests; tp, fp, fn, tn: its results against the reference",
    ),
    "schools": (
        "Konstantopoulos (2011), Research Synthesis Methods 2, 61-76",
        "district; school: within it; year; effect: standardised mean difference in achievement "
        "under a modified calendar; var: its variance",
    ),
    "smoking": (
        "Hasselblad (1998), Medical Decision Making 18, 37-43",
        "a network, with a row for each arm: study; treatment: the kind of counselling; events: "
        "those who stopped smoking; n: participants",
    ),
    "stroke": (
        "Normand (1999), Statistics in Medicine 18, 321-359",
        "source: the trial; n1, mean1, sd1: days in hospital under specialist care; "
        "n2, mean2, sd2: under routine care",
    ),
    "tea": (
        "Made up, by simulation from the one-stage dose-response model",
        "a row for each dose: study; design: case-control (cc), risks (ci) or rates (ir); region; "
        "dose: cups a day; cases; n: participants or person-years; rr, lower, upper: the ratio "
        "against the study's reference, with its 95% CI",
    ),
}


def names() -> list[str]:
    """Return the names of the bundled tables."""
    return list(_TABLES)


def describe(name: str) -> str:
    """Return a table's source and the meaning of its columns.

    Parameters
    ----------
    name : str
        One of `names`.
    """
    source, columns = _TABLES[choose("dataset", name, _TABLES)]
    return f"Source: {source}.\nColumns: {columns}."


def load(name: str) -> pd.DataFrame:
    """Load a bundled table.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    DataFrame
        A new copy, with the citation in ``attrs["source"]``.

    Examples
    --------
    >>> load("meat").shape
    (16, 3)
    """
    name = choose("dataset", name, _TABLES)
    with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
        data = pd.read_csv(file)
    data.attrs["source"] = _TABLES[name][0]
    return data


def example_review() -> Path:
    """Return the plan of a made-up review, which lies beside its workbook."""
    return Path(__file__).with_name("review") / "plan.toml"
