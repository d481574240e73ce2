"""The number in a cell, as people and spreadsheets write it."""

from __future__ import annotations

import re
from collections.abc import Iterable

MISSING = {"", "-", "na", "n/a", "null", "none", "#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, '\u2019\xa0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. '\u2019\xa0\u202f]\d{3})+(,\d*)?"),
}
_THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def bare(cell: str) -> str:
    """Without what a spreadsheet or a web page adds."""
    return cell.replace("\u2212", "-").strip("\u200b\ufeff").removeprefix("'")


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that most numbers have last. Those such as 1,234 and 1,234,567 have no say."""
    votes = {".": 0, ",": 0}
    doubtful = {".": 0, ",": 0}
    for cell in cells:
        marks = [] if ":" in cell else re.findall(r"[.,](?=\d)", cell)
        if marks and marks.count(marks[-1]) == 1:
            (doubtful if _THOUSANDS_OR_DECIMALS.fullmatch(cell) else votes)[marks[-1]] += 1
    return max(".,", key=lambda mark: (votes[mark], doubtful[mark]))


def plain_number(text: str, decimal: str) -> str:
    """With a decimal point, and no thousands separator. A ValueError's text follows the cell in a refusal."""
    other = "," if decimal == "." else "."
    if other in text and _THOUSANDS_OR_DECIMALS.fullmatch(text):
        raise ValueError(
            f"but other rows have the decimal mark {decimal!r}; "
            "save the file with one decimal mark and no thousands separator"
        )
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-+\d{decimal}]", "", text)
    if other in text:
        raise ValueError(f"which is not a number with the decimal mark {decimal!r} of other rows")
    text = text.replace(",", ".")
    try:
        float(text.replace("_", " "))  # Python alone takes 1_000 for a number.
    except ValueError:
        raise ValueError("which is not a number") from None
    return text


def letters(word: str) -> str:
    """NO_FIX, no fix and NoFix are one word."""
    return re.sub(r"(?<=[^\W\d])[\s_-]+", "", word.lower())
