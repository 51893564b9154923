import json
import shlex
from pathlib import Path

import pytest
from helpers import REFERENCE

from remeta.cli.main import main


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    """Run ``remeta fit`` on a file's name, a table or text. Returns the JSON and standard error."""
    monkeypatch.chdir(tmp_path)

    def fit(sheet, options="", status=0):
        if not isinstance(sheet, str):
            sheet = sheet.to_csv(index=False)
        file = Path("sheet.csv") if "\n" in sheet else REFERENCE / "sheets" / sheet
        if "\n" in sheet:
            file.write_text(sheet, encoding="utf-8")
        form = [] if "--format" in options else ["--format", "json"]
        found = main(["fit", str(file), *shlex.split(options), *form])
        out, err = capsys.readouterr()
        assert found == status, err
        return json.loads(out) if out.startswith("{") else out, err

    return fit
