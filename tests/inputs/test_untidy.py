"""Totals, exports, workbooks, combined cells and long files."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import REFERENCE, close

import remeta

TRIALS = ["Lee,11,103,20,98", "Ng,18,121,23,125", "Roy,12,84,14,79", "Sato,21,97,30,101"]
TOTAL, FIRST_TWO, LAST_TWO = "62,405,87,403", "29,224,43,223", "33,181,44,180"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "sheet").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return remeta.read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "rows",
    [
        [f"Mortality,{TOTAL}", *TRIALS],
        [*TRIALS[:2], f"Yekun,{TOTAL}", *TRIALS[2:]],
        [f"Men,{FIRST_TWO}", *TRIALS[:2], f"Women,{LAST_TWO}", *TRIALS[2:], f",{TOTAL}"],
        [*TRIALS[:3], "Итого,1,9,2,9", TRIALS[3]],
        ["Overall (random),,,,", *TRIALS],
    ],
)
def test_totals_never_pass_as_studies(rows, read):
    text = "\n".join(["study,a,n1,c,n2", *rows])
    with pytest.warns(remeta.DataWarning, match="total"):
        assert read(text).study.tolist() == ["Lee", "Ng", "Roy", "Sato"]
    assert len(read(text, totals="keep")) == len(rows)


def test_studies_are_not_taken_for_totals(read):
    assert len(read("id,study,n1,n2\n1,Overall 1992,20,20\n2,Sumner,20,20\n3,Totaro,40,40\n")) == 3
    assert len(read("study,scale,y\nA,Total,1\nB,Total,2\nC,Anxiety,3\n")) == 3
    rng, dropped = np.random.default_rng(0), 0
    for _ in range(300):
        n = rng.choice([10, 20, 25, 30, 40, 50, 100], 12)[:, None] + rng.integers(0, 2, (12, 2))
        table = pd.DataFrame(np.hstack([n, rng.binomial(n, 0.15)]), columns=list("abcd"))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            dropped += len(read(table.to_csv(index=False))) < 12
    assert not dropped


def test_revman_subgroups_are_handed_down(read):
    text = (
        "Comparison Number,Outcome Number,Subgroup Number,Name,Data Type,Events 1,Total 1,Events "
        "2,Total 2\n"
        f"1,0,0,Drug,,,,,\n1,1,0,Death,DIC,41,308,57,302\n1,1,1,Men,,{FIRST_TWO}\n"
        + "".join(f"1,1,1,{row.replace(',', ',,', 1)}\n" for row in TRIALS[:2])
        + "1,1,2,Women,,12,84,14,79\n1,1,2,Roy,,12,84,14,79\n"
    )
    with pytest.warns(remeta.DataWarning, match="rows 2, 3, 4, 7"):
        table = read(text, where={"Outcome": "death"})
    assert table[["Name", "Subgroup"]].values.tolist() == [
        ["Lee", "Men"],
        ["Ng", "Men"],
        ["Roy", "Women"],
    ]


@pytest.mark.parametrize("engine", ["xlsxwriter", "openpyxl"])
def test_formulas_that_were_never_calculated(engine, tmp_path):
    pd.DataFrame({"y": [1, 2], "n": ["=A2*9", "=A3*9"]}).to_excel(
        path := tmp_path / "a.xlsx", index=False, engine=engine
    )
    with pytest.raises(
        remeta.DataError, match="'n' has formulas that were never calculated, in rows 2, 3"
    ):
        remeta.read_table(path)
    assert remeta.read_table(path, columns=["y"]).y.tolist() == [1, 2]


def test_hidden_sheets_and_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["old"])
    book.active.sheet_state, sheet = "hidden", book.create_sheet("Data")
    for row in (
        ["Study", "Drug", None, "Placebo", None],
        [None, "Mean", "N", "Mean", "N"],
        ["Lee", 1.5, 9, 2.5, 8],
        [None, 1.7, 7, None, None],
    ):
        sheet.append(row)
    for cells in ("A1:A2", "B1:C1", "D1:E1", "A3:A4", "D3:D4", "E3:E4"):
        sheet.merge_cells(cells)
    book.active = 1
    book.save(path := tmp_path / "a.xlsx")
    with pytest.warns(remeta.DataWarning, match="first visible"):
        table = remeta.read_table(path)
    assert table.iloc[1].to_dict() == {
        "Study": "Lee",
        "Drug Mean": 1.7,
        "Drug N": 7,
        "Placebo Mean": 2.5,
        "Placebo N": 8,
    }


def test_spss(tmp_path):
    data = pd.DataFrame({"y": [0.1, np.nan], "arm": [1.0, 2.0]})
    pytest.importorskip("pyreadstat").write_sav(
        data, str(path := tmp_path / "a.sav"), variable_value_labels={"arm": {1: "drug", 2: "none"}}
    )
    table = remeta.read_table(path)
    assert table.arm.tolist() == ["drug", "none"] and table.y[0] == 0.1 and np.isnan(table.y[1])


def test_signs_within_cells_split_nothing(read):
    assert read(b"study,y\nLee\x85 1,2\nNg,3\n", encoding="latin-1").y.tolist() == [2, 3]
    assert remeta.read_table(REFERENCE / "inputs" / "quoted_space.csv").study[0] == 'Trial "A", "B"'


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"%PDF-1.7\n\xe2", "PDF"),
        (b"PAR1\x15\xffPAR1", "Parquet"),
        (b"\x1f\x8b\x08junk", "damaged"),
    ],
)
def test_other_binary_files_are_named(content, kind, read):
    with pytest.raises(remeta.DataError, match=kind):
        read(content)


@pytest.mark.parametrize(
    ("cell", "kind", "expected"),
    [
        ("12/50 (24%)", "fraction", [12, 50]),
        ("1,200 / 10 000", "fraction", [1200, 10000]),
        ("−3.2 ± 1.1", "mean", [-3.2, 1.1]),
        ("3,2 (1,15)", "mean", [3.2, 1.15]),
        ("0.85 (0.70–1.02)", "interval", [0.85, 0.7, 1.02]),
        ("-0.5 (-0.9--0.1)", "interval", [-0.5, -0.9, -0.1]),
        ("-0.5 [-0.9, -0.1]", "interval", [-0.5, -0.9, -0.1]),
        ("0,85 (95% CI 0,70 to 1,02)", "interval", [0.85, 0.7, 1.02]),
    ],
)
def test_combined_cells(cell, kind, expected):
    close(remeta.split_cells([cell, "NR"], kind), [expected, np.nan * np.array(expected)], nan=True)


@pytest.mark.parametrize(
    ("cell", "kind"),
    [
        ("12 (24%)", "fraction"),
        ("12/50 (42%)", "fraction"),
        ("3.2 (1.1-4.5)", "mean"),
        ("12 (24%)", "mean"),
        ("0.8 (90% CI 0.7-0.9)", "interval"),
    ],
)
def test_doubtful_combined_cells_are_refused(cell, kind):
    with pytest.raises(remeta.DataError, match="row 0"):
        remeta.split_cells([cell], kind)


def long_text(rows, sep=",", odd=None):
    lines = [f"S{i}|{i % 97 / 8 - 3}|{i % 13}|{'ab'[i % 2]}|{i % 5}%" for i in range(rows)]
    lines[2500:2500] = [odd] if odd is not None else []
    text = "\n".join(["My review", "", "study|y|n|group|share", *lines, "", "Note: made up"])
    return text.replace("|", sep).replace(".", "," if sep == ";" else ".")


@pytest.mark.filterwarnings("ignore:Skipped rows")
@pytest.mark.parametrize("rows", [4000, 60_000])
@pytest.mark.parametrize(
    ("sep", "odd"),
    [
        (",", None),
        (";", ""),
        ("\t", "||||"),
        (",", '"Lee,\nNg"|n.r.|1 200| a |'),
        (",", "X|−1.5||b|7 %"),
        (";", "Ærø|NA|3|a|1%"),
    ],
)
def test_a_long_file_reads_as_a_short_one_does(rows, sep, odd, read, monkeypatch):
    found = read(long_text(rows, sep, odd).replace("\n", "\r\n"))
    monkeypatch.setattr("remeta.reading.sources.HEAD", 10**9)
    monkeypatch.setattr("remeta.reading.values._LONG", 10**9)
    pd.testing.assert_frame_equal(
        found[:4000], read(long_text(4000, sep, odd))[:4000], check_exact=True
    )
    assert len(found) == rows + bool((odd or "").strip("|"))


@pytest.mark.filterwarnings("ignore:Skipped rows")
@pytest.mark.parametrize(
    "odd",
    ["X|<0.1|1|a|1%", "X|inf|1|a|1%", "X|1|1|A|1%", "X|1|1|a|1%|9", "X|1|1", "Total|1|1|a|1%"],
)
def test_a_long_file_is_checked_throughout(odd, read):
    with pytest.raises((remeta.DataError, remeta.DataWarning), match="[Rr]ow 2504"):
        read(long_text(60_000, odd=odd))


@pytest.mark.parametrize("rhs", ["study", "C(i)", "C(i % 50):C(i // 2000)"])
def test_a_huge_design_is_refused_before_it_is_built(rhs):
    data = pd.DataFrame({"i": range(100_000), "y": 0.0, "v": 1.0})
    with pytest.raises(remeta.DataError, match="MAX_COEFFICIENTS"):
        remeta.from_formula(f"y ~ {rhs}", data.assign(study="s" + data.i.astype(str)), var="v")
