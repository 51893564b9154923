"""Write a review's files all together, and never at the cost of a file that is not ours."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import json
import os
import re
import shutil
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from ...document.formats import as_json
from ...exceptions import DataError, listing
from ...files import locked
from ...record import warn

# It lists the files of its run with their digests, and is sealed with its own.
RESULTS = "results.json"
PLAN = "plan.toml"
_OURS = (
    r"report\.(?:html|docx)|(?:findings|approaches|\d+-[\w-]*\.\w+)\.csv"
    r"|plan\.toml|figures/[\w-]+\.(?:png|pdf)"
)
_LISTED = re.compile(rf'"({_OURS})":\s*"([0-9a-f]{{64}})"'.encode())
_SEAL = re.compile(rb'"seal": "([0-9a-f]{64})"')
_UNSEALED = "0" * 64
# What 0.3.0 wrote, without a seal.
_EARLIER_KEYS = ["title", "outcomes", "sensitivity", "failures", "remeta"]
# Files wait in a folder of such a name, until all are written.
_STAGE = ".remeta-"
_LONGEST_NAME = 40


def file_stem(words: str, taken: Collection[str] = (), longest: int = _LONGEST_NAME) -> str:
    """Turn words into a name that every file system takes, and that is not among those `taken`."""
    plain = unicodedata.normalize("NFKD", words).encode("ascii", "ignore").decode().lower()
    stem = re.sub("[^a-z0-9]+", "-", plain)[:longest].strip("-")
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(name for name in names if name not in taken)


def digest(content: bytes) -> str:
    """Return the checksum that tells whether a file is still as it was written."""
    return hashlib.sha256(content).hexdigest()


def sealed(entries: Mapping[str, object], version: str, digests: Mapping[str, str]) -> bytes:
    """Return the content of results.json, from which a later run can tell what was edited."""
    about = {"version": version, "files": dict(digests), "seal": _UNSEALED}
    content = as_json({**entries, "remeta": about}).encode()
    before, _, after = content.rpartition(_UNSEALED.encode())
    return before + digest(content).encode() + after


def _is_as_written(results: bytes) -> bool:
    if seals := _SEAL.findall(results):
        before, _, after = results.rpartition(seals[-1])
        return digest(before + _UNSEALED.encode() + after).encode() == bytes(seals[-1])
    with contextlib.suppress(ValueError, TypeError):
        entries = json.loads(results)
        return list(entries) == _EARLIER_KEYS and as_json(entries).encode() == results
    return False


class Folder:
    """The folder of a review. `source` is the file that the review was run from."""

    def __init__(self, path: Path, source: Path | None) -> None:
        self.path = path
        plan = path / PLAN
        # A plan that is run from here is the user's, and is already the plan that was run.
        self.holds_source = source is not None and plan.exists() and plan.samefile(source)
        for folder in (path, path / "figures"):
            if folder.exists() and not folder.is_dir():
                raise DataError(f"{folder} is a file. Name a folder for the review.")
        names = ["report.html", "report.docx", "findings.csv", "approaches.csv", RESULTS]
        with locked(path) if path.exists() else contextlib.nullcontext():
            self.earlier = self._earlier()
            self._refuse_foreign(names if self.holds_source else [*names, PLAN])

    def _stages(self) -> list[Path]:
        """Return the staging folders of killed runs. A living run with one holds the lock."""
        return [
            stage
            for stage in self.path.glob(f"{_STAGE}*")
            if stage.is_dir()
            and all(re.fullmatch(r"(old|new)-\d+", file.name) for file in stage.iterdir())
        ]

    def _lists(self) -> Iterator[bytes]:
        """Yield the content of results.json, and of any that a killed run left in its stage."""
        for path in [
            *(file for stage in self._stages() for file in stage.iterdir()),
            self.path / RESULTS,
        ]:
            with contextlib.suppress(OSError), path.open("rb") as file:
                if (start := file.read(1)) == b"{" or path.name == RESULTS:
                    yield start + file.read()

    def _earlier(self) -> dict[str, list[str]]:
        """Return, for each file that a review wrote here, the digests that it has if not edited."""
        digests: dict[str, list[str]] = {}
        for content in self._lists():
            _, is_ours, about = content.rpartition(b'"remeta":')
            if is_ours and b'"files"' in about:
                unedited = [digest(content)] if _is_as_written(content) else []
                digests.setdefault(RESULTS, []).extend(unedited)
                for name, listed in _LISTED.findall(about):
                    digests.setdefault(name.decode(), []).append(listed.decode())
        return digests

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

    def replace(self, files: Mapping[str, bytes]) -> None:
        """Replace the earlier run's files by these. If that fails, the earlier run stays."""
        (self.path / "figures").mkdir(parents=True, exist_ok=True)
        with locked(self.path):
            # Another run may have written here since this one began.
            self.earlier = self._earlier()
            self._refuse_foreign(files)
            old = [
                name
                for name in self.earlier
                if (self.path / name).is_file() and not (name == PLAN and self.holds_source)
            ]
            edited = {n for n in old if digest((self.path / n).read_bytes()) not in self.earlier[n]}
            kept = {name: _free_name(self.path / name) for name in files if name in edited}
            self._exchange(files, [name for name in old if name not in edited], kept)
            for stage in self._stages():
                shutil.rmtree(stage)
        for name, path in kept.items():
            warn(f"{self.path / name} was edited after the last run, so it is kept as {path.name}.")

    def _exchange(self, files: Mapping[str, bytes], old: list[str], kept: dict[str, Path]) -> None:
        """Move the `old` files into a stage and the new ones out of it, or else undo every move."""
        # Files from tempfile.mkdtemp would stay readable by their owner alone, on Windows.
        stage = self.path / f"{_STAGE}{os.urandom(8).hex()}"
        moves = [(self.path / name, stage / f"old-{j}") for j, name in enumerate(old)]
        moves += [(self.path / name, path) for name, path in kept.items()]
        moves += [(stage / f"new-{j}", self.path / name) for j, name in enumerate(files)]
        done = []
        stage.mkdir()
        try:
            for j, (name, content) in enumerate(files.items()):
                with _naming(self.path / name):
                    (stage / f"new-{j}").write_bytes(content)
            for start, end in moves:
                done.append((start, end))
                with _naming(end if start.parent == stage else start):
                    os.replace(start, end)
        except BaseException:
            for start, end in reversed(done):
                if not start.exists():
                    shutil.move(end, start)
            shutil.rmtree(stage)
            raise


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Make a failure within a block name the user's file, and not its stand-in."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def _free_name(path: Path) -> Path:
    names = (
        path.with_name(f"{path.stem}.edited-{number}{path.suffix}") for number in itertools.count(1)
    )
    return next(name for name in names if not os.path.lexists(name))
