# A slow ground robot with RTK and wheel odometry, such as a mower. The file is for both nodes.
# No sigma here is below its default. Only a recording of your own can justify less: run `qcbound tune --config` on
# your copy, and read the report's budget of the level. rover.yaml has the settings for two antennas.
/**:
  ros__parameters:
    vehicle:
      model: differential  # base_link is the point that it turns about, and does not slide; else use free
    odometry:
      least_speed: 1.0  # m/s; give the least that the wheels can show, for a lower level while it stands under a tree
    alignment:
      max_speed: 5.0  # m/s
    gnss:
      # Measure this, or publish the antenna's frame on tf_static. Zeros with no TF keep the level above 5 m at first.
      lever_arm: [0.0, 0.0, 0.0]  # m in base_link: forward, left, up
      lever_arm_sigma: 0.03  # m; a large part of the level, so lower it once you have measured better
      degraded_sigma: 5.0  # m; under trees, float can be metres off while it states decimetres
      probation: 10.0  # s; the first RTK fixes after float can be wrong too
    imu:
      mounting_rpy: [0.0, 0.0, 0.0]  # rad; these two come from tf_static while they are zero
      lever_arm: [0.0, 0.0, 0.0]  # m
    datum:
      fixed: false  # true, with latitude, longitude and altitude, keeps one map from day to day
    limits:
      # The largest error that your site can bear. Until turns or changes of speed have shown the fixes' clock,
      # motion widens the level. So a limit much under this needs a smaller gnss.time_offset_sigma.
      horizontal: 2.0  # m
    monitor:
      position_only: warn  # one antenna shows no heading until it moves: leave the dock slowly, with room all round
      retreat_limit: 0.0  # m; the room on the way out from under a tree. At 0.0 it stays there until someone comes
      retreat_time: 30.0  # s; allow for the way back, the probation and monitor.recovery_time
