"""Simulated fleets as ROS nodes. Names load on first use, since many need rclpy."""

from typing import TYPE_CHECKING

from ..._doors import lazy

if TYPE_CHECKING:
    from ._fleets import (
        fleet as fleet,
        planar_demo as planar_demo,
        replay_through_nodes as replay_through_nodes,
        scenario_demo as scenario_demo,
    )
    from ._launch import (
        confine as confine,
        filter_arguments as filter_arguments,
        number as number,
        options as options,
    )
    from ._plans import planar_fleet as planar_fleet, scenario_fleet as scenario_fleet
    from ._router import LocalRouter as LocalRouter
    from ._simulator import run_simulator as run_simulator
else:
    __getattr__ = lazy(
        __name__,
        {
            "_fleets": ["fleet", "planar_demo", "replay_through_nodes", "scenario_demo"],
            "_launch": ["confine", "filter_arguments", "number", "options"],
            "_plans": ["planar_fleet", "scenario_fleet"],
            "_simulator": ["run_simulator"],
            "_router": ["LocalRouter"],
        },
    )
