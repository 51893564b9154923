"""Files that give their columns types, and workbooks that hide things."""

import zipfile

import numpy as np
import openpyxl
import pytest
from helpers import REFERENCE, close

import remeta

TYPED = REFERENCE / "typed"


@pytest.mark.filterwarnings("ignore::remeta.DataWarning")
@pytest.mark.parametrize("name", ["with_function.RData", "ascii.RData"])
def test_r_types_are_the_truth(name):
    found = remeta.read_table(TYPED / name)
    assert list(found.dose.cat.categories) == ["10", "20", "80"]
    assert found.code.tolist() == ["007", "010", "011", "012"]
    close(found.centred, [-1.5, -0.5, 0.5, 1.5])
    assert found.site.tolist()[::2] == ["north", "south"]
    close(found.age, [40, np.nan, 55, np.nan], nan=True)


@pytest.mark.filterwarnings("ignore::remeta.DataWarning")
def test_integer64():
    found = remeta.read_table(TYPED / "with_function.RData")
    close(found["size"], [5e9, 12, np.nan, -3], nan=True)


def test_row_names_and_escaped_quotes():
    with pytest.warns(remeta.DataWarning, match="row name"):
        found = remeta.read_table(TYPED / "quotes.txt")
    assert found.to_numpy().tolist() == [["p", 'The "big" one', 1], ["q", "b", 2]]


def test_stata_years_and_a_partly_labelled_scale():
    with pytest.warns(remeta.DataWarning, match="labels for only some"):
        found = remeta.read_table(TYPED / "years.dta")
    assert found.to_numpy().tolist() == [[1999, 1], [2004, 3]]


def test_hidden_rows_are_named(tmp_path):
    book = openpyxl.Workbook()
    for row in [("study", "y"), ("Lee", 0.1), ("Ng", 0.7), ("Roy", 0.3)]:
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.save(tmp_path / "hidden.xlsx")
    with pytest.warns(remeta.DataWarning, match="(?i)hid.*row 3|row 3.*hid"):
        assert len(remeta.read_table(tmp_path / "hidden.xlsx")) == 3


def test_merged_cells_of_ods_are_filled(tmp_path):
    def cell(words):
        span = ' table:number-rows-spanned="2"' if words == "Lee" else ""
        own = f'<table:table-cell office:value-type="string"{span}><text:p>{words}</text:p>'
        return f"{own}</table:table-cell>" if words else "<table:covered-table-cell/>"

    rows = [("study", "arm"), ("Lee", "low"), (None, "high"), ("Ng", "low")]
    body = "".join(f"<table:table-row>{cell(a)}{cell(b)}</table:table-row>" for a, b in rows)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(tmp_path / "merged.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="one">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    assert remeta.read_table(tmp_path / "merged.ods").study.tolist() == ["Lee", "Lee", "Ng"]
