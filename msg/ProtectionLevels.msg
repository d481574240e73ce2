# The pose and its protection levels, without the matrices. One is sent with each BoundedCovariance,
# and has that one's stamp, status and pose.
#
# Read `status` first. A default-constructed message is UNAVAILABLE: it bounds nothing.

# No bound. Every level is +inf.
uint8 UNAVAILABLE=0
# The levels rest on an assumption that is not met, or cannot be checked. See `reasons`.
uint8 CONDITIONAL=1
# The levels hold under the configured noise model, and the data do not contradict that model.
uint8 CERTIFIED=2

# The stamp of the estimate that these levels describe, and the map frame.
std_msgs/Header header
# The frame whose pose is estimated.
string child_frame_id

# UNAVAILABLE, CONDITIONAL or CERTIFIED.
uint8 status
# Why the status is not CERTIFIED: a sum of the REASON_ bits of BoundedCovariance.
uint32 reasons

# The estimate: child_frame_id in header.frame_id. Do not rely on it while the status is UNAVAILABLE.
geometry_msgs/Pose pose

# Probability, per message and per level, that the error exceeds the level.
float64 integrity_risk 1.0e-7
# Limit on the horizontal position error, in metres. The defaults of the five levels stand for +inf,
# which a message definition cannot spell.
float64 horizontal 1.0e+308
# Limit on the horizontal error across the vehicle's true heading, in metres.
float64 lateral 1.0e+308
# Limit on the horizontal error along the vehicle's true heading, in metres.
float64 longitudinal 1.0e+308
# Limit on the vertical error, in metres; +inf while the fixes carry no height.
float64 vertical 1.0e+308
# Limit on the heading error, in radians.
float64 heading 1.0e+308
