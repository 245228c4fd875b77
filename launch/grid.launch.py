"""A linear scenario as real nodes on simulated time. It logs its result and ends."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from coop_loc_oci.lab.fleets import confine, filter_arguments, number, options, scenario_fleet
from coop_loc_oci.ros import PACKAGE, node


def _fleet(context: LaunchContext) -> list[Action]:
    driver, *robots = scenario_fleet(
        Path(context.launch_configurations["scenario"]),
        number(context, "seed"),
        options(context),
        number(context, "robots_per_process"),
    )
    # Dozens of DDS participants on a few cores need more than launch's 5 s to leave.
    return [node(one, last=True, sigterm_timeout="30") for one in (driver, *robots)]


def generate_launch_description() -> LaunchDescription:
    """The entry point of `ros2 launch`."""
    grid = Path(get_package_share_directory(PACKAGE)) / "config" / "scenarios" / "grid36.yaml"
    return LaunchDescription(
        [
            DeclareLaunchArgument("scenario", default_value=str(grid), description="Its file."),
            DeclareLaunchArgument(
                "robots_per_process", default_value="1", description="More saves memory."
            ),
            *filter_arguments(),
            *confine(),
            OpaqueFunction(function=_fleet),
        ]
    )
