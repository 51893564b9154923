"""From bytes to text."""

from __future__ import annotations

import codecs
import re

from ..exceptions import DataError, listing
from ..messages import Option
from ..record import record

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# In order of preference, for text that reads equally well in several.
_LATIN = ("cp1252", "cp1250", "cp1254", "cp1257", "mac_roman")
_OTHER = ("cp1251", "cp1253", "cp1255", "cp1256", "cp932", "euc_kr", "gbk", "cp950", "cp874")
# A few accented names are too little for a detector, but mostly fit one of these alphabets.
_ALPHABETS = {
    "cp1252": "àáâãäåæçèéêëìíîïñòóôõöøùúûüÿßœšž\xa0‘’“”–—±°µ×²·",
    "cp1254": "çğıi\u0307öşüâîû",
    "cp1257": "āčēģīķļņšūžąęėįųõäöü",
}


def decode(content: bytes, encoding: str | None, name: str) -> str:
    """Return the text of a file. A code page can only be guessed, so that gives a warning."""
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    try:
        text = content.decode(encoding or marked or _unmarked(content, name))
    except LookupError as error:
        raise DataError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from error
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise DataError(
            f"Line {line} of {name} is not valid {error.encoding}. Save the file as UTF-8, "
            f"or name its encoding, as in ",
            Option("encoding", "cp1252"),
            ".",
        ) from error
    if "\0" in text.rstrip("\0"):
        raise DataError(f"{name} is neither text nor a workbook. Save it as CSV or xlsx.")
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def _unmarked(content: bytes, name: str) -> str:
    even, odd = (content[start:4000:2].count(0) for start in (0, 1))
    if max(even, odd) > len(content[:4000]) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    # Spaces, quotes and dashes are the same in every single-byte Windows code page.
    if _reads_as(content, "utf-8") or b"\0" in content:
        return "utf-8"
    if not re.search(rb"[^\0-\x7f\x91-\x94\x96\x97\xa0]", content):
        return "cp1252"
    cells = (cell for cell in re.split(rb'[\r\n\t,;"]', content) if not cell.isascii())
    words = list(dict.fromkeys(cells))[:500]
    if sum(_reads_as(word, "utf-8") for word in words) >= len(words) / 2:
        # UTF-8 with a damaged line, which the caller then names.
        return "utf-8"
    guess = _code_page(content, b" ".join(words))
    record(
        "guessed",
        f"{name} is not Unicode and was read as {guess}, which gives "
        f"{listing([word.decode(guess, 'replace') for word in words], 3)}. "
        f"If that is wrong, name the code page, as in ",
        Option("encoding", "cp1250"),
        ".",
    )
    return guess


def _reads_as(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(content: bytes, sample: bytes) -> str:
    from charset_normalizer import from_bytes

    latin = sum(byte > 127 for byte in sample) <= len(re.findall(rb"[A-Za-z]", sample))
    pages = [page for page in (_LATIN if latin else _OTHER) if _reads_as(content, page)]
    for page in pages:
        letters = {sign for sign in sample.decode(page, "replace").lower() if not sign.isascii()}
        if letters <= set(_ALPHABETS.get(page, "")):
            return page
    chaos = {}
    for match in from_bytes(sample, cp_isolation=pages, threshold=1.0):
        for page in match.could_be_from_charset:
            chaos[codecs.lookup(page).name] = round(match.chaos, 2), -match.coherence
    # Text that fits no Western alphabet reads as nonsense in cp1252, however smoothly.
    pages.sort(key=lambda page: page == "cp1252")
    return min(pages, key=lambda p: chaos.get(codecs.lookup(p).name, (1, 0)), default="mac_roman")
