"""Store a filled template, an export, and the folders that remeta makes of them.

Run it once for each release, with the name of a new folder. Earlier folders stay as they are.
"""

import shutil
import sys
from pathlib import Path

import openpyxl

from remeta.cli.main import main

HERE = Path(__file__).parent


def save(home):
    home.mkdir()

    main(["template", str(home / "template.xlsx")])
    book = openpyxl.load_workbook(home / "template.xlsx")
    for sheet in book.worksheets[2:]:
        sheet.delete_rows(2, 10)
    book["Outcomes"].append(["Décès", "odds ratio", "lower", "low", 0.1, "At one year"])
    rows = [[12, 104, 21, 101], [30, 212, 41, 208], [8, 61, 9, 58], [19, 150, 33, 147]]
    for j, row in enumerate(rows):
        book["Events"].append(["Décès", f"Trial {j}", "ab"[j % 2], *row])
    book.save(home / "template.xlsx")
    main(["review", str(home / "template.xlsx"), "--out", str(home / "of-template")])

    shutil.copy(HERE / "published" / "revman5_rr_all_events.csv", home / "export.csv")
    main(["review", str(home / "export.csv"), "--out", str(home / "of-export")])
    # One whole folder is enough.
    shutil.rmtree(home / "of-export" / "figures")
    for name in ("report.html", "report.docx"):
        (home / "of-export" / name).unlink()


if __name__ == "__main__":
    save(HERE / sys.argv[1])
