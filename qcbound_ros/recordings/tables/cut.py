"""Whether a last row that has no newline is whole. Editors leave one so, and so does a power cut."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

_PARTS = re.compile(r"\D*(\d*)(?:[.,](\d*))?(.*)", re.DOTALL)
_EXPONENT = re.compile(r"\d[eE][-+]?\d")


class _Form(NamedTuple):
    """How many characters a cell has in each part."""

    whole: int
    decimals: int
    tail: int
    """An exponent, a hemisphere or the rest of a date-time, without its signs."""


def _form(cell: str) -> _Form:
    whole, decimals, tail = next(_PARTS.finditer(cell)).groups("")
    return _Form(len(whole), len(decimals), len(re.sub(r"[-+]", "", tail)))


def is_cut(cell: str, above: Sequence[str]) -> bool:
    """Whether a number ends sooner than each of those above it in its column."""
    if cell in above or not above:
        return False
    if cell in ("", "-") or cell.endswith((".", ",")):
        return True
    form, forms = _form(cell), [other for other in map(_form, above) if other.whole or other.decimals]
    if not forms or not (form.whole or form.decimals):
        return False
    least = _Form(*map(min, zip(*forms, strict=True)))
    if form.tail or least.tail:
        return form.tail < least.tail
    if form.decimals or least.decimals:
        return form.decimals < least.decimals or _lost_exponent(cell, above)
    return form.whole < least.whole or _lost_exponent(cell, above)


def _lost_exponent(cell: str, above: Sequence[str]) -> bool:
    """Most programs write only their smallest numbers with an exponent, as 0.002 and 2.5e-05."""

    def is_small(number: str) -> bool:
        return number.lstrip("-+").startswith("0") or bool(_EXPONENT.search(number))

    return not is_small(cell) and all(map(is_small, above)) and any(map(_EXPONENT.search, above))
