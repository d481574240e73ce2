# nav_node's main parameters, at their defaults: any vehicle, with a consumer IMU that vibrates.
# Copy this file or a vehicle's preset, then follow docs/setup.md. All names: docs/parameters.md.
/**:
  ros__parameters:
    imu:
      # Where the IMU is in base_link. Zeros are taken from tf_static, if it has the IMU's frame.
      mounting_rpy: [0.0, 0.0, 0.0]  # rad, as in a URDF joint
      lever_arm: [0.0, 0.0, 0.0]  # m: forward, left, up
      # The certificate is only as true as these six. `qcbound tune` fits them to a recording.
      accel_noise_density: 0.03  # m/s^2/sqrt(Hz), while moving
      gyro_noise_density: 0.003  # rad/s/sqrt(Hz), while moving
      accel_bias_sigma: 0.2  # m/s^2
      gyro_bias_sigma: 0.01  # rad/s
      accel_bias_walk: 0.001  # m/s^2/sqrt(s)
      gyro_bias_walk: 0.0002  # rad/s/sqrt(s)
    gnss:
      lever_arm: [0.0, 0.0, 0.0]  # m; the antenna in base_link. Zeros are taken from tf_static.
      time_offset: 0.0  # s, added to the stamps; negative if the driver stamps fixes on arrival
      sigma_scale: 1.0  # raise it for a receiver that claims too much
      use_velocity: false  # fit velocity_time_offset before you switch this on
    vehicle:
      model: free  # car and differential add: no sideways or vertical velocity
    bounds:
      rate: 10.0  # Hz
      integrity_risk: 1.0e-7  # of each protection level, per message
