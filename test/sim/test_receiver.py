"""Receivers that change mode: what they state, and how far off they really are."""

import math
from itertools import pairwise

import numpy as np
import pymap3d
import pytest
from event_samples import spelt
from log_writers import of_kind

from qcbound_ros.cli import main
from qcbound_ros.nav.events import Fix, Solution
from qcbound_ros.recordings import open_recording
from qcbound_ros.settings import Settings
from qcbound_ros.sim import Stretch, downtown_stretches, scenario, simulate

UNKNOWN, _, SINGLE, _, FLOAT, FIXED = Solution
SHORT = scenario("city", duration=40, imu_rate=10, outages=())
BY_HAND = (
    Stretch(5, 15, "float", sigma=0.3, error=(4, -2, 6), drift=(0.5, 0, 0)),
    Stretch(8, 10, "multipath", error=(0, 1, 0)),
    Stretch(15, 17, "wrong_fix", error=(0, 0, -3)),
    Stretch(30, 35, "single", sigma=2.0),
)


def fixes(run):
    return of_kind(Fix, run.events())


def errors(run):
    found = np.array([fix[:4] for fix in fixes(run)])
    return np.transpose(pymap3d.geodetic2enu(*found[:, 1:].T, *run.truth_at(found[:, 0]).geodetic.T))


def stated(fix):
    return round(math.sqrt(fix.covariance[0, 0]), 9)


def test_the_fixes_are_off_by_their_stretches_errors():
    expected = np.zeros((40, 3))  # Row k is the fix at k + 1 s.
    expected[5:15] = [(4 + 0.5 * age, -2, 6) for age in range(1, 11)]
    expected[8:10, 1] += 1
    expected[15:17, 2] = -3
    assert errors(simulate(SHORT, stretches=BY_HAND, noisy=False)) == pytest.approx(expected, abs=1e-4)


def test_a_receiver_tells_its_solution_or_only_its_sigma():
    told, untold = (fixes(simulate(SHORT, stretches=BY_HAND, solution=s)) for s in (FIXED, UNKNOWN))
    good, floating, single = (0.03, 2, FIXED), (0.3, 0, FLOAT), (2.0, 0, SINGLE)
    expected = [good] * 5 + [floating] * 10 + [good] * 15 + [single] * 5 + [good] * 5
    assert [(stated(fix), fix.status, fix.solution) for fix in told] == expected
    assert spelt(untold) == spelt(fix._replace(status=0, solution=UNKNOWN) for fix in told)


def test_a_stretch_with_no_error_is_as_noisy_as_it_states_and_keeps_the_bias():
    plain = simulate(SHORT, 1)
    wide = simulate(SHORT, 1, stretches=[Stretch(0, 40, "single", sigma=3.0)], gnss_bias=(1, 2, 3))
    assert errors(wide) == pytest.approx(100 * errors(plain) + (1, 2, 3), abs=1e-3)


def test_stretches_change_nothing_outside_them():
    def others(**changes):
        events = simulate(SHORT, 1, aids=("velocity", "heading", "odometry"), **changes).events()
        return spelt(e for e in events if not (isinstance(e, Fix) and 5 < e.t <= 15))

    assert others(stretches=[Stretch(5, 15, "float", 0.3, wander=2.0)]) == others()


def test_wander_has_its_sigma_and_its_time():
    stretches = [Stretch(100 * k, 100 * k + 100, "float", wander=2.0, wander_time=10.0) for k in range(500)]
    run = simulate(SHORT, stretches=stretches)
    first, *later = (run.modes_at(100 * np.arange(500) + 1 + lag).error.ravel() for lag in (0, 1, 10, 50))
    assert first.std() == pytest.approx(2.0, rel=0.06)
    assert [np.corrcoef(first, each)[0, 1] for each in later] == pytest.approx([1, 0.61, 0], abs=0.07)


def test_wander_reaches_the_fixes_whatever_their_rate():
    wandering = [Stretch(0, 40, "multipath", wander=5.0, wander_time=2.0)]
    slow, fast = (errors(simulate(SHORT, stretches=wandering, gnss_rate=rate)) for rate in (1, 5))
    assert slow.std() > 2 and slow == pytest.approx(fast[4::5], abs=0.25)


def test_downtown_has_each_kind_in_its_place():
    outages = [(t, t + 20.0) for t in range(500, 20_000, 500)]
    drawn = downtown_stretches(0, 60, 20_000, outages)
    assert {stretch.kind for stretch in drawn} == {"float", "single", "wrong_fix", "multipath"}
    assert drawn[0].start > 60 and max(stretch.end for stretch in drawn) <= 20_000
    modes = [stretch for stretch in drawn if stretch.kind != "multipath"]
    assert all(first.end <= second.start for first, second in pairwise(modes))
    degraded = [stretch for stretch in modes if stretch.sigma]
    for burst in set(drawn) - set(modes):
        assert any(around.start <= burst.start and burst.end <= around.end for around in degraded)
    wrong = [stretch for stretch in drawn if stretch.kind == "wrong_fix"]
    assert all(stretch.sigma is None and stretch.end - stretch.start <= 5 for stretch in wrong)
    starts, after_spells = {each.start for each in wrong}, {each.end for each in degraded}
    after_outages = {end for _, end in outages}
    assert starts <= after_spells | after_outages and starts & after_spells and starts & after_outages


def test_downtowns_float_is_metres_off_for_minutes():
    run = simulate(SHORT, stretches=downtown_stretches(0, 0, 20_000), solution=FIXED)
    modes = run.modes_at(np.arange(20_000))
    floating = np.equal(modes.solution, FLOAT)
    sizes = np.hypot(*modes.error[floating, :2].T)
    assert 0.2 < floating.mean() < 0.8
    assert 1 < np.median(sizes) < 10 < np.quantile(sizes, 0.95) < 100
    assert np.median(sizes / modes.sigma[floating]) > 5
    assert np.convolve(floating, np.ones(120), "valid").max() == 120


def test_the_seed_alone_draws_the_stretches():
    told, untold = scenario("city-consumer-downtown"), scenario("city-consumer-downtown_untold")
    drawn = simulate(told, 1).stretches
    assert drawn and drawn == simulate(untold, 1).stretches != simulate(told, 2).stretches
    assert simulate(told, 1, initial_rest=100).stretches[0].start == pytest.approx(drawn[0].start + 100)
    assert simulate(told, 1, noisy=False).stretches == ()


@pytest.mark.parametrize(
    ("receiver", "expected"), [("downtown", {FIXED, FLOAT}), ("downtown_untold", {UNKNOWN})]
)
def test_the_command_writes_what_the_receiver_tells(tmp_path, receiver, expected):
    name = f"city-consumer-{receiver}"
    assert main(["simulate", name, "--duration", 160, "--imu-rate", 10, "--out", tmp_path]) == 0
    written = fixes(open_recording(tmp_path, Settings()))
    made = fixes(simulate(scenario(name, duration=160, imu_rate=10)))
    assert [(*f[:4], stated(f), *f[5:]) for f in written] == [(*f[:4], stated(f), *f[5:]) for f in made]
    assert {fix.solution for fix in written} - {SINGLE} == expected and len(set(map(stated, written))) > 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"kind": "flot"}, "choose from float"),
        ({"end": 1}, "must end after"),
        ({"start": math.nan}, "must end after"),
        ({"sigma": 0}, "sigma must be above 0"),
        ({"error": 3.0}, "error must be 3 numbers"),
        ({"drift": (0, math.nan, 0)}, "drift must be 3 numbers"),
        ({"wander": -1}, "wander must be 0 or more"),
        ({"wander_time": 0}, "wander_time must be above 0"),
    ],
)
def test_a_bad_stretch_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        Stretch(**{"start": 1, "end": 2, "kind": "float"} | changes)


def test_a_plain_tuple_is_no_stretch():
    with pytest.raises(ValueError, match="must be a Stretch"):
        scenario("city", stretches=[(1, 2, "float")])
