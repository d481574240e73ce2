import math

import numpy as np
import pytest
from bound_messages import bound_message
from scipy.spatial.transform import Rotation
from scipy.stats import norm

from qcbound_ros.nav.protection import SAMPLING_SHARE
from qcbound_ros.safety import Bound, MalformedBound


def with_block(**blocks):
    """A bound whose matrices have these east-north blocks."""
    message = bound_message()
    for name, block in blocks.items():
        matrix = np.reshape(getattr(message, name), (15, 15))
        matrix[:2, :2] = block
        setattr(message, name, matrix.ravel())
    return Bound.from_message(message)


def test_upper_is_not_used_as_a_covariance():
    # Along (1, -1), `upper` as a matrix gives 0.2; the admissible cross term -0.9 gives 3.8.
    bound = with_block(
        nominal=np.eye(2), lower=[[1, -0.9], [-0.9, 1]], upper=[[1, 0.9], [0.9, 1]], dominating=5 * np.eye(2)
    )
    assert bound.upper_sigma([1, -1]) == pytest.approx(math.sqrt(3.8))


def test_dominating_serves_where_the_entries_are_unbounded():
    inf = math.inf
    bound = with_block(
        nominal=np.eye(2), lower=[[0, -inf], [-inf, 0]], upper=[[1, inf], [inf, 1]], dominating=2 * np.eye(2)
    )
    assert bound.upper_sigma([1, 1]) == pytest.approx(2)
    assert bound.upper_sigma([1, 0]) == pytest.approx(1)


def test_no_admissible_covariance_exceeds_the_directional_bound():
    rng = np.random.default_rng(0)
    for _ in range(100):
        roots = rng.normal(size=(2, 2)) + 0.3 * rng.normal(size=(6, 2, 2))
        covariances = roots @ roots.transpose(0, 2, 1)
        nominal = covariances[0]
        excess = np.linalg.eigvalsh(covariances - nominal).max()
        bound = with_block(
            nominal=nominal,
            lower=covariances.min(0),
            upper=covariances.max(0),
            dominating=nominal + excess * np.eye(2),
        )
        for z in rng.normal(size=(10, 2)):
            assert (z @ covariances @ z).max() <= bound.upper_sigma(z) ** 2 * (1 + 1e-12)


def test_protection_level_is_the_two_sided_gaussian_quantile_of_the_risk_that_the_samples_leave():
    bound = Bound.from_message(bound_message(sigmas=(1, 1, 2), risk=0.05 / (1 - SAMPLING_SHARE)))
    assert bound.protection_level([0, 0, 1]) == pytest.approx(2 * 1.959964)


def test_lateral_and_longitudinal_turn_with_the_vehicle():
    east, north = (
        Bound.from_message(bound_message(sigmas=(1, 0.1, 1), heading_sigma=1e-9, rpy=(0, 0, yaw)))
        for yaw in (0, math.pi / 2)
    )
    assert east.lateral_protection_level == pytest.approx(0.1 * norm.isf(0.95e-7 / 6), abs=1e-6)
    assert east.longitudinal_protection_level == pytest.approx(norm.isf(0.95e-7 / 6), abs=1e-5)
    assert north.longitudinal_protection_level == pytest.approx(east.lateral_protection_level)
    assert north.lateral_protection_level == pytest.approx(east.longitudinal_protection_level)


@pytest.mark.parametrize(("pitch", "tilt_sigma", "heading_sigma"), [(0, 1e-3, 0.1), (1.3, 0.02, 1e-3)])
def test_lateral_level_covers_an_uncertain_heading(pitch, tilt_sigma, heading_sigma):
    risk, sigmas, attitude_sigmas = 0.01, (5, 0.02, 1), (tilt_sigma, tilt_sigma, heading_sigma)
    message = bound_message(sigmas=sigmas, heading_sigma=heading_sigma, rpy=(0, pitch, 0), risk=risk)
    for name in ("nominal", "lower", "upper", "dominating"):
        getattr(message, name)[6 * 16] = getattr(message, name)[7 * 16] = tilt_sigma**2
    bound = Bound.from_message(message)
    rng = np.random.default_rng(1)
    error = rng.normal(size=(20_000, 3)) * sigmas
    nose = Rotation.from_rotvec(rng.normal(size=(20_000, 3)) * attitude_sigmas).apply(bound.map_R_base[:, 0])
    lateral = np.abs(nose[:, 0] * error[:, 1] - nose[:, 1] * error[:, 0]) / np.hypot(nose[:, 0], nose[:, 1])
    assert np.mean(lateral > bound.lateral_protection_level) <= risk
    assert np.mean(lateral > bound.protection_level([0, 1])) > 0.5  # The estimated axis alone would not do.
    assert bound.lateral_protection_level < 0.4 * bound.horizontal_protection_level


@pytest.mark.parametrize("changes", [{"heading_sigma": 3.0}, {"rpy": (0, math.pi / 2, 0)}])
def test_with_no_heading_the_lateral_level_is_about_the_horizontal(changes):
    bound = Bound.from_message(bound_message(sigmas=(1, 0.5, 1), **changes))
    assert bound.lateral_protection_level == bound.horizontal_protection_level


def test_unavailable_bounds_nothing_whatever_its_fields_say():
    bound = Bound.from_message(bound_message(status=0, state_names=[]))
    assert bound.upper_sigma([1, -1, 0]) == math.inf
    assert bound.horizontal_protection_level == bound.lateral_protection_level == math.inf


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"status": 3}, "status"),
        ({"state_names": []}, "state_names"),
        ({"upper": [1.0] * 224}, "upper has 224"),
        ({"dominating": [math.nan] * 225}, "NaN"),
        ({"nominal": [math.inf] * 225}, "infinite"),
        ({"lower": [9.0] * 225}, "lower <="),
        ({"upper": [0.0] * 225}, "<= upper"),
        ({"dominating": [0.0] * 225}, "dominate"),
        ({"dominating": [-math.inf] * 225}, "dominate"),
        ({"integrity_risk": 0.0}, "integrity_risk"),
        ({"horizontal_protection_level": math.nan}, "horizontal"),
        ({"vertical_protection_level": -1.0}, "vertical"),
        ({"heading_protection_level": 0.0}, "heading"),
    ],
)
def test_malformed_messages_are_named(changes, named):
    with pytest.raises(MalformedBound, match=named):
        Bound.from_message(bound_message(**changes))


def test_an_indefinite_nominal_is_malformed():
    with pytest.raises(MalformedBound, match="semidefinite"):
        with_block(**dict.fromkeys(("nominal", "lower", "upper", "dominating"), ((1, 2), (2, 1))))


@pytest.mark.parametrize(("part", "value"), [("position", math.nan), ("orientation", 1e200)])
def test_a_bad_pose_is_malformed(part, value):
    message = bound_message()
    getattr(message.pose, part).x = value
    with pytest.raises(MalformedBound, match="pose"):
        Bound.from_message(message)


@pytest.mark.parametrize("direction", [[], [math.nan], np.ones(16), np.eye(2)])
def test_a_bad_direction_is_refused(direction):
    with pytest.raises(ValueError, match="direction"):
        Bound.from_message(bound_message()).upper_sigma(direction)
