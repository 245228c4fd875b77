"""What a user can do about each cause that a robot counts."""

_NOISE = "Set the source's noise: its `std` parameter, or self_calibration."
_DRIVER = "The driver sends values that cannot be used: check it."
_CLOCKS = "Synchronise the robots' clocks, and check use_sim_time."
_REMEDIES = {
    "gated": "A few are outliers. If many, check the mount and the noise, or run `calibrate`.",
    "target_not_tracked": "It was not heard: check neighbors, max_neighbors and the method.",
    "reported_by_target": "None: the other end's report of the same samples was used.",
    "no_radio": "None, if few: the target's radio was not yet known to go uncalibrated.",
    "duplicate": "None, unless two nodes publish this topic.",
    "repeated": "None: the same sample was used once.",
    "unknown_target": "Add the target to landmarks or neighbors.",
    "wrong_frame": "Check the message's frame_id against map_frame and the robot's name.",
    "no_mount": "Record /tf_static, or give the sensor's place in mounts.",
    "no_transform": "Record /tf and /tf_static, or give the sensor's place in mounts.",
    "tf_loop": "Give each frame one parent: two nodes publish the same joint, each its own way.",
    "unknown_tag": "Add the tag to tags, or to ignored_tags.",
    "own_tag": "Give each robot a TF topic or a frame prefix of its own.",
    "tag_attitude": "Check the roll, pitch and yaw of the tag's target_mount.",
    "imu_mount": "Give the IMU's attitude in TF or in mounts.",
    "stopped": "None, if it had nothing to report. Otherwise check its driver.",
    "zero_covariance": _NOISE,
    "no_axes": "The covariance marks every usable axis as not measured: check the driver.",
    "not_finite": _DRIVER,
    "indefinite": _DRIVER,
    "bad_quaternion": _DRIVER,
    "out_of_range": "None, unless the sensor's limits are wrong.",
    "out_of_order": "Check that only one node publishes this topic.",
    "bad_stamp": _CLOCKS,
    "clock_jumps": _CLOCKS,
    "ahead": _CLOCKS,
    "late": "Synchronise the robots' clocks, or raise period.",
    "too_late": "Raise max_lateness, or synchronise the sensor's clock.",
    "before_start": "None: the robot had no odometry for that time.",
    "overflow": "Lower the source's rate, or shorten period.",
    "no_fix": "None: the receiver had no fix.",
    "no_datum": "Set datum.",
    "odom_jump": "If the robot does move that fast, raise max_speed or max_turn_rate.",
    "period_too_short": "Set the period that the example names, on every robot.",
    "suspect": "A source is steadily off: check its mount, its landmark's place and its noise.",
    "target_in_doubt": "None: the target doubted its own pose, and was left out until it was sure.",
    "second_source": "Give each odometry publisher its own topic.",
    "stray_stamp": "None, if rare.",
    "odom_late": "None: it is used. Estimates are as late, and ticks are less sure.",
    "odom_twist_only": "None, if the driver gives no pose.",
    "odom_disowned": "If the axis is measured, set odom_use_covariance: false.",
    "wrong_type": "Publish one of the types that docs/node.md lists for this input.",
    "recoveries": "The robot was lost: check initial_pose and the odometry's noise.",
    "solver_failures": "None, if rare: the bound was looser on those ticks.",
    "baseline": "Compare on a recording without initialpose messages.",
}


def remedy(cause: str) -> str:
    """What to do about a cause."""
    return _REMEDIES.get(cause, 'See "Bad input" in docs/node.md.')
