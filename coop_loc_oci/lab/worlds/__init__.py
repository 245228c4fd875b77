"""Scenarios and simulated sensors."""

from ._linear import Plan, first_graph, plans, sampled, starts
from ._messages import PLANAR, Event, planar_message, pose_message, range_message
from ._odometer import Odometer
from ._planar import MAX_ROBOTS, PUBLISHED, STEP_SECONDS, SimulatedSensors, World
from ._roaming import RoamingWorld
from ._scenario import MAX_DEGREE, Scenario, load_scenario, paper_grid
from ._topology import Fixed, listed, ring

__all__ = [
    "MAX_DEGREE",
    "MAX_ROBOTS",
    "PLANAR",
    "PUBLISHED",
    "STEP_SECONDS",
    "Event",
    "Fixed",
    "Odometer",
    "Plan",
    "RoamingWorld",
    "Scenario",
    "SimulatedSensors",
    "World",
    "first_graph",
    "listed",
    "load_scenario",
    "paper_grid",
    "planar_message",
    "plans",
    "pose_message",
    "range_message",
    "ring",
    "sampled",
    "starts",
]
