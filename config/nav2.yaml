# A ground robot under Nav2, for nav_node and safety_monitor. docs/nav2.md goes from here to a GPS waypoint.
# Merge in your vehicle's preset, then run `qcbound tune --config` on your copy of this file.
/**:
  ros__parameters:
    output:
      tf: odom  # map -> odom; your odometry gives odom -> base_link
      planar: true  # or the height above the datum would move obstacles out of a costmap's height band
      tf_ahead: 0.3  # s; a lookup at the newest stamp then need not wait for the next transform
      tf_when_aligned: true  # no plan is made on a heading that is still a guess
    datum:
      # To keep one map from day to day, give a place on your site and set this to true.
      fixed: false
      latitude: 0.0  # deg
      longitude: 0.0  # deg
      altitude: 0.0  # m above the ellipsoid
    limits:
      horizontal: 10.0  # m; set it to the largest error that your robot can bear
