"""Run published Cochrane reviews under each approach, and compare the weights with RevMan's.

    python benchmarks/cochrane.py FOLDER [APPROACH ...]

The folder holds RevMan Web's data rows, a CSV file for each review. They are their authors' own,
and are not part of remeta. Without the folder, nothing is run.
"""

import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import get_args

import numpy as np

import remeta
from remeta.choices import Approach
from remeta.results.protocols.fit import Fit

# In points of a percentage. RevMan prints its weights to one decimal.
TOLERANCE = 0.05


def has_revmans_weights(results):
    fit = Fit.of(results, "The benchmark")
    theirs = np.nan_to_num(fit.studies.column("Weight", "weights").to_numpy(float))
    return np.abs(100 * fit.weights / fit.weights.sum() - theirs).max() < TOLERANCE


def run(files, approach):
    statuses = Counter()
    analyses = 0
    agrees = {}
    start = time.process_time()
    for file in files:
        review = remeta.run_review(file, approach=approach, progress=False)
        findings = review.findings
        statuses.update(findings.status)
        analyses += findings.analysis.nunique()
        for name, reason in review.failures.items():
            print(f"{file.name}, {name}: {reason}")
        for row in findings[findings.status == "pooled"].itertuples():
            key = file.name, row.analysis
            if approach == "published":
                same = row.approach == approach and has_revmans_weights(review.results[row.outcome])
                agrees[key] = agrees.get(key, True) and same
    seconds = time.process_time() - start
    print(f"{approach}: {len(files)} reviews, {analyses:,} analyses, {seconds:.0f} s")
    print("  Outcomes:", ", ".join(f"{n:,} {status}" for status, n in statuses.most_common()))
    if agrees:
        count = sum(agrees.values())
        print(f"  RevMan's weights: {count:,} of {len(agrees):,} ({count / len(agrees):.2%})")
        print("  Others:", "; ".join(" ".join(key) for key, same in agrees.items() if not same))


def main(folder="../shared/data/external/cochrane", *approaches):
    if not (files := sorted(Path(folder).glob("*.csv"))):
        print(f"Skipped: there are no reviews in {folder}.")
        return
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    for approach in approaches or get_args(Approach):
        run(files, approach)


if __name__ == "__main__":
    main(*sys.argv[1:])
