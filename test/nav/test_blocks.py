"""IMU samples in blocks give exactly what they give one by one."""

import math
from itertools import groupby, repeat

import numpy as np
import pytest
from drives import ALL_AIDS, Drive, edited, simulated
from faults import clock_step, in_bursts, spiked, stuck
from hypothesis import given
from hypothesis import strategies as st

from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.events import Imu, ImuBlock, one_by_one
from qcbound_ros.nav.intake.imu import ImuIntake
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.outputs import SensorHealth
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated

FAULTS = {
    "none": lambda run: run.events(),
    "stuck": lambda run: stuck(run, [1], 2.0, 4.0),
    "spike": lambda run: spiked(run, 2, 25.0, 3.0, 2),
    "knock": lambda run: spiked(run, 4, 40.0, 3.0),
    "bursts": lambda run: in_bursts(run, repeat(4), 1e-5),
    "gap": lambda run: edited(run, Imu, lambda _: [], 3.0, 3.3),
    "step back": lambda run: clock_step(run, 3.0, -0.3),
    "jump back": lambda run: clock_step(run, 3.0, -100.0),
    "jump on": lambda run: clock_step(run, 3.0, 100.0),
}


def in_blocks(events):
    for is_imu, group in groupby(events, lambda event: isinstance(event, Imu)):
        if is_imu:
            yield ImuBlock(np.array([(t, *gyro, *accel) for t, gyro, accel in group]))
        else:
            yield from group


@pytest.mark.parametrize("fault", FAULTS)
def test_the_navigator_publishes_the_same(fault):
    run = simulated(aids=ALL_AIDS, duration=6.0, imu_rate=100.0, odometry_rate=3.0)
    events = list(FAULTS[fault](run))

    def published(stream):
        drive = Drive(run, {"bounds.rate": 7.0})
        navigator = drive.navigator
        bounds = [(certify(snapshot, None), navigator.health()) for snapshot in navigator.feed_all(stream)]
        assert len(bounds) > 30
        return bounds, navigator.estimate(), drive.innovations

    with np.printoptions(floatmode="unique", threshold=10_000):
        assert repr(published(in_blocks(events))) == repr(published(events))


def state_of(thing):
    """All that an intake holds, but the unused end of its table."""
    if not hasattr(thing, "__dict__"):
        return thing.tobytes() if isinstance(thing, np.ndarray) else repr(thing)
    fields = vars(thing) | ({"_rows": thing.rows} if isinstance(thing, ImuIntake) else {})
    return {name: state_of(value) for name, value in fields.items() if name not in ("_parameters", "_before")}


def corrupted(table, kind, first, length, column, value):
    rows, table = slice(first, first + length), table.copy()
    if kind == "set":
        table[rows, column] = value
    elif kind == "add":
        table[rows, column] += value
    elif kind == "hold":
        table[rows, column] = table[first - 1, column]
    elif kind == "half":
        table[rows, slice(1, 4) if column < 4 else slice(4, 7)] = value
    elif kind == "step":
        table[first:, 0] += value
    return table


VALUES = [0.0, 1e-101, 0.004, 0.006, 0.02, 0.29, 0.31, 4.9, 5.1, 30.0, 2e5, 2e6, 2e11, math.inf, math.nan]
corruptions = st.tuples(
    st.sampled_from(["set", "add", "hold", "half", "step"]),
    st.integers(1, 1100),
    st.sampled_from([1, 2, 5, 60]),
    st.integers(0, 6),
    st.sampled_from([sign * value for value in VALUES for sign in (1, -1)]),
)
SETTINGS = [
    {},
    {"imu.frozen_time": 0.0},
    {"imu.gyro_scale": (1.0, -0.5, 2.0), "imu.accel_scale": (1.1, 1.0, -1.0)},
    {"imu.gyro_range": 0.1, "imu.accel_range": 10.0, "imu.accel_scale": (1.0, 1.0, 1.015)},
]


def noisy_table():
    """Long enough for the intake's table to fill up."""
    noise = np.random.default_rng(0).normal(size=(1200, 7)) * [3e-4, *[0.03] * 6]
    return noise + np.arange(1200)[:, None] * [0.01, 0, 0, 0, 0, 0, 0] + [5.0, 0, 0, 0, 0, 0, 9.8]


@given(st.lists(corruptions, max_size=12), st.sampled_from(SETTINGS))
def test_the_intake_is_left_in_the_same_state(faults, changes):
    table = noisy_table()
    with np.errstate(invalid="ignore"):
        for fault in faults:
            table = corrupted(table, *fault)
    plain, quick = (ImuIntake(updated(Parameters(), changes), SensorHealth()) for _ in range(2))
    samples, taken = list(ImuBlock(table).samples()), 0
    while taken < len(table):
        if count := quick.add_ordinary(table[taken:], math.inf):
            assert [plain.add(sample) for sample in samples[taken : taken + count]] == [""] * count
            assert state_of(quick) == state_of(plain)
        else:
            assert quick.add(samples[taken]) == plain.add(samples[taken])
        taken += count or 1


def test_ordinary_samples_are_taken_together_up_to_a_stamp():
    block, intake = ImuBlock(noisy_table()), ImuIntake(Parameters(), SensorHealth())
    intake.add(block.sample(0))
    intake.add(block.sample(1))
    assert intake.add_ordinary(block.table[2:], block.table[900, 0]) == 898
    assert intake.latest == block.sample(899)


def test_a_block_may_be_empty_or_of_any_layout_but_must_have_seven_columns():
    navigator, table = Navigator(Parameters()), np.asfortranarray(noisy_table()[:50], np.float32)
    assert len(list(navigator.feed_all([ImuBlock(table[:0]), ImuBlock(table)]))) >= 5
    assert navigator.t == table[-1, 0]
    assert list(one_by_one([ImuBlock(table[:0])])) == []
    with pytest.raises(ValueError, match="shape"):
        list(navigator.feed_all([ImuBlock(table[:, :6])]))
