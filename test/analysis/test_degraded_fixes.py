"""Fixes that are degraded or on probation, in `qcbound replay` and `qcbound tune`."""

import copy
import functools

import numpy as np
import pytest
from replays import replayed
from tunings import DEGREE, drive_of, misread

from qcbound_ros.analysis.replay.grading import Grade
from qcbound_ros.analysis.replay.verdict import verdict
from qcbound_ros.analysis.tune.clock import leads
from qcbound_ros.analysis.tune.degraded import NAME, degraded_findings, find_returns
from qcbound_ros.analysis.tune.findings import Given, changes
from qcbound_ros.analysis.tune.fit import fixes_to_fit, noise_fits, tune
from qcbound_ros.analysis.tune.installation import find_installation
from qcbound_ros.analysis.tune.logs import fix_log, imu_log
from qcbound_ros.analysis.tune.lowering import lowering
from qcbound_ros.analysis.tune.noise import DENSITIES, density_limits
from qcbound_ros.analysis.tune.trials import Trials
from qcbound_ros.config import load_settings
from qcbound_ros.nav import faults
from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.events import Fix, Solution
from qcbound_ros.nav.outputs import FixTrust
from qcbound_ros.recordings import open_recording
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.sim import Stretch

DATUM = Datum(45.0, 7.0, 250.0)
QUICK = (
    "filter.rate=2",
    "bounds.rate=2",
    "imu.accel_noise_density=0.005",
    "imu.gyro_noise_density=0.0003",
    "imu.gyro_bias_sigma=0.001",
    "imu.accel_bias_sigma=0.1",
    "gnss.time_offset_sigma=0",
    "gnss.unknown_arm_sigma=0",
)
MONITOR = ("limits.horizontal=4", "monitor.timeout=5", "monitor.max_age=5")


def floating(start, end, **error):
    return Stretch(start, end, "float", sigma=0.25, **error)


def rtk_drive(duration, *stretches):
    return drive_of(
        "city-consumer-rtk", duration, gnss_rate=2.0, stretches=stretches, solution=Solution.FIXED
    )


@pytest.fixture(scope="module")
def under_a_tree():
    """The first good fixes after the float are wrong too."""
    wrong = Stretch(34.0, 37.0, "wrong_fix", error=(24.0, 0.0, 0.0))
    return rtk_drive(50.0, floating(22.0, 34.0, error=(12.0, 0.0, 0.0), drift=(1.0, 0.0, 0.0)), wrong)


@pytest.fixture(scope="module")
def out(under_a_tree, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    write_csv_folder(folder, under_a_tree)
    return folder / "out", replayed(
        folder / "out", folder, *(f"--set={each}" for each in (*QUICK, *MONITOR)), "--bag"
    )


def test_replay_says_when_the_fixes_were_degraded_and_blames_nothing_else(out):
    folder, (summary, rows) = out
    # The probation begins again at the step within it.
    for standing, (start, end) in {FixTrust.DEGRADED: (22.5, 34.0), FixTrust.PROBATION: (34.5, 47.5)}.items():
        held = rows["fix_trust"] == standing
        assert rows["t"][held][[0, -1]] == pytest.approx([start, end], abs=0.6)
        assert summary["fix_trust"]["shares"][standing.name.lower()] == pytest.approx(held.mean())
    details = " ".join(summary["verdict"]["details"])
    assert "degraded (RTK float or worse) for 2" in details and "problem" not in details
    assert (
        "too wide to use" in summary["verdict"]["headline"] and "degraded" in summary["verdict"]["headline"]
    )
    assert "fallen to float" in summary["safety"]["stops"][-1]["cause"]
    page = (folder / "report.html").read_text()
    assert page.count('"name": "fixes degraded"') == page.count('"name": "fixes on probation"') == 4


def test_a_weak_heading_is_a_problem_only_if_trusted_fixes_had_it_too(out):
    summary = copy.deepcopy(out[1].summary)
    summary["problems"].append(faults.WEAK_HEADING.problem()._asdict())
    for share, is_blamed in (0.1, False), (0.6, True):
        summary["fix_trust"]["reason_shares_while_trusted"] = {"aligning": 0.3, "weak_heading": share}
        assert ("had a problem" in " ".join(verdict(summary).details)) == is_blamed


def test_a_bag_with_no_diagnostics_does_not_claim_trusted_fixes(out, tmp_path):
    summary, rows = replayed(tmp_path / "out", out[0] / "estimates_bag", "--no-report")
    assert summary["fix_trust"] is None and np.isnan(rows["fix_trust"]).all()


def test_no_distrusted_fix_is_the_truth_of_a_trial_outage(out):
    summary = out[1].summary
    [window] = summary["outages"]["windows"]
    assert window["start"] < 34 and window["end"] > 23
    assert (
        summary["verdict"]["grade"] != "broken" and summary["accuracy"]["samples"] < window["withheld_fixes"]
    )
    assert any("degraded or on probation are not scored" in warning for warning in summary["warnings"])


def test_nor_of_a_dropped_one(out, tmp_path):
    options = "--drop-gnss=20:46", "--no-report", "--set=bounds.enabled=false", "--set=filter.rate=2"
    outages = replayed(tmp_path / "out", out[0].parent, *options).summary["outages"]
    assert (outages["windows"][0]["withheld_fixes"], outages["samples"]) == (52, 4 + 4)


def test_nor_of_a_trial_of_tune(under_a_tree):
    trial = Trials(lambda _: under_a_tree, load_settings(None, QUICK), (0.0, 50.0), lambda: None).run({})
    assert trial.withheld and trial.contained and max(error.distance for error in trial.withheld) < 2


def test_tune_raises_the_sigma_although_that_widens_the_levels(under_a_tree):
    tuning = tune(under_a_tree, load_settings(None, QUICK))
    assert tuning.findings[NAME].value == pytest.approx(24 / 3, rel=0.1)
    assert tuning.findings["gnss.sigma_scale"].value == 1


def fitted(events):
    """With a gyro in deg/s."""
    given, events = Given(load_settings()), misread(events, gyro=1 / DEGREE)
    fixes = fixes_to_fit(events, fix_log(events, given.parameters.gnss, only_trusted=False), given)
    installation = find_installation(imu_log(events), fixes, None, leads(events), given)
    found = installation.findings
    if installation.study:
        found |= noise_fits(installation, fixes, given)[0]
        found |= lowering(density_limits(installation.study), 0.0, found, given)[1].findings
    return {name: value for name, value in changes(found).items() if value != given[name]}


@pytest.mark.parametrize(
    ("spell", "noise"), [((40.0, 100.0), DENSITIES), ((0.0, 150.0), ())], ids=["for a minute", "throughout"]
)
def test_what_float_is_off_by_changes_no_other_fit(spell, noise):
    honest = fitted(rtk_drive(150.0, floating(*spell)))
    wandering = fitted(rtk_drive(150.0, floating(*spell, wander=3.0, wander_time=4.0)))
    assert wandering == honest
    assert wandering.keys() == {"imu.gyro_scale", *noise}


def test_a_slow_receiver_is_trusted_but_not_the_first_fixes_after_an_outage():
    def standings(stamps):
        after = functools.partial(Grade.after, parameters=load_settings())
        grade = Grade()
        return [(grade := after(grade, Fix(t, 45, 7, 0))).standing for t in stamps]

    assert not any(standings(range(0, 100, 10)))
    assert standings([0, 1, 2, *range(20, 32)]) == [0] * 3 + [FixTrust.PROBATION] * 10 + [0] * 2


def circling(spells, rate=2.0, sigma=0.25):
    """A car's fixes. Each spell is (seconds of float, its error east by its age, seconds of RTK after it)."""
    parts = [(Solution.FIXED, 15.0, lambda age: 0.0)]
    for seconds, error, good in spells:
        parts += [(Solution.FLOAT, seconds, error), (Solution.FIXED, good, lambda age: 0.0)]
    fixes, random = [], np.random.default_rng(0)
    for solution, seconds, error in parts:
        for age in np.arange(0, seconds, 1 / rate):
            t = len(fixes) / rate
            place = np.array([60 * np.sin(t / 6) + error(age), 60 * np.cos(t / 6), 0]) + random.normal(
                0, 0.02, 3
            )
            stated = (sigma if solution is Solution.FLOAT else 0.02) ** 2 * np.eye(3)
            fixes.append(Fix(t, *DATUM.to_geodetic(place), stated, 2, solution=solution))
    return fixes


def judged(fixes, *settings):
    given = Given(load_settings(None, settings))
    needed, limit = degraded_findings(fix_log(fixes, given.parameters.gnss, only_trusted=False), given)
    stays, lower = lowering(limit, 0.0, needed, given)
    return (needed | stays | lower.findings)[NAME]


GOOD = (16.0, lambda age: 0.6, 13.0)


@pytest.mark.parametrize("rate", [1.0, 10.0])
def test_a_step_is_told_from_the_motion(rate):
    fixes = fix_log(circling([(16.0, lambda age: 4.0, 15.0)] * 3, rate), load_settings().gnss, False)
    assert [each.step for each in find_returns(fixes)] == pytest.approx([4.0] * 3, abs=0.3)


def test_many_small_steps_lower_the_sigma_with_a_margin_that_shrinks():
    few, many = judged(circling([GOOD] * 10)), judged(circling([GOOD] * 20))
    assert 1.2 < few.value < 1.6 and 0.9 < many.value < few.value
    assert few.determined and "returns to good fixes: 10" in few.note and "largest step 0." in few.note
    mine = judged(circling([GOOD] * 10), f"{NAME}=4")
    assert mine.value == 4 and f"would allow {few.value:g}" in mine.note


@pytest.mark.parametrize(
    "spells",
    [
        [GOOD] * 9,
        [(5.0, lambda age: 0.6, 13.0)] * 20,
        [(16.0, lambda age: 0.6, 8.0)] * 20 + [GOOD],
        [GOOD] * 10 + [(100.0, lambda age: 0.6, 0.0)],
        [GOOD] * 10 + [(16.0, lambda age: 20.0 * (4 < age < 10), 13.0)],
        [GOOD] * 10 + [(2.0, lambda age: 4.0, 13.0)],
    ],
    ids=["few", "short", "within the probation", "a spell with no end", "a leap on the way", "one large"],
)
def test_less_than_ample_evidence_lowers_nothing(spells):
    finding = judged(circling(spells))
    assert finding.value == 5 and not finding.determined


def test_a_large_step_raises_it_as_far_as_the_stated_sigma_does_not():
    far = [(16.0, lambda age: 30.0, 13.0)]
    assert judged(circling(far), f"{NAME}=2").value == pytest.approx(10, rel=0.05)
    assert judged(circling(far, sigma=1.0), f"{NAME}=2").value == pytest.approx(5, rel=0.05)
    assert judged(circling([(16.0, lambda age: 500.0 * (age > 15.2), 13.0)])).value == 5  # A lone outlier.


@pytest.mark.parametrize("name", ["urban", "canyon"])
def test_a_real_receiver_in_a_city_does_not_lower_it(data, name):
    """The errors are from Taro Suzuki's taroz/MatRTKLIB."""
    events = open_recording(data / name, load_settings()).events()
    assert judged([event for event in events if isinstance(event, Fix)]).value >= 5
