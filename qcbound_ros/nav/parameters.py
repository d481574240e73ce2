"""The navigator's parameters. SI units and radians; lever arms are in the base frame's axes."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .events import Vector
from .schema import parameter

ZERO = (0.0, 0.0, 0.0)
TURN = 2 * math.pi
MANOEUVRE_TIME = 0.5
"""Seconds in which the motion can change by a whole gap sigma."""


def _time_offset(what: str) -> float:
    return parameter(0.0, f"Added to the stamps of {what} to put them on the IMU's clock.", "s", -4e9, 4e9)


def _time_offset_sigma(name: str) -> float:
    return parameter(
        0.1, f"How well {name} is known; the rest is learnt. 0 for a hardware clock.", "s", 0.0, 0.5
    )


def _constant_fraction(what: str) -> float:
    doc = f"Limit on a further error that never averages out, as a share of the variance of {what}."
    return parameter(1.0, doc, "", 0.0, 100.0)


def _scale(what: str, unit: str) -> Vector:
    doc = f"Multiplies the raw {what}, in the IMU's own axes: for {unit}, a wrong sign or a calibration."
    return parameter((1.0, 1.0, 1.0), doc, "", -1e6, 1e6)


def _gate(what: str) -> float:
    return parameter(1e-4, f"Probability that the gate refuses a good {what}; 0 is no gate.", "", 0.0, 0.5)


@dataclass(frozen=True)
class ImuParameters:
    accel_noise_density: float = parameter(
        0.03,
        "White accelerometer noise on the moving vehicle, vibration included.",
        "m/s^2/sqrt(Hz)",
        1e-7,
        10.0,
    )
    gyro_noise_density: float = parameter(
        2e-3, "White gyro noise on the moving vehicle, vibration included.", "rad/s/sqrt(Hz)", 1e-9, 1.0
    )
    accel_bias_sigma: float = parameter(0.2, "Accelerometer bias at start-up.", "m/s^2", 1e-7, 5.0)
    gyro_bias_sigma: float = parameter(0.01, "Gyro bias at start-up.", "rad/s", 1e-10, 1.0)
    accel_bias_walk: float = parameter(
        1e-3, "Random walk of the accelerometer bias.", "m/s^2/sqrt(s)", 0.0, 1.0
    )
    gyro_bias_walk: float = parameter(2e-4, "Random walk of the gyro bias.", "rad/s/sqrt(s)", 0.0, 0.1)
    mounting_rpy: Vector = parameter(
        ZERO, "Roll, pitch and yaw of the IMU in the base frame, as in a URDF joint.", "rad", -TURN, TURN
    )
    lever_arm: Vector = parameter(ZERO, "Position of the IMU in the base frame.", "m", -100.0, 100.0)
    accel_range: float = parameter(156.0, "An axis that reads this much is saturated.", "m/s^2", 10.0, 1e4)
    gyro_range: float = parameter(34.0, "An axis that reads this much is saturated.", "rad/s", 0.1, 1e3)
    max_turn_rate: float = parameter(
        4.0, "A faster turn, held for a second, is taken for rates in deg/s.", "rad/s", 0.1, 1e3
    )
    min_rate: float = parameter(10.0, "A slower IMU is not aligned or certified.", "Hz", 1.0, 1e3)
    max_gap: float = parameter(
        1.0, "After a longer gap in the samples the filter aligns afresh.", "s", 0.01, 5.0
    )
    gap_accel_sigma: float = parameter(
        1.5, "How far the acceleration can differ from the sample that bridges a gap.", "m/s^2", 0.0, 100.0
    )
    gap_gyro_sigma: float = parameter(
        0.1, "How far the turn rate can differ from the sample that bridges a gap.", "rad/s", 0.0, 10.0
    )
    frozen_time: float = parameter(
        0.25,
        "Identical samples for this long mean a frozen IMU; 0 for a noiseless simulator.",
        "s",
        0.0,
        60.0,
    )
    gyro_scale_sigma: float = parameter(0.01, "Scale error of each gyro axis.", "", 0.0, 0.1)
    accel_scale_sigma: float = parameter(0.01, "Scale error of each accelerometer axis.", "", 0.0, 0.1)
    cross_axis_sigma: float = parameter(0.005, "Coupling between the axes of either sensor.", "", 0.0, 0.1)
    gyro_scale: Vector = _scale("rates", "deg/s")
    accel_scale: Vector = _scale("specific forces", "g")
    time_offset: float = parameter(
        0.0, "Added to the IMU's stamps, and so to the outputs'; negative if they are late.", "s", -10.0, 10.0
    )
    gyro_scale_walk: float = parameter(
        5e-5, "Random walk of the gyro's scale, which is learnt from turns.", "1/sqrt(s)", 0.0, 0.01
    )


@dataclass(frozen=True)
class GnssParameters:
    lever_arm: Vector = parameter(ZERO, "Position of the antenna in the base frame.", "m", -100.0, 100.0)
    time_offset: float = _time_offset("fixes")
    gate_probability: float = _gate("fix")
    default_sigma: float = parameter(
        5.0, "Horizontal sigma of a fix that states none; the vertical is twice this.", "m", 1e-3, 1e3
    )
    sigma_scale: float = parameter(1.0, "Multiplies every stated position sigma.", "", 0.01, 1e3)
    sigma_floor: float = parameter(0.02, "Least position sigma, after scaling.", "m", 1e-4, 1e3)
    correlated_fraction: float = parameter(
        0.2, "Share of a fix's variance that is correlated in time; 0 is white.", "", 0.0, 0.999
    )
    correlation_time_min: float = parameter(10.0, "Shortest time constant of that share.", "s", 0.1, 1e5)
    correlation_time_max: float = parameter(360.0, "Longest time constant of that share.", "s", 0.1, 1e5)
    reset_after: float = parameter(
        5.0, "The filter resets to GNSS once it has refused every fix for this long.", "s", 0.5, 1e6
    )
    use_velocity: bool = parameter(False, "Fuse GNSS velocity. Fit its time offset first.")
    velocity_time_offset: float = _time_offset("GNSS velocities")
    velocity_gate_probability: float = _gate("velocity")
    velocity_default_sigma: float = parameter(
        0.3, "Sigma of a velocity that states none.", "m/s", 1e-3, 100.0
    )
    velocity_sigma_floor: float = parameter(0.03, "Least velocity sigma.", "m/s", 1e-4, 100.0)
    time_offset_sigma: float = _time_offset_sigma("gnss.time_offset")
    lever_arm_sigma: float = parameter(
        0.03, "How well gnss.lever_arm is known, on each axis. Turns on RTK show more.", "m", 0.0, 2.0
    )
    constant_fraction: float = parameter(
        1.0,
        "Limit on a further error that never averages out, as a share of a fix's variance. "
        "White fixes, with gnss.correlated_fraction at 0, have none.",
        "",
        0.0,
        100.0,
    )
    height_reference: str = parameter(
        "auto",
        "What the fixes' heights are above. auto: as their format says. "
        "With sea_level, so are the datum's height and those published.",
        choices=("auto", "ellipsoid", "sea_level"),
    )
    degraded_sigma: float = parameter(
        5.0,
        "The slow error of degraded fixes, such as RTK float; up to three times this if they state metres.",
        "m",
        0.0,
        1e3,
    )
    probation: float = parameter(
        10.0, "How long good fixes wait to be trusted, after degraded ones or an outage.", "s", 0.0, 3600.0
    )
    unknown_arm_sigma: float = parameter(
        1.0,
        "Stands in for gnss.lever_arm_sigma while both that and the arm are left at their defaults. "
        "0 says that lever arms of zero are meant.",
        "m",
        0.0,
        10.0,
    )
    clock_drift: float = parameter(
        2e-5, "How fast the fixes' time offset can drift with no sign in their stamps.", "s/s", 0.0, 0.01
    )
    velocity_time_offset_sigma: float = _time_offset_sigma("gnss.velocity_time_offset")
    velocity_constant_fraction: float = _constant_fraction("a velocity")
    lever_arm_level_sigma: float = parameter(
        0.0,
        "How well x and y of gnss.lever_arm are known, if better than its height; 0 if not.",
        "m",
        0.0,
        2.0,
    )

    @property
    def is_arm_given(self) -> bool:
        """Parameter files hold zeros where nobody has measured."""
        is_vouched = self.lever_arm_sigma != GnssParameters.lever_arm_sigma or not self.unknown_arm_sigma
        return any(self.lever_arm) or is_vouched

    @property
    def arm_sigma(self) -> float:
        return self.lever_arm_sigma if self.is_arm_given else self.unknown_arm_sigma


@dataclass(frozen=True)
class HeadingParameters:
    enabled: bool = parameter(True, "Fuse dual-antenna heading when it arrives.")
    convention: str = parameter(
        "enu", "enu: anticlockwise from east. compass: clockwise from north.", choices=("enu", "compass")
    )
    baseline_yaw: float = parameter(
        0.0, "Yaw of the antennas' baseline in the base frame.", "rad", -TURN, TURN
    )
    time_offset: float = _time_offset("headings")
    gate_probability: float = _gate("heading")
    default_sigma: float = parameter(0.03, "Sigma of a heading that states none.", "rad", 1e-5, 0.5)
    sigma_floor: float = parameter(0.002, "Least heading sigma.", "rad", 1e-6, 0.5)
    baseline_yaw_sigma: float = parameter(
        math.pi,
        "How well heading.baseline_yaw is known; the rest is learnt. "
        "Above 0.2, no bound rests on the headings until the motion has confirmed the baseline.",
        "rad",
        0.0,
        TURN,
    )
    time_offset_sigma: float = _time_offset_sigma("heading.time_offset")
    constant_fraction: float = _constant_fraction("a heading")


@dataclass(frozen=True)
class OdometryParameters:
    enabled: bool = parameter(True, "Fuse wheel odometry when it arrives, at most once a filter step.")
    time_offset: float = _time_offset("wheel odometry")
    gate_probability: float = _gate("wheel speed")
    default_sigma: float = parameter(0.2, "Sigma of a wheel speed that states none.", "m/s", 1e-3, 100.0)
    sigma_floor: float = parameter(0.1, "Least sigma of a wheel speed.", "m/s", 1e-4, 100.0)
    scale_sigma: float = parameter(
        0.03, "Relative error of the wheel radius, which is learnt.", "", 1e-6, 0.3
    )
    time_offset_sigma: float = _time_offset_sigma("odometry.time_offset")
    constant_fraction: float = _constant_fraction("a wheel speed")
    least_speed: float = parameter(
        1.0, "The wheels may read zero below this speed, until they have read a lower one.", "m/s", 0.0, 10.0
    )
    sideslip_sigma: float = parameter(
        0.15,
        "Angle by which the vehicle may crab, with vehicle.model free and a sideways speed that is always 0.",
        "rad",
        0.0,
        1.0,
    )


def _place_of_posed_frame() -> Vector:
    return parameter(ZERO, "Position in the base frame of the frame whose pose it is.", "m", -100.0, 100.0)


def _angles_of_posed_frame() -> Vector:
    return parameter(ZERO, "Roll, pitch and yaw of that frame, as in a URDF joint.", "rad", -TURN, TURN)


@dataclass(frozen=True)
class PoseParameters:
    enabled: bool = parameter(True, "Fuse a localiser's poses on a map, at most once a filter step.")
    origin: tuple[float, float, float, float] = parameter(
        (0.0, 0.0, 0.0, 0.0), "x, y, z and yaw of the localiser's map in ours.", "m, rad", -1e7, 1e7
    )
    on_our_map: bool = parameter(
        False, "Say that a pose.origin of zero is meant. Otherwise poses stay out beside coarse fixes."
    )
    origin_sigma: float = parameter(0.05, "How well the place of pose.origin is known.", "m", 0.0, 1e3)
    origin_yaw_sigma: float = parameter(0.002, "How well its yaw is known.", "rad", 0.0, 0.35)
    height_sigma: float = parameter(
        5.0, "How far the floor under a planar pose may lie from the height of pose.origin.", "m", 0.0, 1e3
    )
    time_offset: float = _time_offset("poses on a map")
    time_offset_sigma: float = _time_offset_sigma("pose.time_offset")
    gate_probability: float = _gate("pose")
    default_sigma: float = parameter(0.3, "Sigma of a position that states none.", "m", 1e-3, 1e3)
    sigma_floor: float = parameter(0.03, "Least sigma of a position.", "m", 1e-4, 1e3)
    yaw_default_sigma: float = parameter(0.05, "Sigma of a yaw that states none.", "rad", 1e-4, 0.5)
    yaw_sigma_floor: float = parameter(0.01, "Least sigma of a yaw.", "rad", 1e-5, 0.5)
    correlation_time: float = parameter(
        10.0, "Time constant of a further error of a pose, as large as the stated one.", "s", 0.1, 1e5
    )
    constant_fraction: float = _constant_fraction("a pose")
    lever_arm: Vector = _place_of_posed_frame()
    mounting_rpy: Vector = _angles_of_posed_frame()


@dataclass(frozen=True)
class PoseOdometryParameters:
    enabled: bool = parameter(
        True, "Fuse the motion of lidar or visual odometry, at most once a filter step."
    )
    position_drift: float = parameter(0.05, "Random walk of its position.", "m/sqrt(m)", 0.0, 10.0)
    heading_drift: float = parameter(0.02, "Random walk of its heading.", "rad/sqrt(m)", 0.0, 1.0)
    jitter: float = parameter(0.003, "White noise on each pose, which does not add up.", "m, rad", 1e-5, 1.0)
    scale_sigma: float = parameter(0.03, "Relative error of its distances, which is learnt.", "", 0.0, 0.3)
    mounting_sigma: float = parameter(
        0.02, "Angles between its axes and the base frame's, which are learnt.", "rad", 0.0, 0.2
    )
    time_offset: float = _time_offset("pose odometry")
    time_offset_sigma: float = _time_offset_sigma("pose_odometry.time_offset")
    gate_probability: float = _gate("step of the pose odometry")
    lever_arm: Vector = _place_of_posed_frame()
    mounting_rpy: Vector = _angles_of_posed_frame()


@dataclass(frozen=True)
class CompassParameters:
    enabled: bool = parameter(True, "Fuse an AHRS's magnetic heading, at most once a filter step.")
    world: str = parameter("enu", "The axes that its orientation is given in.", choices=("enu", "ned"))
    axes: str = parameter("imu", "Whose orientation that is.", choices=("imu", "base"))
    mounting_rpy: Vector = parameter(
        ZERO, "Of an AHRS that has neither of those axes, as in a URDF joint.", "rad", -TURN, TURN
    )
    declination: float = parameter(
        0.0, "Of magnetic north, east of true north. 0 is taken as unknown.", "rad", -math.pi, math.pi
    )
    unknown_declination_sigma: float = parameter(0.2, "Of a declination that is left at 0.", "rad", 0.0, 1.0)
    deviation_sigma: float = parameter(
        0.1,
        "What iron and currents add, whatever sigma is stated: one part that lasts, and one that changes.",
        "rad",
        0.0,
        1.0,
    )
    time_offset: float = _time_offset("magnetic headings")
    time_offset_sigma: float = _time_offset_sigma("compass.time_offset")
    gate_probability: float = _gate("magnetic heading")
    default_sigma: float = parameter(0.05, "Sigma of a magnetic heading that states none.", "rad", 1e-4, 0.5)
    sigma_floor: float = parameter(0.01, "Least sigma of a magnetic heading.", "rad", 1e-5, 0.5)


@dataclass(frozen=True)
class VehicleParameters:
    model: str = parameter(
        "free",
        "car and differential: the base frame moves neither sideways nor vertically in its own axes.",
        choices=("free", "car", "differential"),
    )
    slip_density: float = parameter(
        0.05, "White noise on that sideways and vertical velocity.", "m/s/sqrt(Hz)", 1e-4, 10.0
    )
    pivot_sigma: float = parameter(
        0.5, "How far the base frame may lie from the axle that does not slip.", "m", 0.0, 20.0
    )
    slip_gradient: float = parameter(
        0.005, "A car's slip angle for each m/s^2 of sideways acceleration.", "rad s^2/m", 0.0, 1.0
    )
    mounting_sigma: float = parameter(
        0.035,
        "Pitch and yaw between the base frame and the direction of travel, which are learnt.",
        "rad",
        1e-6,
        0.3,
    )
    gate_probability: float = _gate("non-holonomic constraint")
    max_acceleration: float = parameter(
        20.0, "Limit on the antenna's acceleration where the IMU cannot show it.", "m/s^2", 0.01, 1e3
    )


@dataclass(frozen=True)
class RestParameters:
    enabled: bool = parameter(
        True,
        "Fuse zero velocity (ZUPT) at standstill; and zero rate, for a car or if the wheels show no turn.",
    )
    window: float = parameter(1.0, "How long the vehicle must have been still.", "s", 0.2, 60.0)
    max_speed: float = parameter(
        0.1,
        "The sensors must show that the speed is below this, or there is no standstill.",
        "m/s",
        1e-3,
        2.0,
    )
    velocity_sigma: float = parameter(0.05, "Velocity of a vehicle that seems to stand.", "m/s", 1e-4, 2.0)
    rate_sigma: float = parameter(0.002, "Turn rate of a vehicle that seems to stand.", "rad/s", 1e-7, 0.5)
    max_gyro_bias: float = parameter(
        0.15, "A steady rate up to this, at standstill before alignment, is gyro bias.", "rad/s", 0.0, 1.0
    )
    gate_probability: float = _gate("standstill measurement")
    wander: float = parameter(
        5e-4,
        "Random walk of a vehicle that its wheels prove to stand, as it settles.",
        "m/sqrt(s)",
        1e-5,
        1.0,
    )


@dataclass(frozen=True)
class FilterParameters:
    caution: float = parameter(
        100.0,
        "How long the gain takes a remainder to last, and so avoids relying on it; 0 is the textbook EKF.",
        "s",
        0.0,
        1e6,
    )
    rate: float = parameter(10.0, "Rate of the covariance and ledger steps.", "Hz", 2.0, 100.0)
    max_delay: float = parameter(
        0.5, "A measurement this late is still fused at its own stamp.", "s", 0.0, 10.0
    )
    max_clock_offset: float = parameter(
        2.0, "Stamps that stay further than this from the IMU's are on another clock.", "s", 0.1, 60.0
    )


@dataclass(frozen=True)
class AlignmentParameters:
    heading_sigma: float = parameter(
        math.radians(4), "Alignment ends when the heading is known this well.", "rad", 1e-3, 0.35
    )
    patience: float = parameter(
        45.0, "Once the heading is known to 20 deg, the demand eases to that over this time.", "s", 0.0, 1e6
    )
    max_tilt: float = parameter(
        math.radians(45),
        "Gravity further than this from the base frame's z axis contradicts the mounting.",
        "rad",
        0.05,
        math.pi,
    )
    max_speed: float = parameter(40.0, "Greatest speed at start-up.", "m/s", 0.1, 1e3)


@dataclass(frozen=True)
class IntegrityParameters:
    window: int = parameter(40, "Measurements of one aid in the innovation test.", "", 3, 1000)
    false_alarm_probability: float = parameter(
        1e-7, "Probability that one test fails although the model is right; 0 is no test.", "", 0.0, 0.1
    )
    restore_after: float = parameter(
        20.0,
        "Least time for which the fixes must pass the test to restore the certificate.",
        "s",
        0.0,
        3600.0,
    )


@dataclass(frozen=True)
class BoundsParameters:
    enabled: bool = parameter(True, "Keep the ledger. Without it every bound is UNAVAILABLE.")
    rate: float = parameter(10.0, "Rate of the bounds.", "Hz", 0.01, 100.0)
    solver: str = parameter("native", "Who proposes the multipliers.", choices=("native", "osqp", "clarabel"))
    workers: int = parameter(0, "Solver threads; 0 picks a count that suits the solver.", "", 0, 64)
    kurtosis: float = parameter(
        4.0, "Limit on E[x^4] / (upper sigma)^4 for each error x; a Gaussian has 3.", "", 3.0, 100.0
    )
    samples: int = parameter(
        4096,
        "Size of the ensemble that renews the ledger; 0 is the ledger alone, never renewed. "
        "Too few to prove anything are raised to enough: about 2000 at the default risk.",
        "",
        0,
        2**17,
    )
    weak_heading: float = parameter(
        math.radians(10),
        "The bounds are CONDITIONAL while the heading's upper sigma is above this.",
        "rad",
        1e-3,
        0.35,
    )
    restart_after: float = parameter(
        10.0,
        "A new alignment may replace a filter whose bound was loose this long; 0 is never.",
        "s",
        0.0,
        1e6,
    )
    integrity_risk: float = parameter(
        1e-7, "Probability, per message, that an error exceeds one protection level.", "", 1e-15, 0.1
    )
    max_level: float = parameter(
        1e4, "A larger horizontal or vertical protection level is reported as UNAVAILABLE.", "m", 1.0, 1e6
    )


@dataclass(frozen=True)
class DatumParameters:
    fixed: bool = parameter(False, "Put the map's origin at the position below, not at the first fix.")
    latitude: float = parameter(0.0, "Latitude of the origin.", "deg", -90.0, 90.0)
    longitude: float = parameter(0.0, "Longitude of the origin.", "deg", -180.0, 360.0)
    altitude: float = parameter(0.0, "Height of the origin above the ellipsoid.", "m", -2e4, 1e5)
    yaw: float = parameter(0.0, "Of the map's x axis, anticlockwise from east.", "rad", -TURN, TURN)


@dataclass(frozen=True)
class Parameters:
    """Change values with `schema.updated`, which checks them."""

    imu: ImuParameters = ImuParameters()
    gnss: GnssParameters = GnssParameters()
    heading: HeadingParameters = HeadingParameters()
    odometry: OdometryParameters = OdometryParameters()
    vehicle: VehicleParameters = VehicleParameters()
    rest: RestParameters = RestParameters()
    filter: FilterParameters = FilterParameters()
    alignment: AlignmentParameters = AlignmentParameters()
    integrity: IntegrityParameters = IntegrityParameters()
    bounds: BoundsParameters = BoundsParameters()
    datum: DatumParameters = DatumParameters()
    pose: PoseParameters = PoseParameters()
    pose_odometry: PoseOdometryParameters = PoseOdometryParameters()
    compass: CompassParameters = CompassParameters()
