# Written by `coop-loc calibrate` from 'bag'.
# Fitted on the first 49 s, and scored on the last 21 s.
# RMSE there: 0.0665 m before, 0.0409 m after.
# The data do not determine, for robot2: sighting_range_bias.
#
# Drafted by `coop-loc init` from bag.
# `coop-loc survey` fills in each FILL_IN under landmarks and tags.
# Replace any other, or delete its entry. See docs/parameters.md for the rest.
format: 1
defaults:
  self_calibration: true  # learn the sensors' errors, and assume noise where none is
  transform_tolerance: 0.5  # seconds by which map -> odom is dated ahead
  # target is the robot or landmark that a tag is on, and target_mount is the tag's frame there:
  # [x, y, z, roll, pitch, yaw]. apriltag_ros has z out of the tag and y up, so an upright tag
  # has the angles 1.5708, 0, 1.5708 if it faces forward, and 1.5708, 0, -1.5708 if backward.
  tags:
    tag36h11_1:  # seen 193 times
      frame: "tag36h11:1"
      target: robot1  # surveyed
      target_mount: [-0.1929, 0.0353, 0.151, 1.5928, 0.008, -1.579]  # surveyed; x, y, z, yaw are good to [0.0588, 0.0577, 0.0316, 0.0477]
    tag36h11_10:  # seen 208 times
      frame: "tag36h11:10"
      target: tag36h11_10  # surveyed
      target_mount: [0.0, 0.0, 0.0, 1.5765, -0.0526, 1.5705]  # surveyed
    tag36h11_11:  # seen 178 times
      frame: "tag36h11:11"
      target: tag36h11_11  # surveyed
      target_mount: [0.0, 0.0, 0.0, 1.569, -0.0144, 1.5708]  # surveyed
    tag36h11_2:  # seen 148 times
      frame: "tag36h11:2"
      target: robot2  # surveyed
      target_mount: [-0.2313, -0.0006, 0.1471, 1.5915, -0.0081, -1.5666]  # surveyed; x, y, z, yaw are good to [0.0924, 0.0749, 0.0316, 0.0526]
  landmarks:
    tag36h11_10: [-2.5825, -0.0073, 0.1993, 0.0083]  # surveyed
    tag36h11_11: [0.9132, 2.2, 0.194, -1.5415]  # surveyed
  landmark_std:
    tag36h11_10: [0.0133, 0.0128, 0.0325, 0.0218]
    tag36h11_11: [0.0134, 0.0129, 0.0325, 0.0225]
robots:
  robot1:
    topics:
      tf: tf  # TFMessage, 26 Hz
      imu: imu  # Imu, 20 Hz, imu_link
      odom: odom  # Odometry, 20 Hz, odom -> base_footprint
      tf_static: tf_static  # TFMessage, 1 message(s)
    truth: ground_truth  # PoseStamped, 20 Hz, map
    parameters:
      self_calibration: true  # it goes on learning from these values
      calibration:
        odom_scale: [0.9966, 0.014]  # The true distance over the odometry's: fitted to ±0.0021
        odom_turn_scale: [1.005, 0.01]  # The true turn over the odometry's: fitted to ±0.0044
        odom_yaw_rate_bias: [0.00102, 0.001841]  # What the odometry adds to the yaw rate while it moves (rad/s): fitted to ±0.00092
        sighting_scale: [1.025, 0.01138]  # Sighted distances over the true ones: fitted to ±0.0057
        sighting_bearing_bias: [-0.005114, 0.006566]  # What it adds to a bearing (rad): fitted to ±0.0033
      odom_position_growth: [0.0001, 1.0e-05, 5.0e-05]  # for axes that have no twist variance
      odom_yaw_growth: [2.5e-05, 0.00025]  # for axes that have no twist variance
      odom_position_noise: 1.0e-07  # while it stands still
      odom_yaw_noise: 1.0e-07  # while it stands still
      odom_timing_std: 0.02  # what is left of the delay
      relative_pose_noise: [0.01238, 0.01487, 0.002185]  # at any range, as a share of the range, and in bearing
      sighting_correlation_time: 4.253  # with a margin
  robot2:
    topics:
      tf: tf  # TFMessage, 23.6 Hz
      imu: imu  # Imu, 20 Hz, imu_link
      odom: odom  # Odometry, 20 Hz, odom -> base_footprint
      tf_static: tf_static  # TFMessage, 1 message(s)
    truth: ground_truth  # PoseStamped, 20 Hz, map
    parameters:
      self_calibration: true  # it goes on learning from these values
      calibration:
        odom_scale: [0.9962, 0.014]  # The true distance over the odometry's: fitted to ±0.0023
        odom_turn_scale: [0.9991, 0.01]  # The true turn over the odometry's: fitted to ±0.0023
        odom_yaw_rate_bias: [-0.002142, 0.001]  # What the odometry adds to the yaw rate while it moves (rad/s): fitted to ±0.00048
        sighting_scale: [0.9725, 0.01358]  # Sighted distances over the true ones: fitted to ±0.0068
        sighting_bearing_bias: [-0.004306, 0.01419]  # What it adds to a bearing (rad): fitted to ±0.0071
      odom_position_growth: [0.0001, 1.0e-05, 5.0e-05]  # for axes that have no twist variance
      odom_yaw_growth: [2.5e-05, 0.00025]  # for axes that have no twist variance
      odom_position_noise: 1.0e-07  # while it stands still
      odom_yaw_noise: 1.0e-07  # while it stands still
      odom_timing_std: 0.02  # what is left of the delay
      relative_pose_noise: [0.02851, 0.0122, 0.002052]  # at any range, as a share of the range, and in bearing
      sighting_correlation_time: 11.15  # with a margin
