"""The sigmas along east, north and up, against plain linear algebra."""

import numpy as np
import pytest
from bounds_problems import ledger_of
from scipy.spatial.transform import Rotation

from qcbound_ros.bounds.image import Image
from qcbound_ros.nav.local_sigmas import local_sigmas


def widest(covariances):
    return np.sqrt(np.linalg.eigvalsh(covariances[..., :2, :2])[..., -1])


@pytest.mark.parametrize("count", [0, 5, 37])
@pytest.mark.parametrize("size", [1e-100, 1e-3, 1e100])
def test_the_sigmas_are_those_of_the_turned_blocks(count, size):
    rng = np.random.default_rng(count)
    F = np.eye(15, 20) + rng.normal(size=(15, 20)) * (rng.random((15, 20)) < 0.2)
    factors, further = size * rng.normal(size=(count, 16, 2)), size * rng.normal(size=(2, 15, 2))
    L, local_R_map = size * rng.normal(size=(15, 15)), Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix()
    image = Image(ledger_of(factors).blocks, F, further @ further.transpose(0, 2, 1))
    found = local_sigmas(L @ L.T, image.with_block(np.zeros((15, 15))), local_R_map)

    rows = np.zeros((4, 15))
    rows[:3, :3], rows[3, 6:9] = local_R_map, local_R_map[2]
    G, P = rows @ np.concatenate((F[:, :16] @ factors, further)), rows @ L @ L.T @ rows.T
    nominal, spread = np.sqrt(P.diagonal()), np.linalg.norm(G, axis=2).sum(axis=0)
    upper = nominal + spread
    upper[3] = max(min(upper[3], np.pi), nominal[3])
    blocks = G @ G.transpose(0, 2, 1)
    merged = widest(blocks).sum() * (blocks / widest(blocks)[:, None, None]).sum(axis=0)
    expected = [*nominal, *np.maximum(nominal - spread, 0), *upper, widest(P), widest(merged)]
    assert np.hstack(found) == pytest.approx(expected, rel=1e-10, abs=0)
