import json
import math

import numpy as np
import pytest

from benchmarks.controls import RECTIFIED, overstated, sample_with_blocks_cut
from qcbound_ros.analysis.validate import campaign
from qcbound_ros.analysis.validate.campaign import validate
from qcbound_ros.analysis.validate.runs import Experiment, sample
from qcbound_ros.cli import main
from qcbound_ros.sim import scenario
from qcbound_ros.sim.scenarios import AIDS

SHORT = {"duration": 13.0, "outages": ((5.0, 11.0),), "imu_rate": 20.0}
LONG_STEPS = {"filter.rate": 4.0, "bounds.rate": 4.0}
"""A step's remainders grow with its length, and a run's cost with their number."""
QUICK = ["validate", "city", "--duration", 4, "--every", 2, "--imu-rate", 20, "--jobs", 1]


@pytest.fixture
def one_textbook_run(monkeypatch):
    """For a test that does not read the comparison with the textbook filter."""
    monkeypatch.setattr(campaign, "TEXTBOOK_RUNS", 1)


@pytest.mark.parametrize(
    "trial",
    [
        Experiment(scenario("city-consumer-standard", **SHORT), LONG_STEPS, every=2.1),
        Experiment(scenario("highway-industrial-rtk", **SHORT), LONG_STEPS, every=2.1),
        Experiment(
            scenario("rover-consumer-rtk", duration=24.0, outages=((12.0, 18.0),), imu_rate=50.0), every=3.9
        ),
    ],
    ids=lambda trial: trial.scenario.name,
)
def test_no_entry_is_breached(trial):
    result = validate(trial, 40, jobs=1)
    assert result["bounds"]["breaches"] == result["beyond_protection_level"] == 0
    assert result["bounds"]["comparisons"] > 0.95 * 7 * 15 * 16
    assert result["available"] == 1
    assert 1 - 1e-6 <= result["nominal_over_textbook"] < result["upper_over_textbook"]


@pytest.mark.parametrize(
    ("name", "limit"), [("highway-industrial-rtk", 1.4), ("city-consumer-standard", 2.5)]
)
def test_a_whole_drive_is_bounded_tightly(name, limit):
    result = validate(Experiment(scenario(name, imu_rate=20.0)), 1, jobs=1)
    assert result["upper_over_textbook"] <= limit
    assert result["nominal_over_textbook"] <= 1.3


def test_no_entry_is_breached_with_every_aid_and_state(one_textbook_run):
    extras = {"correlated_fraction": 0.5, "gnss_lever_arm": (0.5, 0.3, 1.0), "imu_lever_arm": (0.2, 0.0, 0.3)}
    result = validate(
        Experiment(scenario("city", aids=AIDS, start=1e9, **SHORT, **extras), LONG_STEPS, every=2.1),
        30,
        jobs=1,
    )
    assert result["bounds"]["breaches"] == 0
    assert result["bounds"]["comparisons"] > 0.95 * 7 * 21 * 22


def test_the_bounds_hold_at_standstill(one_textbook_run):
    case = scenario("city", initial_rest=13.0, **SHORT)
    aided, plain = (
        validate(Experiment(case, LONG_STEPS | {"rest.enabled": on}, every=2.1), 20, jobs=1)
        for on in (True, False)
    )
    assert aided["bounds"]["breaches"] == plain["bounds"]["breaches"] == 0
    assert aided["epochs"]["horizontal"]["nominal"][-1] < plain["epochs"]["horizontal"]["nominal"][-1]


def test_from_a_20_deg_error_the_check_is_red_without_the_remainders_and_green_with_them(one_textbook_run):
    case = scenario("city-industrial", duration=20.0, outages=((0.0, 15.0),), imu_rate=20.0)
    textbook = {"filter.caution": 0.0, "gnss.gate_probability": 0.0, "integrity.false_alarm_probability": 0.0}
    result = validate(Experiment(case, LONG_STEPS | textbook, math.radians(20), every=2.0), 40, jobs=1)
    assert result["available"] > 0.95
    assert result["zero_remainders"]["breaches"] > 20
    assert result["bounds"]["breaches"] == 0


def test_the_check_is_red_with_the_ensembles_blocks_cut_to_a_hundredth_and_green_with_them_whole(
    one_textbook_run,
):
    whole, cut = (validate(RECTIFIED, 20, jobs=1, sampler=each) for each in (sample, sample_with_blocks_cut))
    assert whole["available"] == cut["available"] == 1
    assert whole["bounds"]["breaches"] == whole["dominating"]["breaches"] == 0
    assert cut["bounds"]["upper_variance_breaches"] > 0


@pytest.mark.parametrize("factor", [3.0, 0.25])
def test_the_upper_variances_and_the_dominating_matrix_hold_unless_the_model_is_understated(
    one_textbook_run, factor
):
    untested = {"integrity.false_alarm_probability": 0.0, "gnss.gate_probability": 0.0}
    trial = Experiment(scenario("city", duration=4.0, imu_rate=20.0), LONG_STEPS | untested, every=4.0)
    result = validate(overstated(trial, factor), 15, jobs=1)
    breaches = result["bounds"]["upper_variance_breaches"], result["dominating"]["breaches"]
    assert result["available"] > 0.5 and (min(breaches) > 0 if factor < 1 else max(breaches) == 0)


def test_the_initial_errors_are_drawn_from_the_initial_sigmas():
    trial = Experiment(
        scenario("city", duration=1.0, outages=((0.0, 1.0),), imu_rate=20.0), LONG_STEPS, every=1.0
    )
    runs = [sample(trial, seed) for seed in range(150)]
    assert np.allclose(
        np.mean([run.errors[0] ** 2 / run.nominal[0].diagonal() for run in runs], 0), 1, atol=0.35
    )
    assert np.degrees(np.sqrt(runs[0].nominal[0, 8, 8])) == pytest.approx(3, rel=0.01)


def test_the_command_writes_its_result_and_plots_once(tmp_path, capsys):
    assert main([*QUICK, "--runs", 4, "--set", "filter.caution=10", "--out", tmp_path]) == 0
    assert capsys.readouterr().out.startswith("NO BREACH")
    result = json.loads((tmp_path / "validation.json").read_text())
    assert (result["runs"], result["epochs"]["t"], result["parameters"]) == (
        4,
        [2, 4],
        {"filter.caution": 10},
    )
    assert (tmp_path / "validation.html").read_text().count("Plotly.newPlot(  ") == 3
    assert main([*QUICK, "--out", tmp_path]) == 2
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(("scale", "side"), [(0.5, "upper"), (3, "lower")])
def test_a_wrong_noise_model_exits_1_and_names_the_entry(one_textbook_run, capsys, scale, side):
    wrong = ["--set", f"gnss.sigma_scale={scale}", "--set", "gnss.sigma_floor=0.001"]
    assert main([*QUICK, "--runs", 30, *wrong]) == 1
    verdict, worst, *_ = capsys.readouterr().out.splitlines()
    assert verdict.startswith("BREACHED")
    assert f"{side} bound of position" in worst


def test_runs_with_no_bound_do_not_pass(tmp_path, capsys):
    assert main([*QUICK, "--runs", 2, "--imu-rate", 2, "--out", tmp_path]) == 1
    assert capsys.readouterr().out.startswith("NOTHING CHECKED")
    assert json.loads((tmp_path / "validation.json").read_text())["available"] == 0


def test_processes_and_a_cluster_give_the_same_result():
    distributed = pytest.importorskip("distributed")
    trial = Experiment(scenario("city", duration=4.0), {"filter.caution": 0.0}, every=2.0)
    expected = validate(trial, 4, jobs=1)
    assert validate(trial, 4, jobs=2) == expected
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        assert validate(trial, 4, scheduler=cluster.scheduler_address) == expected


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--runs", 0], "runs"),
        (["--every", 0], "epoch"),
        (["--seed=-1"], "seed"),
        (["--heading-sigma-deg", "nan"], "heading sigma"),
        (["--set", "filter.cauton=0"], "did you mean filter.caution"),
        (["--set", "bounds.enabled=false"], "bounds.enabled"),
        (["--set", "datum.latitude=3"], "datum"),
    ],
)
def test_bad_input_exits_2(capsys, arguments, cause):
    assert main([*QUICK, *arguments]) == 2
    assert cause in capsys.readouterr().err
