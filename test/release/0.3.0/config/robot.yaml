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

    # Learn the sensors' scales and biases, and assume the noise of real ones (docs/calibration.md).
    self_calibration: true
    # To start each run from what the last one learned:
    # calibration_file: ~/.ros/coop_loc/{name}.yaml

    # Turn this off if another node, such as AMCL, publishes map -> odom.
    publish_tf: true

    # For GNSS on `fix`: the fleet's shared origin, as latitude, longitude and altitude.
    # datum: [51.4481, 5.4897, 60.0]
