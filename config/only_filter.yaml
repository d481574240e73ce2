# A wheeled robot that keeps no other filter, indoors or out. The file is for both nodes; docs/nav2.md uses it.
# Turn off every other publisher of odom -> base_link and of map -> odom. Then run `qcbound tune --config` on your copy.
/**:
  ros__parameters:
    output:
      tf: both  # odom -> base_link and odometry/local from the first IMU samples; map -> odom once there is a position
      rate: 50.0  # Hz, of the odometry and TF
      planar: true  # or the height above the datum would move obstacles out of a costmap's height band
      tf_ahead: 0.3  # s, for map -> odom; a lookup at the newest stamp then need not wait for it
      tf_when_aligned: true  # no plan is made on a heading that is still a guess
    vehicle:
      model: differential  # base_link is the point that it turns about, and does not slide; else use free
    odometry:
      least_speed: 1.0  # m/s; give the least that the wheels can show, for tighter levels at rest
    alignment:
      max_speed: 5.0  # m/s
    datum:
      # With false, the map is the localiser's if that speaks before the heading is known, and else lies at the first fix.
      fixed: false
      latitude: 0.0  # deg
      longitude: 0.0  # deg
      altitude: 0.0  # m above the ellipsoid
      yaw: 0.0  # rad; the map's x axis, anticlockwise from east
    pose:  # only with a localiser
      # With a fixed datum, say where its map lies in ours. The bounds are only as true as these two sigmas.
      origin: [0.0, 0.0, 0.0, 0.0]  # x, y, z in m, and yaw in rad
      on_our_map: false  # true says that those zeros are meant
      origin_sigma: 0.05  # m
      origin_yaw_sigma: 0.002  # rad
    # The sensors' places come from tf_static. Without the antenna's, no level from fixes is below about 5.7 m.
    limits:
      horizontal: 10.0  # m; set it to the largest error that your robot can bear
    monitor:
      position_only: warn  # one antenna shows the heading only in motion, so the robot must be let go first
