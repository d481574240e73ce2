# A road vehicle. Put base_link at the middle of the rear axle, which does not slip sideways.
# The IMU's noise stays at its cautious defaults: run `qcbound tune --config` on your copy of this file.
/**:
  ros__parameters:
    imu:
      # Measure these three, or leave zeros to take them from tf_static.
      mounting_rpy: [0.0, 0.0, 0.0]  # rad
      lever_arm: [0.0, 0.0, 0.0]  # m: forward, left, up
    gnss:
      lever_arm: [0.0, 0.0, 0.0]  # m
    vehicle:
      model: car  # the largest gain in an outage; use free on ice or gravel, or with rear steering
      pivot_sigma: 0.5  # m; how far base_link may be from the rear axle
      mounting_sigma: 0.05  # rad; what is left of the mounting's pitch and yaw is learnt
    odometry:
      scale_sigma: 0.03  # tyre wear and pressure
    alignment:
      max_speed: 40.0  # m/s; the node may be started on a motorway
