# A team in one file. Copy it to every robot, then on each:
#   ros2 launch coop_loc_oci robot.launch.py name:=robot1 fleet:=fleet.yaml
# The same file replays the team's bag:
#   coop-loc replay BAG --fleet fleet.yaml
format: 1

# Parameters for every robot (docs/parameters.md). Unless `neighbors` is given, each robot listens
# to all the others.
defaults:
  period: 0.1
  self_calibration: true  # learn scales and biases, and assume the noise of real sensors
  initial_std: [0.2, 0.2, 0.1]  # x, y, yaw
  landmarks:
    dock: [0.0, -2.0, 0.0, 1.5708]  # x, y, z, yaw
    beacon: [5.0, 5.0, 2.0]

robots:
  robot1:
    topics: {absolute_pose: amcl_pose}  # relative to /robot1
    parameters:
      initial_pose: [0.0, 0.0, 0.0]
      ranges:
        to_robot2: {topic: uwb/robot2, target: robot2, std: 0.1}
  robot2:
    parameters:
      initial_pose: [2.0, 0.0, 0.0]
      ranges:
        to_beacon: {topic: uwb/beacon, target: beacon, std: 0.1, mount: [0.0, 0.0, 0.4]}
  robot3:
    # No initial pose: it starts when it first sees, or is seen by, another robot.
    parameters:
      mounts:
        camera_optical: [0.2, 0.0, 0.3, -1.5708, 0.0, -1.5708]
