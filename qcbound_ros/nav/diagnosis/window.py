"""What a diagnosis is made from: some seconds or minutes of each sensor, untouched by the filter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array


class Integral(NamedTuple):
    """Of some signals over time."""

    t: Array
    values: Array
    """(..., len(t))"""

    @classmethod
    def of(cls, t: Array, samples: Array) -> Integral:
        """Each sample holds for the interval that ends at its stamp."""
        return cls(t, np.cumsum(samples * np.diff(t, prepend=t[0]), axis=-1))

    def at(self, stamps: Array) -> Array:
        """The result has the axes of the signals, and then those of the stamps."""
        rows = [np.interp(stamps, self.t, row) for row in self.values.reshape(-1, len(self.t))]
        return np.reshape(rows, self.values.shape[:-1] + stamps.shape)

    def means(self, stamps: Array) -> Array:
        """Of the signals, between each two stamps."""
        return np.diff(self.at(stamps)) / np.diff(stamps)

    def again(self) -> Integral:
        before = np.concatenate((self.values[..., :1], self.values[..., :-1]), axis=-1)
        return Integral.of(self.t, (before + self.values) / 2)


class RawWindow(NamedTuple):
    """The settings' scales and time offsets have been applied. What is found comes on top of them."""

    imu: Integral
    """(6, n) of the rate and the specific force, in the IMU's own axes."""
    period: float
    """Of the IMU's samples."""
    fixes: Integral
    """(3, n) metres east, north and up: the integral of the velocity."""
    fix_sigma: Array
    """(n,) horizontal."""
    wheels: Integral | None = None
    """(n,) of the forward speed."""

    def between(self, start: float, end: float) -> RawWindow:
        """The IMU and the fixes each keep one more stamp on either side, so neither is left empty."""
        imu, fixes = self.imu, self.fixes
        ours, theirs = (
            slice(max(t.searchsorted(start) - 1, 0), t.searchsorted(end) + 1) for t in (imu.t, fixes.t)
        )
        imu, fixes = (
            Integral(imu.t[ours], imu.values[:, ours]),
            Integral(fixes.t[theirs], fixes.values[:, theirs]),
        )
        return self._replace(imu=imu, fixes=fixes, fix_sigma=self.fix_sigma[theirs])
