"""Latitudes and longitudes whose sign is a letter: in the cell, in a column beside it, or in the heading."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from .cells import MISSING


class _Axis(NamedTuple):
    positive: str
    negative: str
    names: str
    """A pattern for the heading of a column of hemispheres."""
    cells: str
    """A pattern for its cells. O is Ost or Ouest, so it marks the column, but cannot be read."""

    def sign(self, word: str) -> int:
        """0 if the word is no hemisphere of this axis."""
        signs = {self.positive: 1, self.positive[0]: 1, self.negative: -1, self.negative[0]: -1}
        return signs.get(word.lower().rstrip("."), 0)


_OF = r"_?(hem\w*|dir\w*|ref|ind\w*|card\w*)"
AXES = {
    "lat": _Axis(
        "north",
        "south",
        rf"(lat\w*?_?)?(n\W?_?s|north\W?_?south)({_OF})?|lat(itude)?{_OF}",
        r"([ns][ew]?|north|south|nor[dt]e?|s[uü][dlr])\.?",
    ),
    "lon": _Axis(
        "east",
        "west",
        rf"(lon\w*?_?)?(e\W?_?w|east\W?_?west)({_OF})?|lon(g|gitude)?{_OF}",
        r"([ns]?[ewo]|east|west|ost|o?u?este?)\.?",
    ),
}
_WORD = r"[^\W\d_º]+\.?"
_ANGLE = re.compile(
    rf"(?P<before>{_WORD})? *(?P<degrees>[-+]?\d[\d.,]*(e[-+]?\d+)?) *"
    r"([°º\ufffd]+ *((?P<minutes>\d[\d.,]*) *['\u2032\u2019] *"
    r"((?P<seconds>\d[\d.,]*) *(\"|''|[\u2033\u201d]))?)?)?"
    rf" *(?P<after>{_WORD})?",
    re.IGNORECASE,
)


def in_heading(name: str, unit: str) -> str | None:
    """The hemisphere that a unit such as °W or degrees_north names: "" for N/S, and None for other units."""
    match = re.fullmatch(r"(°|\ufffd|deg|degrees?|)[_,]?(?P<word>[a-z]+|n/s|e/w)", unit)
    if match is None or name not in AXES:
        return None
    return "" if "/" in match["word"] else match["word"] if AXES[name].sign(match["word"]) else None


def hemisphere_columns(
    headings: Sequence[str], rows: Sequence[Sequence[str]], used: Mapping[str, int]
) -> dict[str, int]:
    """Their positions, by the coordinate that they belong to. `used` has those of the columns that are read.

    One is told by its heading and its cells. Either will do if the other coordinate has such a column too.
    Alone, a W may be a course, and ns a count of satellites.
    """
    sure: dict[str, int] = {}
    likely: dict[str, int] = {}
    doubt = ""
    others = [position for position in range(len(headings)) if position not in used.values()]
    for name, axis in AXES.items():
        for position in sorted(others, key=lambda position: abs(position - used[name] - 0.5)):
            cells = {cell.lower() for row in rows for cell in row[position : position + 1]} - MISSING
            fitting = {cell for cell in cells if re.fullmatch(axis.cells, cell)}
            named = re.fullmatch(axis.names, headings[position])
            if fitting and (named or "hemi" in headings[position]):
                sure.setdefault(name, position)
            elif named and not any(re.search(r"\d\W?\d", cell) for cell in cells):
                likely.setdefault(name, position)
            elif fitting and fitting == cells:
                likely.setdefault(name, position)
                if position == used[name] + 1 and name not in sure:
                    doubt = (
                        f"column {position + 1} may be the hemisphere of {name}: name it {name}_hemisphere"
                    )
    if len(set((likely | sure).values())) == len(AXES):
        return likely | sure
    if doubt:
        raise ValueError(f"{doubt}, or else remove it")
    return sure


def signed_angle(name: str, cell: str, beside: str | None, number: Callable[[str], float]) -> float:
    """Of a cell such as 33.4, S33.4 or 33°24'00"S. `beside` is the hemisphere that the row or heading gives.

    A minus sign and a southern or western hemisphere say the same thing, and do not cancel.
    """
    axis, match = AXES[name], _ANGLE.fullmatch(cell)
    parts = match.groupdict() if match else {"degrees": cell}
    angle = number(parts["degrees"])
    minutes, seconds = (number(text) if (text := parts.get(part)) else 0.0 for part in ("minutes", "seconds"))
    if beside and re.fullmatch(r"[ns]\W?[ew]", beside, re.IGNORECASE):
        beside = beside[0 if name == "lat" else -1]
    words = [word for word in (parts.get("before"), parts.get("after"), beside) if word]
    signs = {axis.sign(word) for word in words}
    if max(minutes, seconds) >= 60:
        raise ValueError("whose minutes or seconds are 60 or more")
    if 0 in signs or len(signs) > 1 or (beside == "" and angle > 0 and not words):
        choice = f"{axis.positive[0].upper()} or {axis.negative[0].upper()}"
        raise ValueError(f"whose hemisphere is {' and '.join(words)!r}, and must be {choice}")
    size = abs(angle) + minutes / 60 + seconds / 3600
    return -size if -1 in signs or parts["degrees"].startswith("-") else size
