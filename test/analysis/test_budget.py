"""The budget of the horizontal level: it adds up, and it predicts what a changed source does."""

import gc
import re

import numpy as np
import pytest
from drives import ALL_AIDS, Drive, edited, simulated
from replays import replayed
from replays import simulated as simulated_folder

from qcbound_ros.analysis.replay.budget import journal, log, sources
from qcbound_ros.analysis.replay.budget.level import east_and_north, level_budget
from qcbound_ros.nav.aids.table import AID_NAMED
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.events import Imu, Solution
from qcbound_ros.nav.inertial.operations import TimeUpdate
from qcbound_ros.nav.inertial.state import SENSOR_ERRORS, span
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.protection import gaussian_multiplier, tail_risk
from qcbound_ros.nav.schema import values
from qcbound_ros.sim import Stretch
from qcbound_ros.sim.scenarios import INSTALLATION_ERRORS, REAL_ERRORS

UNSAMPLED = {"bounds.samples": 0}
LINEAR = gaussian_multiplier(tail_risk(Parameters().bounds.integrity_risk), planar=True)
"""A level with no remainders and no allowances, in sigmas."""


def bounds_of(run, changes, events=None, with_journal=journal.with_journal):
    drive = Drive(run, changes, aligned=False)
    drive.navigator = Navigator(drive.parameters, with_journal=with_journal)
    for snapshot in drive.start().navigator.feed_all(events or run.events()):
        if (bound := certify(snapshot, None)).status and journal.journal_of(snapshot.track.aligned):
            yield snapshot, bound


def test_the_parts_add_up_to_every_level_through_late_fixes_float_an_outage_and_a_gap():
    run = simulated(
        duration=16.0,
        aids=ALL_AIDS,
        gnss_delay=0.25,
        gnss_lever_arm=(0.5, 0.0, 1.0),
        imu_lever_arm=(1.0, 0.3, 0.2),
        solution=Solution.FIXED,
        stretches=(Stretch(4.0, 7.0, "float", 0.3),),
        outages=((11.0, 16.0),),
        **REAL_ERRORS | INSTALLATION_ERRORS | {"baseline_yaw_sigma": 0.02},
    )
    events = edited(run, Imu, lambda sample: [], 12.0, 12.2)
    budgets = [level_budget(*each) for each in bounds_of(run, {"gnss.probation": 2.0}, events)]
    assert len(budgets) > 28
    for budget in budgets:
        assert sum(part.metres for part in budget.parts.values()) == pytest.approx(budget.level, rel=1e-7)

    def first(source):
        return next(budget.t - run.scenario.start for budget in budgets if source in budget.parts)

    assert (
        4.0 < first("degraded") <= 5.0 and 7.0 < first("probation") <= 8.0 and 12.0 < first("imu_gap") <= 12.5
    )
    found = {source for budget in budgets for source in budget.parts}
    assert {*ALL_AIDS, "fix", "start", "lever_arm", "time_offset", "remainders", "stale_pose"} <= found


COASTING = {"outages": ((0.0, 6.0),), **REAL_ERRORS}
AIDED = {"aids": ("odometry", "no_slip"), "gnss_lever_arm": (0.5, 0.0, 1.0), "outages": ((5.0, 6.0),)}


def last_bound(fields, changes, multiplied=(), factor=1.0, **hook):
    """Of a short run, with some settings multiplied."""
    run = simulated(duration=6.0, imu_rate=20.0, **fields)
    changes = UNSAMPLED | {"bounds.rate": 1.0} | changes
    changes |= {name: factor * (values(Parameters()) | run.parameters)[name] for name in multiplied}
    *_, (snapshot, bound) = bounds_of(run, changes, **hook)
    assert bound.t == run.scenario.start + 6.0
    return snapshot, bound


def assert_only_one_has_changed(before, after, source, factor):
    """Not quite: the start holds the first step's noise, and the gain reads a little of the nominal."""
    before, after = east_and_north(*before), east_and_north(*after)
    assert before[source].trace() > 0
    for name, P in before.items():
        expected = P * factor**2 if name == source else P
        assert after.get(name, 0 * P) == pytest.approx(expected, abs=1e-3 * P.trace() + 1e-12), name


@pytest.mark.parametrize(
    ("source", "setting"),
    [
        ("accel_noise", "imu.accel_noise_density"),
        ("gyro_noise", "imu.gyro_noise_density"),
        ("gyro_bias_walk", "imu.gyro_bias_walk"),
        ("gyro_scale", "imu.gyro_scale_sigma"),
    ],
)
def test_with_no_aids_a_source_grows_with_the_square_of_its_setting_and_no_other_does(source, setting):
    before, after = last_bound(COASTING, {}), last_bound(COASTING, {}, [setting], 2.0)
    assert_only_one_has_changed(before, after, source, 2.0)


@pytest.mark.parametrize("factor", [0.0, 3.0])
def test_under_the_same_gains_a_larger_or_a_missing_source_gives_the_level_that_was_predicted(factor):
    def with_other_arm(track):
        """The gains come from another covariance than the nominal."""
        if not journal.journal_of(state := track.aligned):
            P, arm = state.P.copy(), span(state.layout, "lever_arm")
            P[arm] *= factor
            P[:, arm] *= factor
            track = track._replace(aligned=state._replace(covariances=state.covariances._replace(nominal=P)))
        return journal.with_journal(track)

    fields = AIDED | {"gnss_lever_arm_sigma": 0.05, "outages": ()}
    before, after = last_bound(fields, {}), last_bound(fields, {}, with_journal=with_other_arm)
    assert_only_one_has_changed(before, after, "lever_arm", factor)
    if not factor:
        bound, arm = before[1], level_budget(*before).parts["lever_arm"]
        gone = bound.budget.horizontal._replace(nominal=after[1].budget.horizontal.nominal)
        level = bound.budget._replace(horizontal=gone).levels(tail_risk(bound.integrity_risk)).horizontal
        assert arm.level_without == pytest.approx(level) and level < 0.9 * bound.horizontal_protection_level


@pytest.mark.parametrize(
    ("source", "settings"),
    [
        ("fix", ["gnss.sigma_scale"]),
        ("odometry", ["odometry.sigma_floor"]),
        ("no_slip", ["vehicle.slip_density", "vehicle.pivot_sigma", "vehicle.slip_gradient"]),
    ],
)
def test_a_slightly_noisier_aid_adds_what_its_share_predicts(source, settings):
    """The textbook's gain is the best one, so that a small change of it changes no variance."""
    (snapshot, bound), (_, noisier) = (
        last_bound(AIDED, {"filter.caution": 0.0}, settings, k) for k in (1, 1.01)
    )
    sigma = bound.budget.horizontal.nominal
    variance = level_budget(snapshot, bound).parts[source].metres / LINEAR * sigma
    growth = noisier.budget.horizontal.nominal**2 - sigma**2
    assert growth == pytest.approx((1.01**2 - 1) * variance, rel=0.05)


def test_a_long_run_keeps_few_operations_and_few_budgets(monkeypatch):
    monkeypatch.setattr(journal, "BLOCK", 4)
    monkeypatch.setattr(log, "_MOST_SAMPLES", 8)

    def steps():
        gc.collect()
        return sum(type(each) is TimeUpdate for each in gc.get_objects())

    budgets, before, run = log.BudgetLog(), steps(), simulated(imu_rate=20.0)
    for snapshot, bound in bounds_of(run, UNSAMPLED):
        budgets.add(snapshot, bound)
    assert bound.t == run.scenario.start + 20.0 and steps() - before < 40  # There were 200.
    gaps = np.diff(
        [run.scenario.start, *(budget.t for budget in budgets._typical[log.WITH_FIXES]._samples), bound.t]
    )
    assert len(gaps) <= 9 and gaps.max() <= 4.5


def test_a_cure_names_only_settings_that_exist_and_a_new_aid_or_part_has_a_row(monkeypatch):
    known = values(Parameters())
    for source in sources.SOURCES.values():
        assert list(source.settings(known)) == list(dict.fromkeys(re.findall(r"\w+\.\w+", source.cure)))
    assert {*SENSOR_ERRORS, *AID_NAMED} <= sources.SOURCES.keys()
    monkeypatch.setitem(AID_NAMED, "star_tracker", AID_NAMED["heading"])
    new = sources.source_named("star_tracker")
    assert "star tracker" in new.what and list(new.settings(known)) == ["heading.default_sigma"]
    assert sources.source_named("map_drift_walk").what == "map drift walk"


def test_replay_gives_the_budget_with_fixes_and_at_the_end_of_an_outage(tmp_path, capsys):
    drive = simulated_folder(tmp_path / "drive", "--imu-rate", 20, duration=30)
    vague = [
        "--set",
        "gnss.lever_arm_sigma=0.5",
        "--set",
        "bounds.samples=0",
        "--no-report",
    ]
    summary, rows = replayed(tmp_path / "out", *drive, *vague, "--drop-gnss", "22:27")
    budget, printed = summary["budget"], " ".join(capsys.readouterr().out.split())
    typical, outage = budget["with_fixes"], budget["outage"]
    assert budget["degraded"] is None and 26.9 < outage["t"] <= 28.0
    assert outage["level"] == pytest.approx(rows["hpl"][np.isclose(rows["t"], outage["t"])][0])
    assert typical["level"] == pytest.approx(
        summary["fix_trust"]["median_horizontal_level"]["trusted"], rel=0.3
    )
    for instant in (typical, outage):
        assert sum(part["share"] for part in instant["parts"].values()) == pytest.approx(1.0)
    assert budget["sources"]["lever_arm"]["settings"]["gnss.lever_arm_sigma"] == 0.5
    first = budget["sources"][next(iter(typical["parts"]))]
    assert printed.count(f"For {first['what']}: {first['cure']}.") == 1 and "In the worst outage" in printed
