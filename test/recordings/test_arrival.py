"""The order of arrival is the same whether the IMU's samples come in blocks or one by one."""

import math
from functools import partial
from itertools import accumulate

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qcbound_ros.nav.events import Heading, ImuBlock, WheelOdometry, one_by_one
from qcbound_ros.recordings.arrival import Stream, merged

steps = st.sampled_from([0.25] * 12 + [0.0, 0.5, -0.25, 2.0, 3.0, -5.0])
wild = st.dictionaries(st.integers(0, 40), st.sampled_from([0.0, 1e9, -7.0, math.inf, math.nan]), max_size=3)
stamps = st.builds(
    lambda steps, wild: [wild.get(index, t) for index, t in enumerate(accumulate(steps))],
    st.lists(steps, max_size=40),
    wild,
)


@given(stamps, stamps, stamps, st.integers(1, 5), st.sampled_from([0.0, 0.75]))
def test_blocks_are_cut_where_another_event_arrives(imu, first, second, pieces, offset):
    table = np.zeros((len(imu), 7))
    table[:, 0], table[:, 1] = imu, range(len(imu))
    blocks = [ImuBlock(piece) for piece in np.array_split(table, pieces)]
    aids = [
        Stream(partial(iter, [Heading(t, 0.0) for t in first]), offset, required=True),
        Stream(partial(iter, [WheelOdometry(t, 0.0) for t in second])),
    ]

    def order(*streams):
        return [repr(event) for event in one_by_one(merged(streams))]

    singly, together = (Stream(partial(read, blocks), required=True) for read in (one_by_one, iter))
    nothing = Stream(partial(iter, []))  # With this one last, the others are merged by their keys alone.
    assert order(*aids, together) == order(*aids, singly) == order(*aids, singly, nothing)


def test_steady_samples_stay_together():
    table = np.zeros((100, 7))
    table[:, 0] = 1 + np.arange(100) / 8
    streams = [Stream(partial(iter, [event])) for event in (Heading(6.0, 0.0), ImuBlock(table))]
    assert [len(event.table) for event in merged(streams) if isinstance(event, ImuBlock)] == [38, 60]
