# Learned by self_calibration: each value, and its standard deviation.
format: 1
calibration:
  "bias_of_beacon": [0.0359175, 0.201]
  "odom_scale": [1.06294, 0.0324]
  "odom_turn_scale": [1.02, 0.03]
  "odom_yaw_rate_bias": [6.62898e-07, 0.00447]
  "range_bias": [0.0359175, 0.201]
  "range_scale": [1.00604, 0.0431]
parameters: c802fb87e
robot: "robot1"
