# The two-TurtleBot bag of TIERS/uwb-cooperative-mrs-localization:
#   coop-loc replay tiers_2robots_45s --fleet config/tiers_2robots.yaml
format: 1
defaults:
  initial_std: [0.05, 0.05, 0.05]
  # The odometry's covariances are all zero, so these apply.
  odom_position_noise: 1.0e-3  # m²/s
  odom_yaw_noise: 5.0e-3       # rad²/s
robots:
  robot1:  # drives in a circle
    topics: {odom: /turtle01/odom}
    truth: /vrpn_client_node/turtlebot01_cap/pose
    start_from_truth: true
    parameters:
      ranges:
        uwb:
          topic: /uwb/tof/n_2/n_3/distance
          target: robot2
          std: 0.1            # the messages have no variance
          bias: 0.24
          min_interval: 0.5   # they come at 76 Hz, but their errors last far longer
  robot2:  # stands still
    topics: {odom: /turtle03/odom}
    truth: /vrpn_client_node/turtlebot03_cap/pose
    start_from_truth: true
    parameters: {odom_position_noise: 1.0e-6, odom_yaw_noise: 1.0e-6}
