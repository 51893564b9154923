"""Dose-response outcomes in the template and in plans."""

import numpy as np
import pytest
from helpers import close
from workbooks import reviewed

import remeta

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")

TEA = remeta.datasets.load("tea")
HEADER = (
    "Outcome,Study,Dose,Ratio,Lower 95% limit,Upper 95% limit,Cases,Total or person-years,Design"
)


def rows(outcome, data=TEA):
    for r in data.itertuples():
        ratio = f"{r.rr},{r.lower},{r.upper}" if r.lower < r.upper else "ref,,"
        yield f"{outcome},{r.study},{r.dose},{ratio},{r.cases},{r.n},{r.design}"


def test_the_template_has_lines_curves_and_single_studies(tmp_path):
    review = reviewed(
        tmp_path,
        Doses="|".join([HEADER, *rows("Line"), *rows("Curve"), *rows("One", TEA[:4])]),
        Outcomes="Outcome,Measure,Dose curve,Reference dose|Line,Hazard ratio|Curve,,spline,1|One",
    )
    found = review.findings
    line = remeta.fit_file(TEA, model="dose-response")
    close(found.estimate.iloc[0], line.effect_scale(line.params.iloc[0]))
    curve = remeta.fit_file(TEA, model="dose-curve").curve([0, 2], 1, transform=line.effect_scale)
    close(found[["estimate", "ci_lower", "ci_upper"]].iloc[1:3], curve.iloc[:, :3], rtol=1e-5)
    assert list(found.studies.iloc[[0, 1, -1]]) == [10, 10, 1]
    review.write(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Hazard ratio (95% CI)" in page and "could not be written" not in page
    assert page.count("Dose-response curve") >= 3


def test_a_plan_takes_the_options(tmp_path):
    TEA.to_csv(tmp_path / "tea.csv", index=False)
    outcome = {"name": "Tea", "model": "dose-response", "knots": [0, 3, 7], "doses": [4]}
    review = remeta.run_review({"file": str(tmp_path / "tea.csv"), "outcome": [outcome]})
    res = remeta.fit_file(TEA, "~ rcs(dose, [0, 3, 7])", model="dose-response")
    close(review.findings.estimate, res.curve([4], transform=np.exp).estimate)
