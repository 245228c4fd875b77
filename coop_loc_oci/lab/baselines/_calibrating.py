"""Gives a baseline the treatment of systematic errors that the node's own filter has."""

from collections.abc import Mapping, Sequence

from ...calibration import Calibration
from ...filter import TickInput
from ...settings import Settings
from ._team import Step, Team


class Calibrating:
    """A team with each robot's calibration before it, as far as its settings ask for one."""

    def __init__(self, team: Team, robots: Mapping[str, Settings]) -> None:
        self._team, self._robots = team, robots
        self.inputs: Mapping[str, TickInput] = {}  # what the team was last given
        calibrations = {name: Calibration(settings) for name, settings in robots.items()}
        self._stages = {name: one.new_model() for name, one in calibrations.items() if one.active}

    def step(
        self, tick: int, inputs: Mapping[str, TickInput], heard: Mapping[str, Sequence[str]]
    ) -> Step:
        """As `Team.step`. The estimates are of the poses alone."""
        stages = self._stages
        inputs = {n: stages[n].transform(tick, x) if n in stages else x for n, x in inputs.items()}
        self.inputs = inputs
        step = self._team.step(tick, inputs, heard)
        for name in stages.keys() & step.estimates.keys():
            (state, bound), robot = step.estimates[name], self._robots[name]
            layouts = {n: inputs[n].motion.layout for n in robot.neighbors if n in inputs}
            stages[name].learn(state, bound, layouts)
            size = robot.layout.size
            step.estimates[name] = state[:size], bound[:size, :size]
        return step
