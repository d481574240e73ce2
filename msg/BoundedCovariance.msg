# Lower and upper bounds on every entry of the true error covariance E[e e'] of one estimate.
#
# SI units and radians. An error e is true minus estimated. Position, velocity and attitude errors are
# in the axes of header.frame_id; the attitude error theta means R = Exp(theta) R_estimated.
# Read `status` first. A default-constructed message is UNAVAILABLE: it bounds nothing.

# No bound. Upper bounds and protection levels are +inf, and lower bounds say nothing.
uint8 UNAVAILABLE=0
# The bounds rest on an assumption that is not met, or cannot be checked. See `reasons`.
uint8 CONDITIONAL=1
# The bounds hold under the configured noise model, and the data do not contradict that model.
uint8 CERTIFIED=2

# No position yet, or the heading is not yet known.
uint32 REASON_ALIGNING=1
# The bounds assume that the attitude error stayed in its envelope.
uint32 REASON_ENVELOPE=2
# The heading is too uncertain for the gains to be independent of the error.
uint32 REASON_WEAK_HEADING=4
# The measurements contradict the noise model.
uint32 REASON_INNOVATIONS=8
# IMU samples were lost a moment ago, and the bounds were widened for them.
uint32 REASON_IMU_GAP=16
# The IMU is frozen, saturated, too slow, in the wrong units or mounted otherwise than stated.
uint32 REASON_IMU_FAULT=32
# The filter was reset to GNSS, and nobody has acknowledged that.
uint32 REASON_RESET=64
# A sensor's stamps are zero, or on another clock.
uint32 REASON_CLOCK=128
# A worker failed, or the bounds are switched off.
uint32 REASON_SOLVER=256
# An IMU bias is larger than its configured sigma allows.
uint32 REASON_BIAS=512

# The stamp of the estimate that these bounds describe, and the map frame.
std_msgs/Header header
# The frame whose pose is estimated.
string child_frame_id

# UNAVAILABLE, CONDITIONAL or CERTIFIED.
uint8 status
# Why the status is not CERTIFIED: a sum of REASON_ bits. More bits may be used in future.
uint32 reasons
# Rises whenever the certificate starts afresh. The pose may jump when it does.
uint32 epoch

# The estimate: child_frame_id in header.frame_id. Meaningless while state_names is empty.
geometry_msgs/Pose pose

# The n states. The first 15 are position, velocity, attitude, accelerometer bias and gyro bias,
# each as x, y, z. Empty until there is a position.
string[] state_names
# The filter's own covariance: n x n, row-major, like the three below.
float64[] nominal
# Each entry of the true covariance is at least this.
float64[] lower
# Each entry of the true covariance is at most this. As a matrix it is not a covariance.
float64[] upper
# At least the true covariance along every direction, so it is safe to use as a covariance.
float64[] dominating

# Probability, per message, that an error exceeds one of the protection levels.
float64 integrity_risk 1.0e-7
# Limit on the horizontal position error of child_frame_id, in metres. The defaults of the three
# levels stand for +inf, which a message definition cannot spell.
float64 horizontal_protection_level 1.0e+308
# Limit on its vertical position error, in metres.
float64 vertical_protection_level 1.0e+308
# Limit on its heading error, in radians.
float64 heading_protection_level 1.0e+308
