"""A ledger as other states see it. Most bounds need so little of F D_b F' that it is never formed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit.inner import inner
from .ledger import Ledger

_NOTHING_TO_MERGE = np.zeros((0, 0))
"""Only a merge reads the nominal covariance."""


class Image(NamedTuple):
    """The ledger of F d, with further blocks that are merged with none. All arrays are in C order."""

    blocks: Array
    """(n, n, blocks), of d."""
    F: Array
    """(m, n or more). Columns beyond n count for nothing."""
    further: Array
    """(c, m, m)"""

    @classmethod
    def of(cls, ledger: Ledger) -> Image:
        """The ledger as it is."""
        n = len(ledger.blocks)
        return cls(np.ascontiguousarray(ledger.blocks, float), np.eye(n), np.zeros((0, n, n)))

    def with_block(self, block: Array) -> Image:
        """Of the leading states."""
        whole = np.zeros((1, *self.further.shape[1:]))
        whole[0, : len(block), : len(block)] = block
        return self._replace(further=np.concatenate((self.further, whole)))

    def ledger(self) -> Ledger:
        """Multiplied out, for the solvers. It has no history, and no further block that is all zeros."""
        n, _, count = self.blocks.shape
        source = Ledger.of_blocks(self.blocks, np.zeros(count, np.int64))
        new_channels = np.arange(1, len(self.further) + 1)
        return source.advanced(self.F[:, :n].copy(), self.further, new_channels, _NOTHING_TO_MERGE)


@inner
def block_count(image: Image) -> int:
    return image.blocks.shape[2] + len(image.further)


@inner
def put_products(blocks: Array, y: Array, z: Array, out: Array) -> None:
    """out[b] = y' D_b z. Entries of `out` beyond the blocks are left as they are."""
    n, _, count = blocks.shape
    for b in range(count):
        out[b] = 0.0
    for i in range(n):
        for j in range(i, n if y[i] != 0.0 or z[i] != 0.0 else 0):
            weight = y[i] * z[j] + (y[j] * z[i] if i != j else 0.0)
            if weight != 0.0:
                for b in range(count):
                    out[b] += weight * blocks[i, j, b]


@inner
def sum_of_roots(variances: Array) -> float:
    """The spread, from the variance of each block along one direction."""
    total = 0.0
    for variance in variances:
        total += np.sqrt(abs(variance))
    return total
