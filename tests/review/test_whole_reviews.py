"""Two published reviews, against every result that their own files print."""

import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, close

import remeta
from remeta.review.outcomes.subtotals_only import published_subgroup_tests

WHOLE = ROOT.parent / "shared" / "data" / "external" / "cochrane-whole"
pytestmark = [
    pytest.mark.filterwarnings("ignore::remeta.RemetaWarning"),
    pytest.mark.skipif(not WHOLE.is_dir(), reason="the reviews are their authors' own"),
]


def poolings(review):
    """By the analysis's number and the subgroup's name, which is empty for the total."""
    found = {}
    for result in review._outcomes:
        keys = result.outcome.keys
        found[keys.analysis, keys.subgroup or ""] = result.analysed.pooling
        if subgroups := result.analysed.subgroups:
            found |= {(keys.analysis, name): own for name, own in subgroups.subtotals.items()}
    return found


def subgroup_tests(review):
    tests = published_subgroup_tests(review._outcomes)
    for result in review._outcomes:
        if groups := result.analysed.analysis.groups:
            tests[result.outcome.keys.analysis] = groups.test
    return tests


def check(pooling, limits, tau2, q, i2, rtol):
    frame = pooling.finished.coefficients.frame
    close(
        pooling.fit.scale(frame[["estimate", "ci_lower", "ci_upper"]].iloc[0]), limits, rtol, rtol
    )
    if pooling.status == "pooled":
        results = pooling.fit.results
        close(results.q, q, 1e-6, 1e-9)
        close([results.tau2, results.i2], [tau2, i2 / 100], 10 * rtol, 10 * rtol)


def test_a_review_of_revman_5():
    review = remeta.run_review(WHOLE / "CD000023.rm5")
    found = poolings(review)
    tests = subgroup_tests(review)
    findings = review.findings.set_index(["analysis", "subgroup"])
    checked = 0
    for comparison in ElementTree.parse(WHOLE / "CD000023.rm5").iter("COMPARISON"):
        for outcome in comparison.iter("DICH_OUTCOME"):
            number = f"{comparison.get('NO')}.{outcome.get('NO')}"
            parts = {own.findtext("NAME").strip(): own for own in outcome.iter("DICH_SUBGROUP")}
            if outcome.get("TOTALS") == "YES":
                parts[""] = outcome
                row = findings.loc[number, ""]
                assert row.studies == int(outcome.get("STUDIES"))
                assert row.participants == int(outcome.get("TOTAL_1")) + int(outcome.get("TOTAL_2"))
            for name, part in parts.items():
                limits = [float(part.get(key)) for key in ("EFFECT_SIZE", "CI_START", "CI_END")]
                spread = [float(part.get(key)) for key in ("TAU2", "CHI2", "I2")]
                pooling = found.get((number, name), found.get((number, "")))
                if part.get("ESTIMABLE") == "NO":
                    assert pooling.status == "not estimable"
                else:
                    check(pooling, limits, *spread, rtol=1e-9)
                checked += 1
            if float(outcome.get("Q")):
                close(tests[number].statistic, float(outcome.get("Q")))
    assert checked > 30 and not review.failures


def test_a_data_package():
    review = remeta.run_review(WHOLE / "CD016297-data.zip")
    found = poolings(review)
    tests = subgroup_tests(review)
    findings = review.findings.set_index(["analysis", "subgroup"])
    with zipfile.ZipFile(WHOLE / "CD016297-data.zip") as package:
        stem = "CD016297-analysis-data/CD016297"
        totals = pd.read_csv(package.open(f"{stem}-overall-estimates-and-settings.csv"))
        subtotals = pd.read_csv(package.open(f"{stem}-subgroup-estimates.csv"))
    checked = 0
    for _, row in pd.concat([totals.assign(Subgroup=""), subtotals]).iterrows():
        number = f"{row['Analysis group']}.{row['Analysis number']}"
        if row["Subgroup Chi²"] > 0:
            close(tests[number].statistic, row["Subgroup Chi²"], 1e-3)
        if np.isnan(row["Mean"]):
            continue
        key = number, row["Subgroup"].strip()
        spread = row[["Heterogeneity Tau²", "Heterogeneity Chi²", "Heterogeneity I²"]].fillna(0)
        limits = row[["Mean", "CI start", "CI end"]]
        check(found.get(key, found.get((number, ""))), limits, *spread, rtol=1e-4)
        if key in findings.index and not np.isnan(row["Control N"]):
            assert findings.participants[key] == row["Experimental N"] + row["Control N"], key
        checked += 1
    assert checked > 250 and not review.failures
