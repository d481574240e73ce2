"""Trials whose bounds or settings are wrong on purpose, to show what the Monte Carlo check can see."""

from dataclasses import replace
from unittest.mock import patch

from qcbound_ros.analysis.validate.runs import Experiment, sample
from qcbound_ros.bounds.ensemble import sampled_ledger
from qcbound_ros.nav.certifier import history
from qcbound_ros.nav.schema import values
from qcbound_ros.sim import scenario
from qcbound_ros.sim.scenarios import ImuGrade

RECTIFIED = Experiment(
    scenario(
        "city",
        duration=40.0,
        initial_rest=40.0,
        outages=(),
        imu=ImuGrade(1e-4, 1e-2, 0.02, 1e-4, 0.0, 0.0),
        imu_rate=10.0,
        gnss_rate=2.0,
        gnss_sigma=0.003,
    ),
    {"filter.rate": 2.0, "bounds.rate": 2.0, "filter.caution": 1e-3},
    every=39.5,
)
"""A noisy gyro tilts the estimate to and fro, and every tilt takes from gravity. A gain with hardly any
caution learns that as a vertical bias, whose error is then nearly all remainder.

An outage would not do. There the Jacobians follow the error, so the nominal covariance covers its square.
"""
_OVERSTATED = (
    *(f"imu.{name}" for name in ImuGrade._fields),
    *("imu.gyro_scale_sigma", "imu.accel_scale_sigma", "imu.cross_axis_sigma"),
    *("gnss.sigma_scale", "gnss.lever_arm_sigma", "gnss.time_offset_sigma"),
    *("odometry.scale_sigma", "vehicle.mounting_sigma"),
)


def sample_with_blocks_cut(experiment, seed):
    """A run in which each block that the ensemble gives is cut to a hundredth."""

    def cut(*arguments):
        ledger = sampled_ledger(*arguments)
        return ledger and ledger._replace(blocks=ledger.blocks / 100)

    with patch.object(history, "sampled_ledger", cut):
        return sample(experiment, seed)


def overstated(trial, factor):
    """The filter takes every sensor's noise and sigma for this many times what it is."""
    true, case = values(trial.parameters()), trial.scenario
    sigmas = {name: true[name] for name in _OVERSTATED} | {
        "gnss.velocity_sigma_floor": case.velocity_sigma,
        "heading.sigma_floor": case.heading_sigma,
        "odometry.sigma_floor": case.odometry_sigma,
    }
    return replace(
        trial, changes={**trial.changes, **{name: factor * sigma for name, sigma in sigmas.items()}}
    )
