"""A noisy step's remainder has its mean within the blocks, and its scatter within the white one.

The error is e or -e, so its sizes are those of e, and the bounds must hold as they stand.
"""

import numpy as np
import pytest
from linearisation import (
    COORDINATES,
    EVERY_PART,
    beyond_white,
    bound_of,
    noisy_step_remainders,
    random_error,
    random_samples,
    random_scene,
)

from qcbound_ros.nav.inertial.blocks import Sizes, add_white_block
from qcbound_ros.nav.inertial.fresh_blocks import WHITE, time_update_blocks
from qcbound_ros.nav.inertial.geometry import IDENTITY
from qcbound_ros.nav.inertial.model import BODY, DT
from qcbound_ros.nav.inertial.state import ATTITUDE, INERTIAL_STATES
from qcbound_ros.nav.inertial.step import step

ROUNDING = np.repeat([1e-7, 1e-10, 1e-11, 1e-14, 1e-14], 3)
"""Of the noise's Jacobian, which comes from differences."""
CASES = 24


def noisy_cases(coordinates):
    rng = np.random.default_rng(0)
    for k in range(CASES):
        at = random_scene(rng, coordinates, EVERY_PART if k % 2 else ())
        at = at.with_noise(accel=rng.choice([0.0, 0.01, 0.3]), gyro=10 ** rng.uniform(-3.5, -1.5))
        at, heading = at.with_kurtosis(3.0), np.pi / 2 * (-1) ** (k // 5) if k % 5 == 4 else None
        e, samples = random_error(rng, at, heading) * (k > 3), random_samples(rng, at)[:3]
        samples[:, DT] *= 3
        state = at.believing(e)
        yield at, state, samples, noisy_step_remainders(rng, state, samples, e, pairs=18)


@pytest.mark.parametrize("coordinates", COORDINATES.values(), ids=COORDINATES)
def test_a_noisy_step_stays_within_its_blocks_and_reaches_the_white_one(coordinates):
    reached = np.zeros(INERTIAL_STATES)
    for at, state, samples, remainders in noisy_cases(coordinates):
        rows, moved = at.directions(INERTIAL_STATES), step(bound_of(state), samples)
        remainder, white = np.ravel(moved.remainder[:5]), np.ravel(moved.white[:5])
        along = remainders @ rows.T
        assert (beyond_white(along, white) <= remainder + ROUNDING).all()
        reached = np.maximum(reached, along.std(axis=0) / (white + remainder + ROUNDING))

        # The parts share their noise, so the blocks must also serve the direction in which it adds up.
        fresh, _ = time_update_blocks(bound_of(state), samples, state.propagated(samples)[0].P)
        scale = white + remainder + ROUNDING
        worst = np.linalg.svd((along - along.mean(axis=0)) / scale, full_matrices=False)[2][0] / scale
        z = worst @ rows
        sizes = np.sqrt(abs(fresh[:, :INERTIAL_STATES, :INERTIAL_STATES] @ z @ z))
        needed = beyond_white(remainders @ z, sizes[WHITE] / np.sqrt(2))
        assert needed <= sizes[:WHITE].sum() + abs(worst) @ ROUNDING
    # Other terms swamp the white ones of position and velocity here. test_remainder_terms.py reaches those.
    attitude, *biases = reached[ATTITUDE:].reshape(3, 3).max(axis=1)
    assert attitude > 0.4
    assert coordinates == BODY or min(biases) > 0.4  # Only in TURNED coordinates do they turn.


@pytest.mark.parametrize("seed", range(5))
def test_the_white_block_is_just_twice_a_noise_that_all_parts_share(seed):
    rng, block = np.random.default_rng(seed), np.zeros((INERTIAL_STATES, INERTIAL_STATES))
    sizes, P = 10 ** rng.uniform(-6, 0, 5), np.diag(10 ** rng.uniform(-8, 4, INERTIAL_STATES if seed else 0))
    add_white_block(block, Sizes(*((size, 0.0, 0.0) for size in sizes), IDENTITY), P)
    assert sizes @ np.linalg.solve(block[::3, ::3], sizes) == pytest.approx(1 / 2)
