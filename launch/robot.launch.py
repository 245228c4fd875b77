"""The localizer of one real robot, from a fleet file or from a ROS params file."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from coop_loc_oci import InputError
from coop_loc_oci.ros import is_true, node, robot_process


def _robot(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    if not given["fleet"] and not given["params"]:
        raise InputError("give fleet:=FILE or params:=FILE")
    fleet = Path(given["fleet"]) if given["fleet"] else None
    flags = {name: is_true(name, given[name]) for name in ("use_sim_time", "namespace_tf")}
    process = robot_process(given["name"], fleet, **flags)
    return [node(process, ["--params-file", given["params"]] if given["params"] else [])]


def generate_launch_description() -> LaunchDescription:
    """The entry point of `ros2 launch`."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("name", description="The robot's name and namespace."),
            DeclareLaunchArgument("fleet", default_value="", description="A fleet file."),
            DeclareLaunchArgument("params", default_value="", description="A ROS params file."),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", description="Follow /clock."
            ),
            DeclareLaunchArgument(
                "namespace_tf",
                default_value="false",
                description="Use tf and tf_static in the robot's namespace, as Nav2 does.",
            ),
            OpaqueFunction(function=_robot),
        ]
    )
