"""A simulated fleet of planar robots: the simulator, and one localizer for each robot."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from coop_loc_oci.lab.fleets import confine, filter_arguments, number, options, planar_fleet
from coop_loc_oci.lab.worlds import World
from coop_loc_oci.ros import PACKAGE, is_true, node


def _fleet(context: LaunchContext) -> list[Action]:
    world = World(number(context, "robots"), number(context, "seed"), flawed=True)
    given = context.launch_configurations
    flags = {name: is_true(name, given[name]) for name in ("fixes", "start_anywhere")}
    return [node(process) for process in planar_fleet(world, options(context), **flags)]


def generate_launch_description() -> LaunchDescription:
    """The entry point of `ros2 launch`."""
    view = Path(get_package_share_directory(PACKAGE)) / "config" / "fleet.rviz"
    return LaunchDescription(
        [
            DeclareLaunchArgument("robots", default_value="6", description="How many robots."),
            DeclareLaunchArgument("rviz", default_value="false", description="Also start RViz."),
            DeclareLaunchArgument(
                "fixes", default_value="true", description="Give every fifth robot fixes."
            ),
            DeclareLaunchArgument(
                "start_anywhere", default_value="false", description="Give no robot a first pose."
            ),
            *filter_arguments(),
            *confine(),
            OpaqueFunction(function=_fleet),
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["-d", str(view)],
                condition=IfCondition(LaunchConfiguration("rviz")),
            ),
        ]
    )
