# One robot as a plain ROS params file (docs/parameters.md lists every parameter):
#   ros2 launch coop_loc_oci robot.launch.py name:=robot1 params:=robot.yaml
/**/localizer:
  ros__parameters:
    # These three are enough if the sensor messages carry their covariances.
    neighbors: [robot2, robot3]
    initial_pose: [0.0, 0.0, 0.0]  # x, y, yaw in the map
    initial_std: [0.2, 0.2, 0.1]

    period: 0.1        # seconds; the same on every robot
    model: planar      # spatial adds height, for drones
    method: dmve-plus  # dmve is the paper's filter

    # Used where the odometry's twist variance is zero. docs/deployment.md says how to tune them.
    odom_position_noise: 0.01  # m²/s
    odom_yaw_noise: 0.01       # rad²/s

    # Turn this off if another node, such as AMCL, publishes map -> odom.
    publish_tf: true

    # For GNSS on `fix`: the fleet's shared origin, as latitude, longitude and altitude.
    # datum: [51.4481, 5.4897, 60.0]
