# A consumer MEMS IMU, as in a phone or on a breakout board, on a vehicle that vibrates.
# Far above any data sheet on purpose. An uncalibrated gyro may need gyro_bias_sigma near 0.1.
# Merge this block into your vehicle's file, then check it with `qcbound tune`.
/**:
  ros__parameters:
    imu:
      accel_noise_density: 0.03  # m/s^2/sqrt(Hz)
      gyro_noise_density: 0.003  # rad/s/sqrt(Hz)
      accel_bias_sigma: 0.2  # m/s^2
      gyro_bias_sigma: 0.01  # rad/s
      accel_bias_walk: 0.001  # m/s^2/sqrt(s)
      gyro_bias_walk: 0.0002  # rad/s/sqrt(s)
