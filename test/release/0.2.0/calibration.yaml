# Learned by self_calibration: each value, and its standard deviation.
format: 1
calibration:
  "bias_of_beacon": [0.0901929, 0.187]
  "odom_scale": [1.07858, 0.0118]
  "odom_turn_scale": [1.02, 0.03]
  "odom_yaw_rate_bias": [-1.15187e-06, 0.00187]
  "range_bias": [0.0901929, 0.187]
  "range_scale": [1.00061, 0.00627]
parameters: c802fb87e
robot: "robot1"
