"""Analyses that run side by side on threads each keep their own record and limits."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import remeta
from remeta.record import recording
from remeta.silence import silenced

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")


@pytest.fixture(autouse=True)
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def on_threads(work, count=40):
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(work, range(count)))


def table(number):
    """Odd tables lack one value."""
    data = pd.DataFrame({"y": np.arange(8.0) ** 2 / 9, "v": 0.2, "group": list("aabbccdd")})
    data.loc[3, "y"] = np.nan if number % 2 else 0.5
    return data.assign(Study=[f"Trial {number}-{letter}" for letter in "ABCDEFGH"])


def test_each_analysis_has_its_own_record():
    fits = on_threads(lambda number: remeta.fit_file(table(number), "y ~ 1", var="v"))
    for number, res in enumerate(fits):
        expected = [f"Dropped row 'Trial {number}-D' for missing values in 'y'."] * (number % 2)
        assert [str(note) for note in res.analysis.record] == expected
        assert [str(warning) for warning in res.analysis.warnings] == expected
        assert res.nobs == 8 - number % 2


def test_each_review_has_its_own_record_and_count(tmp_path):
    def review(number):
        table(number).to_csv(file := tmp_path / f"{number}.csv", index=False)
        outcome = {"name": "Pain", "file": file, "formula": "y ~ 1", "var": "v"}
        return remeta.run_review({"outcome": [outcome]})

    for number, done in enumerate(on_threads(review, 16)):
        assert done.findings["studies"].tolist() == [8 - number % 2]
        record = done.results["Pain"].analysis.record
        assert [note.kind for note in record] == ["dropped"] * (number % 2)


def test_a_limit_on_the_coefficients_holds_for_its_own_analysis_alone():
    def is_refused(number):
        try:
            remeta.fit_file(
                table(0), "y ~ group", var="v", max_coefficients=2 if number % 2 else None
            )
        except remeta.DataError as error:
            return "limit of 2." in str(error)
        return False

    assert on_threads(is_refused) == [False, True] * 20
    assert remeta.limits.MAX_COEFFICIENTS == 1000


def test_the_record_does_not_depend_on_the_filters_of_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with recording() as notes:
            remeta.from_formula("y ~ 1", table(1), var="v")
    assert [(note.kind, note.incomplete_rows) for note in notes] == [("dropped", (3,))]


def test_silence_holds_in_its_own_thread_alone():
    with warnings.catch_warnings(record=True) as caught, silenced():
        warnings.warn("of this thread", stacklevel=1)
        on_threads(lambda _: warnings.warn("of another", stacklevel=1), 1)
    assert [str(warning.message) for warning in caught] == ["of another"]
