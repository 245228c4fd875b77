"""The programs: `coop-loc`, and the two nodes that `ros2 run` starts."""

from ._programs import bare_node as bare_node, fleet_simulator, localizer, main

__all__ = ["fleet_simulator", "localizer", "main"]
