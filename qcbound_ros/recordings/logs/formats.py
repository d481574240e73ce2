"""How the logs are told apart, with none of their libraries loaded."""

from __future__ import annotations

import re
from pathlib import Path

ULOG_MAGIC = b"ULog\x01\x12\x35"
SENTENCE = re.compile(r"\$[A-Z]{2}(GGA|GNS|RMC|GST|VTG|ZDA),[ -#%-)+-~]{0,200}(?P<sum>\*[0-9A-Fa-f]{2})?")
"""An NMEA sentence of a kind that we use. Its fields hold anything printable but $ and *."""
HEADINGS = re.compile(r"\W{0,9}%\W*(GPST|UTC|JST)\W+(latitude\((?:deg|d)|x-ecef|e-baseline)", re.IGNORECASE)
"""The line that names the clock and the columns of an RTKLIB solution."""


def is_nmea(lines: list[str]) -> bool:
    return any(map(SENTENCE.search, lines))


def is_solution(path: Path, lines: list[str]) -> bool:
    return any(map(HEADINGS.match, lines)) or path.suffix.lower() in (".pos", ".llh")
