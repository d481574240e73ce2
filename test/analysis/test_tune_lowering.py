"""What `qcbound tune` lowers, by how much, and the check on data that it was not fitted to."""

import gc
import math

import numpy as np
import pytest
from replays import replayed
from tunings import WHEELED, WHEELED_SETTINGS, drive_of, installed

from qcbound_ros.analysis.simulate.command import write_run
from qcbound_ros.analysis.tune.choice import Chooser
from qcbound_ros.analysis.tune.findings import Given, Limit, changes
from qcbound_ros.analysis.tune.fit import noise_fits
from qcbound_ros.analysis.tune.limits import measured_limits
from qcbound_ros.analysis.tune.logs import aid_logs, fix_log
from qcbound_ros.analysis.tune.lowering import Lowering, lowering
from qcbound_ros.analysis.tune.noise import DENSITIES
from qcbound_ros.analysis.tune.trials import TrialResult, Trials, Withheld
from qcbound_ros.config import load_settings
from qcbound_ros.nav.certifier.members import Members
from qcbound_ros.nav.events import WheelOdometry
from qcbound_ros.nav.schema import values
from qcbound_ros.sim import scenario, simulate
from qcbound_ros.sim.scenarios import IMUS

QUICK = "filter.rate=2", "bounds.samples=2000"
WHEELS, SLIP = "odometry.sigma_floor", "vehicle.slip_density"
DEFAULTS = values(load_settings())


def lowered(events, *settings):
    """What would go to the trials."""
    installation, given, fixes = installed(events, *settings)
    needed = installation.findings | noise_fits(installation, fixes, given)[0]
    limits, held_out = measured_limits(installation, fixes, aid_logs(events, given.parameters), needed, given)
    return changes(lowering(limits, held_out, needed, given)[1].findings)


def test_lowered_values_stay_true_on_another_day_and_route(tmp_path):
    tuned = lowered(drive_of("reversing", 125.0, **WHEELED), *WHEELED_SETTINGS, *QUICK)
    truths = {
        f"imu.{name}": getattr(IMUS["consumer"], name) for name in ("gyro_noise_density", "gyro_bias_walk")
    }
    truths |= {WHEELS: 0.03, SLIP: 0.0, "vehicle.pivot_sigma": 0.0, "gnss.time_offset_sigma": 0.01}
    truths |= {"vehicle.mounting_sigma": 0.01, "odometry.constant_fraction": 0.0}
    for name, truth in truths.items():
        assert truth < tuned[name] < DEFAULTS[name], name

    write_run(
        simulate(scenario("garage", duration=50.0, outages=((30.0, 50.0),), **WHEELED), 1),
        tmp_path / "day",
        False,
    )
    settings = (
        *WHEELED_SETTINGS,
        *QUICK,
        "gnss.time_offset=-0.08",
        *(f"{name}={value}" for name, value in tuned.items()),
    )
    summary = replayed(
        tmp_path / "out", tmp_path / "day", "--no-report", *(f"--set={each}" for each in settings)
    ).summary
    for axis in ("horizontal", "vertical", "heading"):
        assert summary["accuracy"][axis]["bounded"] and not summary["accuracy"][axis]["outside_3_upper_sigma"]


def test_a_skewed_mounting_and_wheels_that_slip_only_in_the_held_out_part_keep_their_sigmas():
    def slipping(event):
        if isinstance(event, WheelOdometry) and event.t > 95:
            return event._replace(forward=event.forward + 0.1 * math.sin(event.t / 3))
        return event

    events = list(map(slipping, drive_of("reversing", 125.0, **WHEELED | {"travel_slopes": (0.04, 0.0)})))
    found = lowered(events, *WHEELED_SETTINGS, *QUICK)
    assert SLIP in found and not {WHEELS, "vehicle.mounting_sigma"} & found.keys()


@pytest.mark.parametrize(
    ("receiver", "seconds"), [("standard", 130.0), ("rtk", 50.0)], ids=["coarse", "short"]
)
def test_coarse_fixes_or_a_short_drive_lower_only_what_the_samples_show(receiver, seconds):
    events = drive_of(f"hills-consumer-{receiver}", seconds, **WHEELED | {"gnss_rate": 1.0})
    assert lowered(events, *WHEELED_SETTINGS).keys() - {"odometry.time_offset_sigma"} == DENSITIES.keys()


def test_wheels_that_always_read_too_much_keep_their_lasting_error():
    found = lowered(drive_of("reversing", 125.0, wheel_bias=0.03, **WHEELED), *WHEELED_SETTINGS)
    assert SLIP in found and "odometry.constant_fraction" not in found


def test_turns_measure_the_level_part_of_the_arm_and_an_error_of_it_keeps_its_sigma():
    def level_sigma(*settings):
        return lowered(events, *WHEELED_SETTINGS, *settings).get("gnss.lever_arm_level_sigma")

    fields = WHEELED | {"lever_arm_error": (0.0, 0.0, 0.0), "gnss_sigma": 0.01, "odometry_sigma": 0.01}
    events = drive_of("reversing", 185.0, **fields)
    assert 0.01 <= level_sigma() < 0.03
    assert 0.05 < level_sigma("gnss.lever_arm=0.5,0.05,1", "gnss.lever_arm_sigma=0.2") < 0.1
    assert level_sigma("imu.lever_arm=0.4,0,0") is None, "the wheels agree with the arm, but the IMU does not"


def test_the_gyro_is_calibrated_if_it_turns_about_every_axis():
    errors = np.array([0.01, -0.012, 0.006])
    found = lowered(
        drive_of("multirotor", 200.0, gnss_rate=2.0, gyro_matrix=np.diag(errors).tolist()),
        "gnss.unknown_arm_sigma=0",
    )
    gaps = np.abs(np.subtract(found["imu.gyro_scale"], 1 + errors))
    assert gaps.max() < found["imu.gyro_scale_sigma"] < 0.01


def test_each_value_has_its_margin_and_one_that_was_given_stays():
    limits = {SLIP: 0.02, WHEELS: 0.08, "imu.gyro_bias_walk": 1e-6, "vehicle.pivot_sigma": 0.01}
    given = Given(load_settings(None, ["vehicle.pivot_sigma=0.3"]))
    stays, lower = lowering({name: Limit(size, "seen") for name, size in limits.items()}, 0.0, {}, given)
    assert changes(lower.findings) == {SLIP: 0.03, "imu.gyro_bias_walk": 3e-5}
    assert changes(stays) == {WHEELS: 0.1, "vehicle.pivot_sigma": 0.3}
    assert "would allow 0.1" in stays["vehicle.pivot_sigma"].note


def test_only_the_held_out_part_can_pass_or_fail_the_values():
    def objection(*outages):
        withheld = [Withheld(start, 1.0, sigmas, False, 1.0) for start, sigmas in outages]
        return Lowering({}, {}, 100.0).objection(
            TrialResult(*np.ones((3, 1)), 0.0, {}, [], True, withheld, {})
        )

    assert not objection((50.0, 2.9), (150.0, 1.5))
    assert "withheld fixes" in objection(*[(50.0, 0.1)] * 9, (150.0, 2.5))
    assert "no outage" in objection((50.0, 0.1))


@pytest.mark.parametrize(
    ("noise", "written", "why"), [(0.06, 0.0548, "odometry innovations were"), (0.11, 0.1, "not lowered")]
)
def test_a_value_that_the_held_out_part_refutes_backs_off(noise, written, why):
    """The wheels state 0.01 m/s, and are worse on the last stretch."""
    rng = np.random.default_rng(0)
    events = [
        event._replace(forward=event.forward + (event.t > 14) * rng.normal(0, noise))
        if isinstance(event, WheelOdometry)
        else event
        for event in drive_of(
            "reversing", 28.0, **WHEELED | {"odometry_sigma": 0.01, "gnss_time_offset": 0.0}
        )
    ]
    given = Given(load_settings(None, [*WHEELED_SETTINGS, *QUICK, "vehicle.pivot_sigma=0"]))
    trials = Trials(lambda _: events, given.parameters, (0.0, 28.0), lambda: None)
    chooser = Chooser(
        trials, fix_log(events, given.parameters.gnss), aid_logs(events, given.parameters), given
    )
    finding = chooser.choose(
        {}, {}, {}, lowering({WHEELS: Limit(0.02, "seen")}, 14.0, {}, given)[1]
    ).findings[WHEELS]
    assert finding.value == written and why in finding.note


def test_a_trial_keeps_no_ensemble_of_an_outage_that_is_over():
    def ensembles():
        return sum(isinstance(each, Members) for each in gc.get_objects())

    class Watched(list):
        def __iter__(self):
            yield from super().__iter__()
            self.at_the_end = ensembles()

    events = Watched(drive_of("reversing", 54.0, **WHEELED))
    gc.disable()
    try:
        before = ensembles()
        trial = Trials(
            lambda _: events,
            load_settings(None, [*QUICK, *WHEELED_SETTINGS]),
            (0.0, 54.0),
            lambda: None,
        ).run({})
    finally:
        gc.enable()
    assert events.at_the_end - before <= 5 <= len(trial.drifts())
