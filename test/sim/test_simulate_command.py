import argparse

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qcbound_ros.analysis.simulate.options import add_scenario_options, scenario_from
from qcbound_ros.cli import main
from qcbound_ros.config import load_settings
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated, values
from qcbound_ros.recordings import open_recording
from qcbound_ros.sim import scenario, simulate
from qcbound_ros.sim.scenarios import INSTALLATION_ERRORS, REAL_ERRORS


def test_the_folder_reads_back_as_the_run(tmp_path):
    aids = ["velocity", "heading", "odometry"]
    options = ["--duration", 12, "--outage", "3:5", "--seed", 7, "--gnss-lever-arm", 1, 0, -2]
    assert (
        main(["simulate", "rover-industrial", "--out", tmp_path, *options, *(f"--aid={a}" for a in aids)])
        == 0
    )
    case = scenario("rover-industrial", duration=12, outages=[(3, 5)], aids=aids, gnss_lever_arm=[1, 0, -2])
    run = simulate(case, 7)
    settings = load_settings(tmp_path / "parameters.yaml")
    assert run.parameters.items() <= values(settings).items()
    recording = open_recording(tmp_path, settings)

    def key(event):
        return type(event).__name__, *event[:2]

    assert sorted(map(key, recording.events())) == sorted(map(key, run.events()))
    last, truth = list(recording.reference().points())[-1], run.truth_at(12.0)
    assert last[:4] == pytest.approx((12.0, *truth.geodetic), abs=1e-9)
    body_velocity = Rotation.from_quat(last.quaternion).inv().apply(last.velocity)
    assert np.allclose(body_velocity, truth.velocity @ truth.map_R_base)


def test_a_flag_overrides_real_errors():
    parser = argparse.ArgumentParser()
    add_scenario_options(parser)
    flags = "garage --real-errors --cross-axis-sigma 0 --time-offset-error -0.15 --gnss-bias 1 2 -3"
    flags += " --gyro-matrix 0 0.01 0 0 0 0 0 0 -0.02 --aid odometry --odometry-outage 0:30"
    flags += " --stop 20:25 --stop-yaw-rate 0.01 --crab 30 0.2 --dead-band 0.3 --wheel-yaw-rate zero"
    assert scenario_from(parser.parse_args(flags.split())) == scenario(
        "garage",
        **(REAL_ERRORS | INSTALLATION_ERRORS | {"cross_axis_sigma": 0.0}),
        time_offset_error=-0.15,
        gnss_bias=(1, 2, -3),
        gyro_matrix=np.array([[0, 0.01, 0], [0, 0, 0], [0, 0, -0.02]]),
        aids=["odometry"],
        odometry_outages=[[0, 30]],
        stops=[[20, 25]],
        stop_yaw_rate=0.01,
        crab=(30, 0.2),
        dead_band=0.3,
        wheel_yaw_rate="zero",
    )


@pytest.mark.parametrize(
    ("flags", "sigma"), [("", 1.0), ("--gnss-lever-arm 0 0 0", 0.03), ("--gnss-lever-arm-sigma 0.1", 0.1)]
)
def test_real_errors_leave_the_arm_unknown_unless_it_is_described(flags, sigma):
    parser = argparse.ArgumentParser()
    add_scenario_options(parser)
    case = scenario_from(parser.parse_args(f"city --real-errors {flags}".split()))
    assert updated(Parameters(), case.parameters).gnss.arm_sigma == sigma
    unit = simulate(scenario("city", gnss_lever_arm_sigma=1.0)).lever_arm_error
    assert np.allclose(simulate(case).lever_arm_error, sigma * unit)


def test_nothing_is_overwritten_unless_asked(tmp_path, capsys):
    command = ["simulate", "city", "--duration", 2, "--out", tmp_path]
    assert main(command) == 0
    first = (tmp_path / "imu.csv").read_text()
    assert main([*command, "--seed", 1]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "imu.csv").read_text() == first
    assert main([*command, "--seed", 1, "--overwrite"]) == 0
    assert (tmp_path / "imu.csv").read_text() != first


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["town"], "highway"),
        (["city", "--seed=-1"], "seed"),
        (["city", "--imu-rate", "0"], "imu_rate"),
        (["city", "--duration", "inf"], "duration"),
        (["city", "--correlated-fraction", "2"], "correlated_fraction"),
        (["city", "--gnss-time-offset-sigma", "-1"], "time_offset_sigma"),
        (["city", "--odometry-outage", "0:5"], "--aid odometry"),
        (["boat", "--aid", "odometry"], "a boat has no wheels"),
        (["city", "--stop", "20:30", "--stop", "35:40"], "35:40"),
        (["city", "--stop-yaw-rate", "0.1"], "needs --stop"),
        (["city", "--imu-lag", "-0.1"], "imu_lag"),
        (["city", "--dead-band", "-1"], "dead_band"),
        (["city", "--growing-lag", "10", "-0.1"], "growing_lag"),
        (["city", "--crab", "10", "nan"], "crab"),
        (["city", "--heading-constant-fraction", "-1"], "heading.constant_fraction"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, capsys, arguments, cause):
    assert main(["simulate", *arguments, "--out", tmp_path / "out"]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
