"""The table of faults: what each one does to the bound and to the filter, and how it is put in words.

Detectors only return a `Finding` of one of these rows. The rows are ranked, causes before their symptoms:
the log, the diagnostics and the verdict list problems in this order. Search for a row's name to find its
detector. docs/faults.md has the user's view.

A row's reason sets the bound's status. IMU_FAULT, INNOVATIONS, BIAS and ALIGNING withdraw the bound; the
others make it CONDITIONAL; a row with none leaves it as it is. (`outputs.status_for` decides that.)
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

from .outputs import Problem, Reason

NOTE, WARNING, ERROR = range(3)


class Action(Enum):
    """What the navigator does while a fault holds, besides listing it and giving the bound its reason."""

    NONE = auto()
    """Nothing more. A comment at the row says what the intake has done with the messages, if anything."""
    DISTRUST_IMU = auto()
    """The filter goes on with the IMU, but fuses no constraint and finishes no alignment."""
    EXCLUDE = auto()
    """The row's sensor is left out, and the filter that has used it starts again."""
    END_EPOCH = auto()
    """When the fault has passed, the certificate returns in a new epoch."""


class Fault(NamedTuple):
    """Its texts are templates for a finding's values."""

    code: str
    level: int
    sensor: str
    cause: str
    cure: str
    reason: Reason = Reason(0)
    """What it adds to the bound's reasons."""
    action: Action = Action.NONE
    may_be_the_imu: bool = False
    """A faulty IMU can cause it, so it is not listed while the IMU is excluded: its cure would mislead."""
    dropped_as: str = ""
    """The name under which an excluded sensor's messages are counted, if that is not the code."""

    def found(self, **values: Any) -> Finding:
        return Finding(self, values)

    def problem(self, **values: Any) -> Problem:
        """For the node's own faults, which have no action."""
        return Finding(self, values).problem()


class Finding(NamedTuple):
    fault: Fault
    values: Mapping[str, Any]

    def problem(self) -> Problem:
        fault = self.fault
        texts = fault.code, fault.sensor, fault.cause, fault.cure
        code, sensor, cause, cure = (text.format(**self.values) for text in texts)
        return Problem(code, fault.level, sensor, cause, cure)


def _imu_error(code: str, cause: str, cure: str) -> Fault:
    return Fault(code, ERROR, "imu", cause, cure, Reason.IMU_FAULT, Action.EXCLUDE)


def _stuck(code: str, cause: str) -> Fault:
    cure = "check the IMU and its driver; for a simulator without noise, set imu.frozen_time to 0"
    return Fault(code, ERROR, "imu", cause, cure, Reason.IMU_FAULT, Action.DISTRUST_IMU, may_be_the_imu=True)


def _for_long(stuck: Fault) -> Fault:
    """For longer than `imu.max_gap`."""
    return stuck._replace(action=Action.EXCLUDE, may_be_the_imu=False)


_STAMP_CURE = "make the driver stamp its messages"
_LINK_CURE = "check the IMU's driver and its link"
_ACKNOWLEDGE = "check the position, then acknowledge the reset"
_TUNE = "run `qcbound tune` on a recording"
_SIDESLIP_CURE = (
    "raise vehicle.slip_density to {density:.2g}, or make vehicle.model free; "
    "if it does not slip, check imu.mounting_rpy and imu.lever_arm"
)
_NO_ARM = (
    "gnss.lever_arm is not given, so no protection level of the position is below about {metres:.2g} m until "
    "turns on RTK show it, and they seldom show its height"
)
_ARM_CURE = (
    "measure it, or publish the antenna's frame on tf_static; if it really is zero, set "
    "gnss.unknown_arm_sigma to 0"
)
_ODD_FORCE = "the specific force averages {force:.3g}, not 9.8 m/s^2"

# ---- Stamps and samples. Nothing else can be judged without them.

IMU_ZERO_STAMP = Fault("zero_stamp", ERROR, "imu", "the IMU's stamps are zero", _STAMP_CURE)
AID_ZERO_STAMP = Fault("zero_stamp", ERROR, "{sensor}", "the {sensor} stamps are zero", _STAMP_CURE)
FIX_ZERO_STAMP = AID_ZERO_STAMP._replace(reason=Reason.CLOCK)
WRONG_TYPE = Fault("wrong_type", ERROR, "{sensor}", "{topic} carries {types}", "publish {accepted}")
TYPE_NOT_INSTALLED = WRONG_TYPE._replace(cure="install {package} for this node")
WAITING_FOR_IMU = Fault(
    "waiting_for_imu", WARNING, "imu", "waiting for the first IMU sample", "check the IMU topic"
)
IMU_TOPIC_UNHEARD = Fault("waiting_for_imu", ERROR, "imu", "waiting for {topic}, which {state}", "{advice}")
IMU_STOPPED = Fault(
    "stopped",
    ERROR,
    "imu",
    "{topic} stopped {seconds:.0f} s ago, so nothing is published",
    "check the driver",
)
IMU_HALF = _imu_error(
    "imu_half",
    "the IMU's messages carry no {half}: it is all zeros, or flagged -1",
    "use a topic with both halves, or make the driver unite them; with -1 as the first entry of its "
    "covariance, a half is declared absent",
)
IMU_SLOW = Fault(
    "imu_slow",
    ERROR,
    "imu",
    "alignment waits for {needed:g} Hz or more; the IMU runs at {rate:.1f} Hz",
    "raise the IMU's rate, ideally to 100 Hz",
    Reason.IMU_FAULT,
    Action.DISTRUST_IMU,
)
# Further than `filter.max_clock_offset` from the IMU's stamps on arrival. The messages are dropped.
AID_CLOCK_OFFSET = Fault(
    "clock_offset",
    ERROR,
    "{sensor}",
    "the {sensor} stamps are {seconds:.1f} s {side} the IMU's",
    "put both on one clock (check use_sim_time), or set {offset_parameter}",
)
FIX_CLOCK_OFFSET = AID_CLOCK_OFFSET._replace(reason=Reason.CLOCK)
# The stamps arrive in time, but the motion shows that they are wrong.
WHEELS_LAG = Fault(
    "clock_offset",
    ERROR,
    "odometry",
    "the odometry stamps are {seconds:.1f} s {side} the IMU's; the wheels are left out",
    "put both on one clock, or set odometry.time_offset to {offset:.1f}",
    action=Action.EXCLUDE,
)
# Older than `filter.max_delay` on arrival.
AID_LATE = Fault(
    "late",
    ERROR,
    "{sensor}",
    "the {sensor} messages arrive {seconds:.2f} s late, and are dropped",
    "raise filter.max_delay",
)
FIX_LATE = AID_LATE._replace(reason=Reason.CLOCK)
FIX_UNIT = Fault(
    "fix_unit",
    ERROR,
    "fix",
    "the latitude and longitude are {lat:.9g} and {lon:.9g}: they seem to be in {unit}",
    "make the driver publish degrees",
)

# ---- A sensor that is wrong in a way of its own.

IMU_FROZEN = _stuck("imu_frozen", "the IMU repeats one sample")
IMU_FROZEN_FOR_LONG = _for_long(IMU_FROZEN)
GYRO_STUCK = _stuck("gyro_stuck", "the gyro is stuck: it repeats one value on {axes}")
GYRO_STUCK_FOR_LONG = _for_long(GYRO_STUCK)
ACCEL_STUCK = _stuck("accel_stuck", "the accelerometer is stuck: it repeats one value on {axes}")
ACCEL_STUCK_FOR_LONG = _for_long(ACCEL_STUCK)
# It is found only where the fixes and the IMU agree, so it overrules the next few.
SIDESLIP = Fault(
    "slip",
    WARNING,
    "no_slip",
    "the vehicle slips by up to {speed:.2g} m/s, which vehicle.model rules out; the no_slip aid is left out",
    _SIDESLIP_CURE,
    action=Action.EXCLUDE,
    may_be_the_imu=True,
)
FIX_OFFSET_CURE = "set gnss.time_offset to {offset:.2f}, or put both on one clock"
IMU_OFFSET_CURE = (
    "the IMU's stamps seem to be late, and so the pose's: set imu.time_offset to {offset:.2f}; "
    "if they are right, add as much the other way to gnss.time_offset"
)
CLOCK_DRIFT = Fault(
    "clock_drift",
    WARNING,
    "fix",
    "the fixes' clock drifts: in {span:.0f} s their stamps have grown {seconds:.2f} s {side} than the "
    "receiver's steady rate allows",
    "stamp them with the receiver's own time, or find the queue that grows between it and the driver",
)
CLOCK_DRIFT_THAT_MATTERS = CLOCK_DRIFT._replace(level=ERROR, reason=Reason.CLOCK | Reason.INNOVATIONS)
TIME_OFFSET = Fault(
    "time_offset",
    ERROR,
    "fix",
    "the fixes have a time offset: by the IMU, their stamps are {seconds:.2f} s {side}{remark}",
    "{cure}",
    Reason.CLOCK,
)
TIME_OFFSET_THAT_MATTERS = TIME_OFFSET._replace(reason=Reason.CLOCK | Reason.INNOVATIONS)
TIME_OFFSET_LEARNT = TIME_OFFSET._replace(level=WARNING)
IMU_LATE = TIME_OFFSET._replace(level=WARNING, reason=Reason(0))
IMU_A_LITTLE_LATE = IMU_LATE._replace(level=NOTE)
IMU_INCREMENTS = _imu_error(
    "imu_increments",
    _ODD_FORCE + ": the IMU seems to report increments for each sample, which is the wrong unit",
    "set imu.accel_scale to {accel_scale} and imu.gyro_scale to {gyro_scale}",
)
ACCEL_UNIT = _imu_error(
    "accel_units",
    _ODD_FORCE + ": its unit is wrong, and it seems to be in {unit}",
    "set imu.accel_scale to {accel_scale}, or make the driver publish m/s^2",
)
ACCEL_SCALE = _imu_error(
    "accel_units",
    _ODD_FORCE + ": its unit or scale is wrong",
    ACCEL_UNIT.cure + "; if the gyro shares the error, set imu.gyro_scale to {gyro_scale}",
)
ACCEL_SIGN = _imu_error(
    "accel_sign",
    "the accelerometer has the wrong sign: gravity points down, yet the gyro fits the course",
    "set imu.accel_scale to {accel_scale}",
)
GRAVITY_REMOVED = _imu_error(
    "gravity_removed",
    _ODD_FORCE + ": gravity seems to have been removed",
    "subscribe to the raw IMU topic, or make the driver leave gravity in (REP-145)",
)
LEFT_HANDED = _imu_error(
    "left_handed",
    "{symptom}: either the IMU's axes are left-handed, with the vehicle's {axis} axis reversed, or the "
    "fixes are mirrored, as when the longitude or the latitude has lost its sign",
    "check the fixes on a map; if they are right, set imu.gyro_scale to {gyro_scale} and imu.accel_scale to "
    "{accel_scale}",
)._replace(reason=Reason.IMU_FAULT | Reason.INNOVATIONS)
TF_REFUSED = Fault(
    "tf_refused",
    ERROR,
    "tf",
    "there is no bound, for the mounting on tf_static is ignored: {error}",
    "mend the transform",
    Reason.IMU_FAULT,
)
TF_MISSING = Fault(
    "tf_missing",
    ERROR,
    "tf",
    "there is no bound without the IMU's mounting: there is no {base} -> {frame} on tf_static",
    "publish it, or set {parameters}; if the IMU really is at {base}, set frames.use_tf to false",
    Reason.IMU_FAULT,
)
IMU_FRAME_UNNAMED = TF_MISSING._replace(
    cause="there is no bound without the IMU's mounting: its messages have no frame_id",
    cure=TF_MISSING.cure.replace("publish it", "give them one"),
)
IMU_TAKEN_AS_SQUARE = Fault(
    "tf_missing",
    NOTE,
    "tf",
    "tf_static lacks the IMU's frame and imu.lever_arm is set, so imu.mounting_rpy is taken to be zero",
    "set it if the IMU's axes are not those of {base}",
)
MOUNTING = _imu_error(
    "mounting",
    "gravity contradicts the mounting by {degrees:.0f} deg: the IMU's {axis} axis points up",
    "set imu.mounting_rpy, or publish the IMU's frame on tf_static; z-down data needs a roll of pi",
)
UPSIDE_DOWN = MOUNTING._replace(
    cure=MOUNTING.cure + "; if the mounting is right, the sign is wrong: set imu.accel_scale to {accel_scale}"
)
MOUNTING_YAW = _imu_error(
    "mounting",
    "the mounting's yaw is wrong: the vehicle travels {degrees:.0f} deg off the base frame's x axis",
    "set imu.mounting_rpy to {rpy}, or mend the IMU's frame on tf_static; if the vehicle really goes "
    "that way, make vehicle.model free",
)
GYRO_TOO_FAST = _imu_error(
    "gyro_units",
    "the gyro has read over {limit:g} rad/s for a second: it seems to report deg/s",
    "set imu.gyro_scale to {gyro_scale}, or make the driver publish rad/s; if the vehicle really spins so "
    "fast, raise imu.max_turn_rate",
)
GYRO_SCALE = _imu_error(
    "gyro_units",
    "the gyro reads {times:.3g} times the turns of the course: {explanation}",
    "set imu.gyro_scale to {gyro_scale}",
)
GYRO_SIGN = _imu_error(
    "gyro_sign",
    "the gyro turns against the course: all its rates have the wrong sign",
    "set imu.gyro_scale to {gyro_scale}",
)
YAW_RATE_SIGN = _imu_error(
    "gyro_sign",
    "the gyro turns against the course: its yaw rate has the wrong sign",
    "set imu.gyro_scale to {gyro_scale}; if its other axes are reversed too, negate all three",
)
GYRO_AXIS_SIGN = _imu_error(
    "gyro_sign",
    "the gyro turns against the fixes: its rate about {axes} seems to have the wrong sign",
    "set imu.gyro_scale to {gyro_scale}, and check each rate by tilting the vehicle: on a multirotor a "
    "reversed roll rate looks just like a reversed pitch rate",
)
# The intake adds noise for the part that was cut off, so the bound returns wider.
IMU_SATURATED = Fault(
    "imu_saturated",
    ERROR,
    "imu",
    "the IMU is saturated",
    "choose a wider range in the driver, and set imu.accel_range and imu.gyro_range to it",
    Reason.IMU_FAULT,
    may_be_the_imu=True,
)
IMU_SILENT = Fault(
    "imu_silent",
    ERROR,
    "imu",
    "the IMU has been silent for {seconds:.0f} s, while the fixes go on",
    _LINK_CURE,
)
IMU_WAS_SILENT = IMU_SILENT._replace(
    cause="the IMU was silent for {seconds:.1f} s, or its clock jumped, so the filter aligns afresh"
)
# The repeats are dropped, so the bound grows as in an outage.
FIX_FROZEN = Fault(
    "fix_frozen",
    ERROR,
    "fix",
    "the fixes are frozen: they repeat one position, with no sign that the vehicle stands",
    "check the receiver and its driver, and switch off any static hold; this counts as an outage; if the "
    "vehicle does stand, check whether its wheels spin",
)
FIX_ROUNDED = Fault(
    "fix_rounded",
    ERROR,
    "fix",
    "the latitudes and longitudes are rounded to single precision, in steps of {step:.2g} m",
    "keep them in double precision, or set gnss.sigma_floor to {step:.2g}",
)
WHEEL_SIGN = Fault(
    "wheel_sign",
    ERROR,
    "odometry",
    "the wheel speed has no sign, or the wrong one, by the IMU; the wheels are left out",
    "make the driver report reversing as negative; or check the yaw of imu.mounting_rpy",
    action=Action.EXCLUDE,
)
# The gate refuses them already, and the innovation test suspends them.
WHEEL_SPIN = Fault(
    "wheel_spin",
    WARNING,
    "odometry",
    "the wheels spin: they roll over twice as far as the vehicle goes, by the fixes and the IMU",
    "they are used again once they grip; if they do not spin, check the unit of their speed",
)
WHEEL_SPIN_FOLLOWED = Fault(
    "wheel_spin",
    ERROR,
    "odometry",
    "the wheels roll over twice as far as the fixes move: either the wheels spin, or the fixes do not follow "
    "the vehicle",
    "the bound returns once the two agree; if the wheels grip, check the unit of their speed, the receiver, "
    "and both clocks",
    Reason.INNOVATIONS,
    Action.EXCLUDE,
)
WHEELS_STUCK = Fault(
    "wheels_stuck",
    WARNING,
    "odometry",
    "the wheel speed is stuck at one value, and is left out until it changes",
    "check the encoders and their driver",
)
HEADING_CONVENTION = Fault(
    "heading_convention",
    ERROR,
    "heading",
    "the headings contradict the course, but fit it as {other} angles; they are not fused",
    "set heading.convention to {other}",
    action=Action.EXCLUDE,
    dropped_as="wrong_convention",
)
WRONG_BASELINE = Fault(
    "baseline_yaw",
    ERROR,
    "heading",
    "by the motion, the antennas' baseline has a yaw of {yaw:.2f} rad; the headings are not fused",
    "set heading.baseline_yaw to {yaw:.2f}, or check which antenna is which",
    may_be_the_imu=True,
)
IMU_NOISE = Fault(
    "imu_noise",
    ERROR,
    "imu",
    "the IMU is {times:.0f} times noisier than its settings say, and the fixes do not fit it; a data sheet's "
    "figures leave out vibration",
    _TUNE + ", or set imu.gyro_noise_density to {gyro} and imu.accel_noise_density to {accel}",
    Reason.INNOVATIONS,
    Action.END_EPOCH,
)

# ---- The node cannot do a part of its work.

BASE_FIXED = Fault(
    "base_fixed",
    ERROR,
    "",
    "tf_static fixes {base} to {map}, so its pose is not published on TF",
    "stop publishing that static transform",
)
TF_RIVAL = Fault(
    "tf_rival",
    ERROR,
    "",
    "another node publishes {parent} -> {child} on TF, so {child} jumps between its pose and ours",
    "turn off that node's TF, or change output.tf",
)
ODOM_STAMPS = Fault(
    "odom_stamps",
    WARNING,
    "",
    "the pose in {odom} from {source} is dated {seconds:.1f} s {side} the IMU, so {map} -> {odom} {effect}",
    "stamp each pose with the time at which it held, on the IMU's clock",
)
ONLY_ODOM_STAMPS = ODOM_STAMPS._replace(level=ERROR)
ODOM_STOPPED = Fault(
    "odom_stopped",
    WARNING,
    "",
    "the pose in {odom} from {source} has stopped, so {map} -> {odom} {effect}",
    "check its publisher",
)
ONLY_ODOM_STOPPED = ODOM_STOPPED._replace(level=ERROR)
WORKER_FAILED = Fault("failed", ERROR, "", "the worker failed with {error}", "please report it")

# ---- What the filter notices, the most specific first. Any of the causes above can give these.

AID_SUSPENDED = Fault(
    "aid_suspended",
    WARNING,
    "{sensor}",
    "the {sensor} aid contradicts the other sensors, and is suspended",
    "check its noise, axes and time offset; " + _TUNE,
    may_be_the_imu=True,
)
CONSTRAINT_SUSPENDED = AID_SUSPENDED._replace(
    cause=AID_SUSPENDED.cause + ": the vehicle seems to slip", cure=_SIDESLIP_CURE
)
RESET = Fault(
    "reset",
    WARNING,
    "fix",
    "the fixes or the poses jumped by {distance:.3g} m, and the filter was reset to them; the levels cover "
    "both places",
    _ACKNOWLEDGE,
    Reason.RESET,
)
GYRO_BIAS = Fault(
    "gyro_bias",
    ERROR,
    "imu",
    "the gyro bias seems to be {bias:.2g} rad/s or more",
    "raise imu.gyro_bias_sigma, or start at rest",
    Reason.BIAS,
    may_be_the_imu=True,
)
GYRO_PRIOR_WIDENED = Fault(
    "gyro_bias",
    WARNING,
    "imu",
    "the gyro bias is about {bias:.2g} rad/s, so the filter aligned afresh with a wider prior",
    "to align sooner, start at rest, or set imu.gyro_bias_sigma to {bias:.2g}",
    may_be_the_imu=True,
)
ACCEL_BIAS = Fault(
    "accel_bias",
    ERROR,
    "imu",
    "the accel bias seems to be {bias:.2g} m/s^2 or more",
    "raise imu.accel_bias_sigma",
    Reason.BIAS,
    may_be_the_imu=True,
)
FIX_JUMP = Fault(
    "fix_jump",
    WARNING,
    "fix",
    "the fixes seem to have jumped by {distance:.3g} m, and are refused",
    "check the receiver and its corrections; if they stay there, the filter will be reset to them",
    Reason.RESET,
    may_be_the_imu=True,
)
POSE_JUMP = Fault(
    "pose_jump",
    WARNING,
    "pose",
    "the localiser's poses seem to have jumped by {distance:.3g} m, and are refused",
    "check the localiser; if they stay there, the filter will be reset to them",
    Reason.RESET,
    may_be_the_imu=True,
)
POSES_OVERRULED = POSE_JUMP._replace(
    cause="the localiser's poses lie {distance:.3g} m from where good fixes put the vehicle, and are refused",
    cure="check the localiser and pose.origin, which `qcbound tune` fits",
    reason=Reason(0),
)
PARTED = Fault(
    "parted",
    ERROR,
    "fix",
    "the fixes and the IMU have parted: either the fixes drifted or scattered, or the IMU's data were wrong",
    "the bound returns once they agree again; if it does not, check the fixes on a map (for multipath, or "
    "minutes of arc written as decimals) and the IMU's driver (for samples that it fills in), and " + _TUNE,
    Reason.INNOVATIONS,
    may_be_the_imu=True,
)
INNOVATIONS = Fault(
    "innovations",
    ERROR,
    "fix",
    "the measurements contradict the noise model",
    _TUNE + "; check imu.gyro_bias_sigma, the IMU's units, the lever arm and gnss.time_offset; if the "
    "receiver overstates its accuracy, raise gnss.sigma_scale or gnss.sigma_floor; if its errors are white, "
    "as in a simulator, set gnss.correlated_fraction to 0",
    Reason.INNOVATIONS,
    may_be_the_imu=True,
)

# ---- Warnings that cause nothing else.

POSE_ORIGIN = Fault(
    "pose_origin",
    WARNING,
    "pose",
    "the localiser's poses are left out: nobody has said where its map lies, and the fixes are too coarse to "
    "check that it is ours",
    "set pose.origin, which `qcbound tune` fits; or pose.on_our_map, if the datum is that of its map",
)
FROZEN = Fault(
    "frozen",
    WARNING,
    "{sensor}",
    "the {sensor} messages repeat one value while the vehicle moves, and are left out",
    "check their source",
)
POSE_ODOMETRY_RESET = Fault(
    "pose_odometry_reset",
    WARNING,
    "pose_odometry",
    "the pose odometry leapt, as it does at a reset; that step was left out",
    "if it keeps on, check what its sensor sees",
    may_be_the_imu=True,
)
IMU_SPIKE = Fault(
    "imu_spike",
    WARNING,
    "imu",
    "the gyro leapt by more than imu.max_turn_rate, and that reading was left out",
    "check the IMU's wiring, and its driver's checksums",
    may_be_the_imu=True,
)
# Shorter than `imu.max_gap`, 1 s by default. The intake adds noise for it. It may be a step of the clock,
# so the filter also widens by the motion in that time, and the position's own levels may begin again.
IMU_GAP = Fault(
    "imu_gap",
    WARNING,
    "imu",
    "IMU samples were lost or stalled; the bounds were widened",
    "stamp samples in the driver, not on arrival, and check the link's load",
    Reason.IMU_GAP,
)
NO_COVARIANCE = Fault(
    "no_covariance",
    WARNING,
    "{sensor}",
    "the {sensor} messages state no covariance, so {default_sigma} is used",
    "check {default_sigma}",
)
ARM_NOT_ON_TF = Fault(
    "lever_arm",
    WARNING,
    "fix",
    "there is no {base} -> {frame} on tf_static and " + _NO_ARM,
    _ARM_CURE,
)
ARM_NOT_GIVEN = ARM_NOT_ON_TF._replace(cause=_NO_ARM)
AID_NOT_ON_TF = Fault(
    "aid_unmounted",
    WARNING,
    "{sensor}",
    "the {sensor} messages are left out: they are of the frame {frame}, whose mounting on {base} is unknown",
    "publish it on tf_static, or set {parameters}; if it is known by another name, set frames.{sensor}",
)
BASELINE_UNCONFIRMED = Fault(
    "baseline_unconfirmed",
    WARNING,
    "heading",
    "there is no bound on the heading until the motion has confirmed heading.baseline_yaw",
    "speed up, brake and turn; or check it, and set heading.baseline_yaw_sigma to how well you know it",
)
HEIGHTS_IN_DOUBT = Fault(
    "height_reference",
    WARNING,
    "fix",
    "the fixes' heights may be above sea level, and so may the datum's and those published",
    "set gnss.height_reference to ellipsoid or sea_level, whichever the receiver gives",
)
HEIGHTS_IN_DOUBT_LEFT_OUT = HEIGHTS_IN_DOUBT._replace(
    cause="the fixes' heights may be above sea level while the datum's is not, and are left out"
)
DATUM_HEIGHT_IN_DOUBT = HEIGHTS_IN_DOUBT._replace(
    cause="the datum's height may be above sea level while the fixes' are not, and are left out",
    cure="set the datum, with its height above the ellipsoid",
)
HEIGHT_ZERO = Fault(
    "height_zero",
    WARNING,
    "fix",
    "the fixes' height has dropped to exactly 0, and is taken as missing",
    "make the driver publish NaN for no height",
)
NO_HEIGHT = Fault(
    "no_height",
    WARNING,
    "fix",
    "the fixes carry no height",
    "the vertical bounds mean nothing until the receiver reports a height",
    Reason.NO_HEIGHT,
)
WRONG_POSE = Fault(
    "wrong_pose",
    WARNING,
    "",
    "the sensors contradict the given {part}, so it is not used",
    "give a true pose in the map frame, or a wider covariance",
)
NO_CLOCK = Fault(
    "no_clock",
    WARNING,
    "",
    "use_sim_time is set, but nothing comes on /clock",
    "publish it, or unset use_sim_time",
)
ROS_CLOCK = Fault(
    "ros_clock",
    WARNING,
    "",
    "the stamps of {topic} are {seconds:+.1f} s from the ROS clock",
    "set use_sim_time for a recording, or else check the driver's clock",
)
NO_TF2 = Fault(
    "no_tf2",
    WARNING,
    "",
    "tf2_msgs is not installed, so TF is neither read nor published",
    "install it, or give the mounting as parameters",
)
SOLVER_BUSY = Fault(
    "busy",
    WARNING,
    "",
    "the solver cannot keep up, and skips bounds",
    "lower bounds.rate, or use the native solver",
)

# ---- Warnings that follow from almost any other.

WAITING_FOR_FIX = Fault(
    "waiting_for_fix",
    WARNING,
    "fix",
    "waiting for a usable GNSS fix",
    "check the fix topic, and the counts of dropped fixes",
    Reason.ALIGNING,
)
AID_TOPIC_UNHEARD = IMU_TOPIC_UNHEARD._replace(code="waiting_for_{sensor}", level=WARNING, sensor="{sensor}")
NO_PROOF = Fault(
    "no_proof",
    WARNING,
    "",
    "there is no bound: some sampled errors have strayed too far, as after a long outage, or the work on the "
    "bounds fell a minute behind",
    "it returns with the fixes, if need be by a new alignment; if the processor is overloaded, lower "
    "filter.rate or bounds.samples",
    may_be_the_imu=True,
)
WEAK_HEADING = Fault(
    "weak_heading",
    WARNING,
    "",
    "the heading is weak most of the time, so the bounds are only CONDITIONAL",
    "turn and change speed more often; add vehicle.model or a dual-antenna heading; or give "
    "the IMU's true noise, if it is below the settings",
    may_be_the_imu=True,
)
ODOM_COASTS = Fault(
    "odom_coasts",
    WARNING,
    "",
    "no sensor shows the velocity, so the pose in the odom frame turns but does not travel",
    "give wheel odometry, pose odometry, poses or fixes",
)
TF_HELD = Fault(
    "tf_held",
    WARNING,
    "",
    "TF from the map is held back until the heading is known",
    "drive a little, or give a pose on initialpose",
)

# ---- Notes.

MAP_UNTIED = Fault(
    "map_untied",
    NOTE,
    "pose",
    "the map is the localiser's, and no fixes have shown yet where it lies on the Earth",
    "drive some metres under good fixes, or set the datum",
)
VELOCITY_UNUSED = Fault(
    "velocity_unused",
    NOTE,
    "velocity",
    "GNSS velocity arrives but is not fused",
    "fit its time offset with `qcbound tune`, then set gnss.use_velocity",
)
NO_SIDEWAYS_SPEED = Fault(
    "no_sideways_speed",
    NOTE,
    "odometry",
    "the wheels' sideways speed is always 0, which measures nothing, so they show the heading only to "
    "{degrees:.0f} deg",
    "if the vehicle cannot slide, set vehicle.model; or else lower odometry.sideslip_sigma",
)
ALIGNING = Fault(
    "aligning",
    NOTE,
    "",
    "alignment waits for motion that shows the heading",
    "speed up, brake and turn at over 0.5 m/s; a slow or steady vehicle needs wheel odometry, vehicle.model, "
    "a dual-antenna heading or the set_pose service",
    Reason.ALIGNING,
)
GNSS_OUTAGE = Fault(
    "gnss_outage", NOTE, "fix", "no usable fix for over 5 s", "the bounds grow until one comes"
)
FIXES_DEGRADED = Fault(
    "fixes_degraded",
    NOTE,
    "fix",
    "the fixes have fallen to float or worse, and may be off by {sigma:.2g} m or several times that",
    "the levels grow until good fixes return; `qcbound tune` shows what this receiver's float is worth",
)
FIXES_ON_PROBATION = Fault(
    "fixes_on_probation",
    NOTE,
    "fix",
    "the fixes are good again, but on probation: a receiver's first ones can be wrong",
    "the levels fall after gnss.probation",
)
NO_ODOM = Fault(
    "no_odom",
    NOTE,
    "",
    "{map} -> {odom} waits for odometry from {odom} to {base}",
    "if there is none, set output.tf to both",
)

TABLE: tuple[Fault, ...] = tuple(row for row in list(globals().values()) if isinstance(row, Fault))
_CODES = [row.code for row in TABLE]
_OVERTURNED_BY = {
    TIME_OFFSET.code: (ACCEL_SIGN.code, LEFT_HANDED.code, GYRO_SCALE.code, GYRO_SIGN.code, MOUNTING_YAW.code),
    SIDESLIP.code: (MOUNTING_YAW.code,),
}


def rank(code: str, level: int) -> float:
    """Sorts a problem before those that it can cause. One with no row, as from a bag, goes by its level."""
    if level == NOTE:
        return len(_CODES)
    if code in _CODES:
        return _CODES.index(code)
    return _CODES.index(AID_SUSPENDED.code if level == ERROR else WAITING_FOR_FIX.code) - 0.5


def ranked(problems: Iterable[Problem]) -> list[Problem]:
    return sorted(problems, key=lambda problem: rank(problem.code, problem.level))


def is_overturned(code: str, later: Iterable[str]) -> bool:
    """Whether a problem that has ended was a first guess, by those that outlasted it.

    A few seconds of a wrong gyro can look like a time offset, and a wrong mounting like that or a sideslip.
    """
    return any(other in _OVERTURNED_BY.get(code, ()) for other in later)


def reasons_of(findings: Iterable[Finding]) -> int:
    """Bits of `Reason`."""
    bits = 0
    for finding in findings:
        bits |= finding.fault.reason.value
    return bits
