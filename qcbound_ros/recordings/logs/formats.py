"""How the logs are told apart, with none of their libraries loaded."""

from __future__ import annotations

import re
from pathlib import Path

ULOG_MAGIC = b"ULog\x01\x12\x35"
SENTENCE = re.compile(r"\$[A-Z]{2}(GGA|GNS|RMC|GST|VTG|ZDA) *,[ -#%-)+-~]{0,200}(?P<sum>\*[0-9A-Fa-f]{2})?")
"""An NMEA sentence of a kind that we use. Its fields hold anything printable but $ and *."""
HEADINGS = re.compile(r"\W{0,9}%\W*(GPST|UTC|JST)\W+(latitude\((?:deg|d)|x-ecef|e-baseline)", re.IGNORECASE)
"""The line that names the clock and the columns of an RTKLIB solution."""


def ascii_in(data: bytes) -> str:
    """Among binary messages, which have no encoding, or in UTF-16 or UTF-32. A block of NULs ends a line."""
    return data.replace(bytes(4), b"\n").replace(b"\0", b"").decode("latin-1")


def is_nmea(head: bytes) -> bool:
    return bool(SENTENCE.search(ascii_in(head)))


def is_solution(path: Path, lines: list[str]) -> bool:
    return any(map(HEADINGS.match, lines)) or path.suffix.lower() in (".pos", ".llh")
