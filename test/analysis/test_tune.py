import numpy as np
import pytest
from replays import replayed

from qcbound_ros.analysis.tune.fit import TuningError, tune
from qcbound_ros.analysis.tune.likelihood import Residuals, Unknown, maximise
from qcbound_ros.cli import main
from qcbound_ros.config import load_settings
from qcbound_ros.nav.events import Fix, Imu
from qcbound_ros.nav.schema import values
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.sim import scenario, simulate

DENSITIES = ("imu.accel_noise_density", "imu.gyro_noise_density")


def toy_fit(noise):
    """Noise about a mean that is the offset; nothing depends on `unseen`."""
    t = np.arange(len(noise), dtype=float)

    def model(given):
        return Residuals(
            t, t, noise - given["offset"], np.tile(given["sigma"] ** 2 * np.eye(3), (len(t), 1, 1))
        )

    unknowns = [Unknown("sigma", 1e-6, 1e3), Unknown("offset", -1, 1, True), Unknown("unseen", 1e-3, 1e3)]
    return maximise(model, unknowns, {"sigma": 50.0, "offset": 0.0, "unseen": 1.0})


def test_scoring_finds_the_mean_and_variance_with_their_textbook_errors():
    noise = 0.4 + 0.1 * np.random.default_rng(0).normal(size=(1000, 3))
    fit = toy_fit(noise)
    assert fit.settled
    assert fit.values == pytest.approx({"sigma": noise.std(), "offset": noise.mean(), "unseen": 1}, rel=1e-2)
    assert fit.errors["offset"] == pytest.approx(0.1 / np.sqrt(3000), rel=0.2)
    assert fit.errors["sigma"] == pytest.approx(np.sqrt(2 / 3000), rel=0.2)
    assert fit.errors["unseen"] > 1e3


def test_correlated_innovations_widen_the_standard_errors():
    noise = np.repeat(0.1 * np.random.default_rng(0).normal(size=(100, 3)), 10, axis=0)
    assert toy_fit(noise).errors["offset"] == pytest.approx(0.1 / np.sqrt(300), rel=0.2)


def test_it_recovers_densities_and_an_offset_from_a_bad_start_despite_outliers(tmp_path, capsys):
    run = simulate(scenario("city-consumer-rtk", imu_rate=25.0, gnss_time_offset=0.1))
    events = [
        event._replace(lat=event.lat + 5e-4) if isinstance(event, Fix) and round(event.t) % 97 == 0 else event
        for event in run.events()
    ]
    write_csv_folder(tmp_path, events, [])
    out = tmp_path / "tuned.yaml"
    settings = ("imu.accel_noise_density=1e-6", "imu.gyro_noise_density=0.5", "filter.rate=2")
    assert main(["tune", tmp_path, "--out", out, *(f"--set={setting}" for setting in settings)]) == 0

    tuned = values(load_settings(out))
    for name in DENSITIES:
        assert 1 / 1.5 <= tuned[name] / run.parameters[name] <= 1.5
    assert tuned["gnss.time_offset"] == pytest.approx(0.1, abs=0.01)
    assert tuned["filter.rate"] == 2
    assert "NOT DETERMINED" in out.read_text() and "NOT DETERMINED" in capsys.readouterr().out


def test_every_sensor_gets_its_offset_and_understated_sigmas_are_raised():
    offsets = {"gnss": 1000.2, "velocity": -0.15, "heading": 0.08, "odometry": -0.3}
    run = simulate(
        scenario(
            "city-consumer-rtk", duration=80.0, imu_rate=25.0, gnss_rate=2.0, odometry_rate=2.0, start=2e3
        ),
        aids=("velocity", "heading", "odometry"),
        gyro_bias=(0, 0, 0.04),
        heading_sigma=0.003,
        odometry_sigma=0.03,
        gnss_delay=0.6,
        **{f"{sensor}_time_offset": offset for sensor, offset in offsets.items()},
    )
    events = [e._replace(covariance=e.covariance / 16) if isinstance(e, Fix) else e for e in run.events()]
    findings = tune(events, load_settings(None, ["gnss.correlated_fraction=0", "filter.rate=2"])).findings
    for name in (name for name in run.parameters if name.endswith("time_offset")):
        assert findings[name].value == pytest.approx(run.parameters[name], abs=0.02), name
    assert 4 <= findings["gnss.sigma_scale"].value <= 6
    assert findings["imu.gyro_bias_sigma"].value == pytest.approx(0.04, rel=0.1)
    assert findings["filter.max_delay"].value > 0.6
    assert "gnss.use_velocity" not in findings


def test_noise_that_the_fit_does_not_see_is_widened_until_the_checks_pass():
    """The fit looks only at motion, and these fixes scatter once the vehicle has parked."""
    run = simulate(scenario("parked-consumer-rtk", duration=110.0, imu_rate=25.0))
    rng = np.random.default_rng(0)
    events = [
        e._replace(alt=e.alt + 0.12 * rng.normal()) if isinstance(e, Fix) and e.t > 72 else e
        for e in run.events()
    ]
    tuning = tune(events, load_settings(None, ["filter.rate=2"]))
    scale = tuning.findings["gnss.sigma_scale"]
    assert "to pass the checks" in scale.note and scale.value > 1.5
    assert not any("FAIL" in warning for warning in tuning.warnings)


def test_a_vehicle_at_rest_determines_nothing_and_gets_cautious_values():
    run = simulate(scenario("city", duration=20.0, initial_rest=30.0, imu_rate=25.0))
    tuning = tune(list(run.events()), load_settings(None, ["imu.gyro_noise_density=1e-6"]))
    assert not any(finding.determined for finding in tuning.findings.values())
    assert tuning.findings["imu.gyro_noise_density"].value >= load_settings().imu.gyro_noise_density
    assert "NOT fitted" in tuning.warnings[0]


def test_no_fix_is_an_error():
    events = [event for event in simulate(scenario("city", duration=3.0)).events() if isinstance(event, Imu)]
    with pytest.raises(TuningError, match="GNSS fix"):
        tune(events, load_settings())


def test_alert_limits_are_not_dropped_in_silence(tmp_path, capsys):
    write_csv_folder(tmp_path, simulate(scenario("city", duration=3.0)).events())
    config = tmp_path / "robot.yaml"
    config.write_text("/**:\n  ros__parameters:\n    limits:\n      lateral: 0.5\n")
    assert main(["tune", tmp_path, "--config", config, "--out", tmp_path / "tuned.yaml"]) == 0
    assert "monitor_params_file" in capsys.readouterr().err


def test_bad_arguments_write_nothing(tmp_path, capsys):
    write_csv_folder(tmp_path, simulate(scenario("city", duration=3.0)).events(), [])
    out = tmp_path / "tuned.yaml"
    assert main(["tune", tmp_path, "--out", out, "--until", "0"]) == 2
    assert "--until" in capsys.readouterr().err and not out.exists()
    out.write_text("mine")
    assert main(["tune", tmp_path, "--out", out]) == 2
    assert out.read_text() == "mine"


def test_settings_from_the_first_half_of_the_drive_contain_the_later_outages(data, tmp_path):
    out = tmp_path / "drive.yaml"
    assert (
        main(["tune", data / "drive", "--until", "280", "--set", "gnss.lever_arm=0,0.05,0", "--out", out])
        == 0
    )
    assert load_settings(out).gnss.velocity_time_offset == pytest.approx(-0.13, abs=0.02)
    outages = [f"--drop-gnss={start}:{start + 15}" for start in range(290, 500, 50)]
    summary, rows = replayed(tmp_path, data / "drive", "--config", out, "--no-report", *outages)
    for axis in ("horizontal", "vertical"):
        assert summary["outages"][axis]["outside_3_upper_sigma"] <= 0.01
        assert summary["outages"][axis]["outside_protection_level"] == 0
    assert np.mean(rows["status"][rows["t"] > 60] > 0) >= 0.99
    assert summary["bounds"]["median_upper_over_nominal"] <= 1.3
