"""Merging loses nothing, whatever the stamps."""

import math
from functools import partial
from itertools import accumulate

from hypothesis import given
from hypothesis import strategies as st

from qcbound_ros.nav.events import Heading, WheelOdometry
from qcbound_ros.recordings.arrival import Stream, merged

steps = st.sampled_from([0.25] * 12 + [0.0, 0.5, -0.25, 2.0, 3.0, -5.0])
wild = st.dictionaries(st.integers(0, 40), st.sampled_from([0.0, 1e9, -7.0, math.inf, math.nan]), max_size=3)
stamps = st.builds(
    lambda steps, wild: [wild.get(index, t) for index, t in enumerate(accumulate(steps))],
    st.lists(steps, max_size=40),
    wild,
)


@given(stamps, stamps, st.sampled_from([0.0, 0.75]))
def test_each_stream_arrives_whole_and_in_its_own_order(first, second, offset):
    headings = [Heading(t, k) for k, t in enumerate(first)]
    speeds = [WheelOdometry(t, k) for k, t in enumerate(second)]
    streams = [Stream(partial(iter, headings), offset, True), Stream(partial(iter, speeds), 0.0, True)]
    events = list(merged(streams))
    assert [event for event in events if isinstance(event, Heading)] == headings
    assert [event for event in events if isinstance(event, WheelOdometry)] == speeds
