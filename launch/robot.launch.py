"""The localizer of one real robot, from a fleet file or from a ROS params file."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from coop_loc_oci import InputError
from coop_loc_oci.ros import is_true, node, robot_process

_FLAGS = {
    "use_sim_time": ("false", "Follow /clock."),
    "namespace_tf": ("false", "Use tf and tf_static in the robot's namespace, as Nav2 does."),
    "namespace_topics": ("true", "If false, use /odom and so on, for a stack with no namespace."),
    "respawn": ("false", "Restart the node if it dies. If false, the launch then fails."),
}


def _robot(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    if not given["fleet"] and not given["params"]:
        raise InputError("give fleet:=FILE or params:=FILE")
    fleet = Path(given["fleet"]) if given["fleet"] else None
    flags = {name: is_true(name, given[name]) for name in _FLAGS}
    respawn = flags.pop("respawn")
    process = robot_process(given["name"], fleet, **flags)
    extra = ["--params-file", given["params"]] if given["params"] else []
    return [node(process, extra, respawn=respawn)]


def generate_launch_description() -> LaunchDescription:
    """The entry point of `ros2 launch`."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("name", description="The robot's name and namespace."),
            DeclareLaunchArgument("fleet", default_value="", description="A fleet file."),
            DeclareLaunchArgument("params", default_value="", description="A ROS params file."),
            *(
                DeclareLaunchArgument(name, default_value=default, description=meaning)
                for name, (default, meaning) in _FLAGS.items()
            ),
            OpaqueFunction(function=_robot),
        ]
    )
