import math

import pytest

from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import ParameterError, specs, updated, values


@pytest.mark.parametrize(
    ("name", "given", "value"),
    [
        ("imu.gyro_noise_density", "1e-3", 1e-3),
        ("filter.rate", 20, 20.0),
        ("integrity.window", "10.0", 10),
        ("rest.enabled", " Off", False),
        ("vehicle.model", "Car ", "car"),
        ("gnss.lever_arm", "[1, 0.5 -2]", (1.0, 0.5, -2.0)),
        ("gnss.lever_arm", [1, "2", 3.0], (1.0, 2.0, 3.0)),
    ],
)
def test_a_value_takes_its_parameters_type_and_changes_no_other(name, given, value):
    changed = values(updated(Parameters(), {name: given}))
    assert changed == values(Parameters()) | {name: value}
    assert type(changed[name]) is type(value)


@pytest.mark.parametrize(
    ("name", "given", "cause"),
    [
        ("gnss.leverarm", 1, "did you mean gnss.lever_arm"),
        ("imu", 1, "unknown parameter"),
        ("filter.rate", 1000, "between 2 and 100 Hz"),
        ("filter.rate", "fast", "finite number"),
        ("filter.rate", math.nan, "finite number"),
        ("filter.rate", 10**400, "finite number"),
        ("filter.rate", True, "finite number"),
        ("filter.rate", None, "finite number"),
        ("integrity.window", 10.5, "whole number"),
        ("rest.enabled", "maybe", "true or false"),
        ("vehicle.model", "boat", "one of free, car, differential"),
        ("vehicle.model", 3, "text"),
        ("gnss.lever_arm", [1, 2], "three numbers"),
        ("gnss.lever_arm", 1.0, "three numbers"),
        ("gnss.lever_arm", {"x": 1, "y": 2, "z": 3}, "three numbers"),
        ("gnss.lever_arm", [0, 0, 1e3], "between -100 and 100 m"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_value_is_refused_with_its_name_and_the_cause(name, given, cause):
    with pytest.raises(ParameterError, match=cause) as refusal:
        updated(Parameters(), {name: given})
    assert name in str(refusal.value)


def test_every_default_passes_its_own_check():
    defaults = {name: spec.default for name, spec in specs(Parameters()).items()}
    assert updated(Parameters(), defaults) == Parameters()
