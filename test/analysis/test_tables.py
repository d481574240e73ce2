import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qcbound_ros.analysis.replay.tables import Median, Thinned, layout, table

ROW = layout(t=1, size=1)


def thinned(sizes, limit, batch):
    result = Thinned(ROW, lambda rows: [rows["size"]], limit)
    rows = table(list(enumerate(sizes)), ROW)
    for first in range(0, len(rows), batch):
        result.add(rows[first : first + batch])
        assert len(result.rows) <= limit
    return result


def test_a_short_stream_is_kept_whole():
    assert thinned(np.arange(100.0), 100, 7).rows["t"].tolist() == list(range(100))


@given(st.integers(0, 2**32 - 1), st.integers(50, 3000))
def test_thinning_keeps_every_lone_spike_and_both_ends(seed, batch):
    random = np.random.default_rng(seed)
    sizes = random.random(20_000)
    sizes[random.integers(20_000, size=500)] = np.nan
    spikes = np.arange(10) * 2000 + random.integers(1000, size=10)
    sizes[spikes] = 2.0
    result = thinned(sizes, 200, batch)
    kept = result.rows["t"]
    assert result.count == 20_000
    assert {0, 19_999, *spikes} <= set(kept)
    assert 0 < np.diff(kept).min() <= np.diff(kept).max() <= 512


def test_the_median_matches_numpy_and_skips_what_is_not_finite():
    values = np.random.default_rng(0).lognormal(0, 3, 10_001)
    median = Median()
    assert median.value is None
    for part in np.array_split(values, 7):
        median.add(np.append(part, [np.nan, np.inf]))
    assert median.value == pytest.approx(np.median(values), rel=1e-4)
