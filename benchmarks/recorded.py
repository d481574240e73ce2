"""Where the real recordings are, and their reference trajectories."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

DATA = Path(os.environ.get("QCBOUND_DATA", Path(__file__).parents[2] / "shared" / "data"))
_LONGEST_GAP = 0.3


def truth_at(name: str, stamps: np.ndarray) -> np.ndarray:
    """(k, 3) latitude, longitude and height; NaN where the recording's truth.csv has a gap."""
    table = np.genfromtxt(DATA / name / "truth.csv", delimiter=",", names=True)
    t, places = table["t"], np.column_stack([table[column] for column in ("lat", "lon", "alt")])
    truth = CubicSpline(t, places, extrapolate=False)(stamps)
    after = np.searchsorted(t, stamps).clip(1, len(t) - 1)
    truth[t[after] - t[after - 1] > _LONGEST_GAP] = np.nan
    return truth
