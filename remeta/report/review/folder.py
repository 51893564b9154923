"""Write a review's files all together, and never at the cost of a file that is not ours."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import json
import os
import re
import shutil
import tempfile
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path

from ...exceptions import DataError, listing, warn

# It lists the files of its run, with their digests.
RESULTS = "results.json"
PLAN = "plan.toml"
_OURS = re.compile(r"report\.(html|docx)|findings\.csv|plan\.toml|figures/[\w-]+\.(png|pdf)")
_LONGEST_NAME = 40


def file_stem(words: str, taken: Collection[str] = (), longest: int = _LONGEST_NAME) -> str:
    """Words as a name that every file system takes, and that differs from those `taken`."""
    plain = unicodedata.normalize("NFKD", words).encode("ascii", "ignore").decode().lower()
    stem = re.sub("[^a-z0-9]+", "-", plain)[:longest].strip("-")
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(name for name in names if name not in taken)


def digest(content: bytes) -> str:
    """What tells whether a file is still as it was written."""
    return hashlib.sha256(content).hexdigest()


class Folder:
    """The folder of a review. `source` is the file that the review was run from."""

    def __init__(self, path: Path, source: Path | None) -> None:
        self.path = path
        self.earlier = self._listed()
        plan = path / PLAN
        # A plan that is run from here is the user's, and is already the plan that was run.
        self.holds_source = source is not None and plan.exists() and plan.samefile(source)
        for folder in (path, path / "figures"):
            if folder.exists() and not folder.is_dir():
                raise DataError(f"{folder} is a file. Name a folder for the review.")
        self._refuse_foreign(
            [
                "report.html",
                "report.docx",
                "findings.csv",
                RESULTS,
                *([] if self.holds_source else [PLAN]),
            ]
        )

    def _listed(self) -> dict[str, str]:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            content = (self.path / RESULTS).read_bytes()
            listed = json.loads(content)["remeta"]["files"]
            return {name: own for name, own in listed.items() if _OURS.fullmatch(name)} | {
                RESULTS: digest(content)
            }
        return {}

    def _refuse_foreign(self, names: Collection[str]) -> None:
        paths = {name: self.path / name for name in names}
        if foreign := [
            n
            for n, path in paths.items()
            if path.is_dir() or (n not in self.earlier and os.path.lexists(path))
        ]:
            raise DataError(
                f"{self.path} has {listing(foreign)}, which no review of remeta's wrote there. "
                f"Choose another folder, or move {'it' if len(foreign) == 1 else 'them'}."
            )

    def _is_edited(self, name: str) -> bool:
        path = self.path / name
        return path.is_file() and digest(path.read_bytes()) != self.earlier[name]

    def replace(self, files: Mapping[str, bytes]) -> None:
        """Put these in the place of the earlier run's. If that fails, the earlier run stays."""
        self._refuse_foreign(files)
        old = [
            n
            for n in self.earlier
            if (self.path / n).is_file() and not (n == PLAN and self.holds_source)
        ]
        edited = [name for name in old if self._is_edited(name)]
        (self.path / "figures").mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".remeta-", dir=self.path))
        kept = {name: _free_name(self.path / name) for name in edited if name in files}
        moves = [
            (self.path / name, kept.get(name, stage / f"old-{j}"))
            for j, name in enumerate(old)
            if name in files or name not in edited
        ]
        moves += [(stage / f"new-{j}", self.path / name) for j, name in enumerate(files)]
        done = []
        try:
            for j, content in enumerate(files.values()):
                (stage / f"new-{j}").write_bytes(content)
            for move in moves:
                done.append(move)
                os.replace(*move)
        except BaseException:
            for start, end in reversed(done):
                if not start.exists():
                    shutil.move(end, start)
            shutil.rmtree(stage)
            raise
        shutil.rmtree(stage)
        for name, path in kept.items():
            warn(f"{self.path / name} was edited after the last run, so it is kept as {path.name}.")


def _free_name(path: Path) -> Path:
    names = (
        path.with_name(f"{path.stem}.edited-{number}{path.suffix}") for number in itertools.count(1)
    )
    return next(name for name in names if not os.path.lexists(name))
