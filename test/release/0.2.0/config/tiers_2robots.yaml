# The two-TurtleBot bag of TIERS/uwb-cooperative-mrs-localization, with nothing tuned:
#   coop-loc replay tiers_2robots_45s --fleet config/tiers_2robots.yaml
format: 1
defaults:
  self_calibration: true
  initial_std: [0.05, 0.05, 0.05]
robots:
  robot1:  # drives in a circle
    topics: {odom: /turtle01/odom}
    truth: /vrpn_client_node/turtlebot01_cap/pose
    start_from_truth: true
    parameters:
      ranges:
        uwb: {topic: /uwb/tof/n_2/n_3/distance, target: robot2, std: 0.1}
  robot2:  # stands still
    topics: {odom: /turtle03/odom}
    truth: /vrpn_client_node/turtlebot03_cap/pose
    start_from_truth: true
