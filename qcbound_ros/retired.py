"""Parameters that an earlier release had. A file that sets one still loads."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

RETIRED = ("bounds.tilt_envelope", "bounds.heading_envelope")


def without_retired(given: Mapping[str, Any], notify: Callable[[str], Any]) -> dict[str, Any]:
    """The values that still mean something. `notify` is told of each other."""
    for name in given:
        if name in RETIRED:
            notify(f"{name} is no longer used, and is ignored: you can delete it. See docs/upgrading.md.")
    return {name: value for name, value in given.items() if name not in RETIRED}
