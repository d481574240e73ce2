"""Our own writing of a bound's messages, against rclpy's."""

from itertools import product

import pytest
from rclpy.serialization import deserialize_message
from ros_harness import city
from sensor_msgs.msg import NavSatFix

from qcbound_ros.bounds.pool import SolverPool
from qcbound_ros.messages.outgoing import fill_bounded_covariance, fill_filtered_fix, fill_position_integrity
from qcbound_ros.msg import BoundedCovariance, PositionIntegrity
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.schema import updated
from qcbound_ros.ros.bound_wire import write_bounded_covariance, write_filtered_fix, write_position_integrity
from qcbound_ros.ros.wire import Stamp
from qcbound_ros.settings import FrameSettings, Settings

NAMES = ["x" * length for length in range(8)] + ["größe"]
MESSAGES = {
    BoundedCovariance: (write_bounded_covariance, fill_bounded_covariance),
    PositionIntegrity: (write_position_integrity, fill_position_integrity),
    NavSatFix: (write_filtered_fix, fill_filtered_fix),
}


@pytest.fixture(scope="module")
def certificates():
    run = city()
    snapshots = list(Navigator(updated(Settings(), run.parameters)).feed_all(run.events()))
    with SolverPool() as pool:
        first, aligning, last = (certify(snapshots[index], pool) for index in (0, 20, -1))
    assert first.estimate is None and aligning.estimate and not aligning.estimate.aligned
    assert last.status is Status.CERTIFIED
    return first, aligning, last


@pytest.mark.parametrize("kind", MESSAGES)
def test_a_message_is_written_whatever_the_padding(certificates, kind):
    write, fill = MESSAGES[kind]
    for certificate, map_name, base_name in product(certificates, NAMES, NAMES):
        if kind is NavSatFix and certificate.estimate is None:
            continue
        frames = FrameSettings(map=map_name, base=base_name)
        expected = fill(kind(), certificate._replace(t=7.25), frames)
        data = write(certificate, Stamp(7.25, 7, 250_000_000), frames)
        assert deserialize_message(data, kind) == expected
