# A Nav2 robot that takes AMCL's pose as a fix, while this node owns map -> odom (docs/nav2.md).
# In Nav2's own params file, change AMCL's `tf_broadcast` to false. Then, if Nav2 has no namespace:
#   ros2 launch coop_loc_oci robot.launch.py name:=robot1 params:=nav2.yaml namespace_topics:=false
# If it runs in the namespace robot1:
#   ros2 launch coop_loc_oci robot.launch.py name:=robot1 params:=nav2.yaml namespace_tf:=true
/**/localizer:
  ros__parameters:
    neighbors: [robot1, robot2]  # the whole fleet will do: a robot ignores its own name
    self_calibration: true
    # Date map -> odom ahead (s). Nav2's controllers end a goal after 0.1 s with no transform.
    transform_tolerance: 0.5
    # There is no initial_pose: the robot starts from AMCL's pose, or from RViz's 2D Pose Estimate.
    initial_std: [0.5, 0.5, 0.3]
    fixes:
      amcl:
        topic: amcl_pose
        std: [0.05, 0.05, 0.05, 0.05]  # for a pose that AMCL was given with no covariance
