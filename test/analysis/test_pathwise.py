import math

import numpy as np
import pytest

from qcbound_ros.analysis.validate.pathwise import check_path
from qcbound_ros.analysis.validate.runs import Experiment
from qcbound_ros.bounds.ledger import Ledger
from qcbound_ros.sim import scenario

SHORT = {"duration": 20.0, "outages": ((10.0, 15.0),), "imu_rate": 50.0}
ARMS = {"gnss_lever_arm": (1.0, 0.5, 2.0), "imu_mounting_rpy": (3.0, 0.2, 1.0), "correlated_fraction": 0.5}
TRIALS = {
    "city": Experiment(scenario("city-industrial-rtk", **SHORT)),
    "highway": Experiment(scenario("highway-consumer-standard", **SHORT), {"filter.caution": 0.0}),
    "rover": Experiment(scenario("rover-industrial-standard", **SHORT, **ARMS)),
    "20 deg": Experiment(scenario("city", duration=5.0), heading_sigma=math.radians(20), every=5.0),
    "gnss aids": Experiment(scenario("city-industrial", aids=("velocity", "heading"), **SHORT)),
    "wheels": Experiment(scenario("city-industrial", aids=("heading", "odometry", "no_slip"), **SHORT)),
    "rest": Experiment(scenario("city-industrial", initial_rest=20.0, **SHORT), {"rest.enabled": True}),
}


@pytest.mark.parametrize("name", TRIALS)
def test_the_ledger_covers_the_remainder_at_every_step(name):
    result = check_path(TRIALS[name], seed=0)
    assert (result.ended, result.until) == ("", TRIALS[name].scenario.duration)
    assert result.steps > 10 * result.until
    assert 0.005 < result.worst <= 1, result.where
    assert 2 < result.reach < 5
    assert result.discretisation < 0.02


@pytest.mark.parametrize(
    ("name", "dropped"),
    [("city", (3, 4, 5)), ("wheels", (0, 1, 2, 3, 4, 5))],
    ids=["velocity", "and position"],
)
def test_a_ledger_without_some_channels_fails(monkeypatch, name, dropped):
    advanced = Ledger.advanced

    def forgetful(ledger, F, fresh, channels, *rest, **named):
        return advanced(
            ledger, F, fresh * ~np.isin(channels, dropped)[:, None, None], channels, *rest, **named
        )

    monkeypatch.setattr(Ledger, "advanced", forgetful)
    assert check_path(TRIALS[name], seed=0).worst > 1


def test_late_fixes_are_refused():
    with pytest.raises(ValueError, match="punctual"):
        check_path(Experiment(scenario("city", gnss_delay=0.1)), seed=0)
