import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from remeta import DataError, DataWarning, read_table

ROWS = [
    ["study", "y", "var", "n", "arm"],
    ["Müller 2001", -0.25, 0.04, 120, "drug"],
    ["Côté, Ng", 1.125, 0.0025, 1234, "usual care"],
    ["Søren", 0.5, None, 88391, "drug"],
    ["Lee", 2.0, 0.5, 45, "usual care"],
]
CLEAN = pd.DataFrame(ROWS[1:], columns=ROWS[0])


def text(sep=",", number=str, missing="", end="\n", pad="", rows=ROWS):
    def cell(value):
        shown = missing if value is None else value if isinstance(value, str) else number(value)
        return pad + (f'"{shown}"' if sep in shown else shown) + pad

    return "".join(sep.join(map(cell, row)) + end for row in rows)


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "sheet.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return run


SAME = {
    **{
        name: text().encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")
    },
    **{f"sep {sep!r}": text(sep, missing="NA") for sep in ";\t| "},
    **{f"end {end!r}": text(end=end) for end in ("\r\n", "\r", "\r\r\n")},
    **{
        f"missing {m}": text(missing=m)
        for m in ("NA", "N/A", "n/a", "NR", ".", "-", "–", "—", "#N/A")
    },
    **{f"decimal comma {sep!r}": text(sep, lambda v: str(v).replace(".", ",")) for sep in ",;\t"},
    **{
        f"groups {g!r}": text(";", lambda v, g=g: f"{v:,}".replace(",", g)) for g in " \xa0\u202f'’"
    },
    "sep line": "sep=;\r\n" + text(";"),
    "minus": text().replace("-", "\N{MINUS SIGN}"),
    "stray spaces": text(pad=" "),
    "non-breaking": text(";", pad="\xa0").replace(" ", "\xa0"),
    "empty rows": "\n,,,,\n" + text().replace("Lee", "\n,,,,\nLee") + ",,,,\n\n",
    "empty columns": text(rows=[[None, row[0], None, *row[1:], None] for row in ROWS]),
    "stored as text": text(";", lambda v: f"'{v}"),
    "scientific": text(number=lambda v: f"{v:.6E}"),
}
WARNED = {
    "cp1252": (text().encode("cp1252"), "cp1252.*Müller"),
    "title": ("Trials of a drug, 2020\nExported;3\n\n" + text(), "rows 1, 2 as a title"),
    "padded title": ("Table 1;;;;\n" + text(";"), "row 1"),
    "notes": (text() + "\nNote: NR, not reported\nSource: Lee, 2014\n", "rows 7, 8"),
    "close note": (text(";") + "* adjusted for age;;;;\n", "row 6"),
    "thousands": (text(number=lambda v: f"{v:,}"), "'1,234'.*thousands"),
    "german": (text(";", german), "'1.234'.*thousands"),
}


@pytest.mark.parametrize("name", SAME)
def test_forms_that_give_the_clean_table(read, name):
    pd.testing.assert_frame_equal(read(SAME[name]), CLEAN)


@pytest.mark.parametrize("name", WARNED)
def test_forms_that_give_it_and_say_what_was_assumed(read, name):
    with pytest.warns(DataWarning, match=WARNED[name][1]):
        pd.testing.assert_frame_equal(read(WARNED[name][0]), CLEAN)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", "García Gonçalves Ångström"),
        ("cp1250", "Dvořák Wałęsa Růžička Kołodziej"),
        ("cp1251", "Иванов Петрова Смирнов Кузнецов"),
        ("cp1253", "Παπαδόπουλος Νικολάου Γεωργίου"),
        ("cp1254", "Yılmaz Doğan Şahin Aydın"),
        ("cp1257", "Bērziņš Kalniņš Kazlauskienė"),
        ("gbk", "王伟 李娜 张敏 刘静 陈杰 对照组"),
        ("cp949", "김민수 이서연 박지훈 최유진"),
        ("cp932", "佐藤ほか 鈴木ほか たなか 高橋"),
    ],
)
def test_windows_code_pages(read, encoding, names):
    content = ("study;y\n" + "".join(f"{name};0,5\n" for name in names.split())).encode(encoding)
    with pytest.warns(DataWarning, match="encoding="):
        assert read(content).study.tolist() == names.split()
    assert read(content, encoding=encoding).study.tolist() == names.split()


def workbook(path, sheets):
    if path.suffix != ".xls":
        with pd.ExcelWriter(path) as writer:
            for name, rows in sheets.items():
                frame = pd.DataFrame([dict(enumerate(row)) for row in rows])
                frame.to_excel(writer, sheet_name=name, header=False, index=False)
        return path
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                sheet.write(i, j, value)
    book.save(path)
    return path


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_workbooks(tmp_path, kind):
    typed = [
        ["Extraction"],
        [None],
        *([None, *row] for row in ROWS[:3]),
        [None, "Søren ", "0,5", "NR", "88391", "drug"],
        [None, *ROWS[4]],
    ]
    path = workbook(tmp_path / f"sheet.{kind}", {"Clean": ROWS, "Typed": typed})
    with pytest.warns(DataWarning, match="sheet='Typed'"):
        pd.testing.assert_frame_equal(read_table(path), CLEAN)
    for sheet in ("typed", 1):
        pd.testing.assert_frame_equal(read_table(path, sheet=sheet, header=3), CLEAN)
    with pytest.raises(DataError, match="Did you mean 'Typed'"):
        read_table(path, sheet="Types")


@pytest.mark.parametrize(
    ("content", "message", "options", "values"),
    [
        (
            'a,n\nx,"1,234"\ny,56\n',
            "'n' has '1,234' in row 2.*decimal='.' or decimal=','",
            {"decimal": "."},
            [1234, 56],
        ),
        ("a;n\nx;1,234\ny;2,500\n", "rows 2, 3.*decimal=','", {"decimal": ","}, [1.234, 2.5]),
        ("a\tn\nx\t1.234\ny\t56\n", "'1.234' in row 2", {"decimal": ","}, [1234, 56]),
        ('a,n\nx,"1,234"\ny,0.5\n', "'1,234' in row 2", {"decimal": "."}, [1234, 0.5]),
        (
            "a,n\nx,0.2\ny,<0.01\n",
            "'n' has '<0.01' in row 3.*na_values",
            {"na_values": ["<0.01"]},
            [0.2, np.nan],
        ),
        ("a,n\nx,<0.01\ny,0.2\n", "row 2.*text=", {"text": ["n"]}, ["<0.01", "0.2"]),
        ("a,n\nx,1\ny,2²\n", "row 3", {"last_row": 2}, [1]),
        (
            "n,a,n\n1,2,3\n",
            "'n' in row 1 repeats, in columns 1 and 3.*number_repeats",
            {"number_repeats": True},
            [1],
        ),
        (
            "a,n\n1,drug\n2,Drug\n3,drug\n",
            "'n' has 'Drug' in row 3.*'merge'",
            {"categories": "merge"},
            ["drug"] * 3,
        ),
        ("a,n\n1,a b\n2,ab\n", "'ab' in row 3.*'keep'", {"categories": "keep"}, ["a b", "ab"]),
    ],
)
def test_what_is_open_is_refused_and_the_option_settles_it(read, content, message, options, values):
    with pytest.raises(DataError, match=message):
        read(content)
    pd.testing.assert_series_equal(read(content, **options)["n"], pd.Series(values, name="n"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("1,2\n3,4\n", "no row of column names"),
        ("a,b\nx,1\ny,2,5\nz,3\n", "row 3 split into more"),
        ('a,b\n"x,1\ny,2\n', "Row 2.*quotation"),
        ("a,b\nx,1\na,b\ny,2\n", "'b' in row 3"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "an image"),
        (b"PK\x03\x04 cut short", "cannot be opened"),
    ],
)
def test_files_that_cannot_be_read(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("y,dose\n1,10mg\n2,20mg\n", "read as text"),
        ("y,dose\n1,5\n2,unclear\n3,high\n", "'5' in row 2.*read as text"),
        ("y,id\n1,90071992547409921\n2,90071992547409922\n", "read as text"),
        ("y,dose\n1,low\n2,NR\n", "stays a category"),
        ("y,dose,z\n1,2\n2,3,4\n", "fewer cells.*row 2"),
    ],
)
def test_doubtful_columns_are_noticed(read, content, message):
    with pytest.warns(DataWarning, match=message):
        read(content)


def test_a_first_study_without_numbers_is_not_the_header(read):
    assert read("study,y,v\nA,NR,NR\nB,,\nC,1,2\n").study.tolist() == list("ABC")


def test_the_size_limit(tmp_path, read):
    with pytest.raises(DataError, match="limit.*max_mb"):
        read(text() * 100, max_mb=0.001)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2**21)
    with pytest.raises(DataError, match="Unzipped"):
        read_table(tmp_path / "big.xlsx", max_mb=1)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(DataError, match="XFD1048576"):
        read_table(tmp_path / "far.xlsx")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**28 + 1)
    with pytest.raises(DataError, match="256 MB"):
        read_table(tmp_path / "huge.csv")
