"""Small simulated drives for surveys, as recordings with no bag."""

import json
import math
from dataclasses import dataclass, field

import numpy as np
from support import EPOCH, NANO, distance, odom, pose, sighting

from coop_loc_oci.lab.recordings import Recording
from coop_loc_oci.lab.survey import Distance, survey
from coop_loc_oci.lab.survey._rigid import rigid_fit
from coop_loc_oci.lab.worlds import Event
from coop_loc_oci.models import ORIGIN, between, compose
from coop_loc_oci.settings import load_fleet

STEP = 0.25
ROOM = {"a": (-3.0, -2.5, 0.0), "b": (3.5, -2.0, 0.0), "c": (3.0, 3.0, 0.0), "d": (-2.5, 2.5, 0.0)}


def loops(size=2.0, centre=(0.0, 0.0), lap=40.0, phase=0.0, climb=0.0):
    """A figure of eight, which turns both ways."""

    def at(t):
        a = phase + math.tau * t / lap
        x, y = size * math.sin(a), 0.7 * size * math.sin(2 * a)
        yaw = math.atan2(1.4 * math.cos(2 * a), math.cos(a))
        return centre[0] + x, centre[1] + y, climb * (1 - math.cos(2.7 * a)), yaw

    return at


def straight(speed=0.1, start=-3.0):
    return lambda t: (start + speed * t, 0.0, 0.0, 0.0)


@dataclass
class Drive:
    """Robots that range or sight landmarks and each other, with errors of scale and bias."""

    places: dict = field(default_factory=lambda: ROOM)
    robots: dict = field(default_factory=lambda: {"r1": loops()})
    sensor: str = "range"
    model: str = "planar"
    seconds: float = 60.0
    reach: float = 100.0
    noise: float = 0.05
    lasting: float = 0.0  # the deviation of an error that lasts for some seconds
    wrong_ids: float = 0.0
    turn_scale: float = 1.03
    fixes: bool = False
    typed: dict = field(default_factory=dict)
    extra: dict = field(default_factory=dict)
    visible: object = lambda robot, target, t: True
    seed: int = 0

    def text(self):
        defaults = {"self_calibration": True, "model": self.model, **self.extra}
        defaults["landmarks"] = {n: self.typed.get(n, "FILL_IN") for n in self.places}
        if self.sensor == "bearing":
            defaults["relative_pose_model"] = "bearing"
        robots = {name: {"parameters": {}} for name in self.robots}
        for name in self.robots if self.sensor == "range" else ():
            ends = [*self.places, *(other for other in self.robots if other > name)]
            robots[name]["parameters"]["ranges"] = {n: {"topic": n, "target": n} for n in ends}
        return json.dumps({"format": 1, "defaults": defaults, "robots": robots}, indent=1)

    def events(self):
        rng = np.random.default_rng(self.seed)
        streams = [event for name in self.robots for event in self._robot(name, rng)]
        return iter(sorted(streams, key=lambda event: event.time))

    def _robot(self, name, rng):
        at, counted, errors = self.robots[name], ORIGIN, {}
        wheels, scale, bias = 1 + 0.03 * rng.normal(), 1 + 0.02 * rng.normal(), 0.1 * rng.normal()
        for t in np.arange(0.0, self.seconds, STEP).tolist():
            stamp, here = EPOCH + round(t * NANO), at(t)
            x, y, z, turn = between(at(max(t - STEP, 0.0)), here)
            slip = (0.02 * math.hypot(x, y) ** 0.5 * rng.normal(size=3)).tolist()
            step = wheels * x + slip[0], y, z + 0.2 * slip[2], self.turn_scale * turn + slip[1]
            counted = compose(counted, step)
            if self.model in ("planar", "spatial"):
                yield Event(stamp, name, "odom", odom(stamp, *counted[:2], counted[3], counted[2]))
            if self.fixes and t % 1 == 0:
                x, y = here[:2] + 0.05 * rng.normal(size=2)
                spread = np.diag([0.05**2, 0.05**2, -1, -1, -1, -1]).ravel()
                yield Event(stamp, name, "absolute_pose", pose(stamp, x, y, 0.0, spread))
            targets = {n: (*place, 0.0) for n, place in self.places.items()}
            targets |= {n: other(t) for n, other in self.robots.items() if n > name}
            for target, place in targets.items():
                seen = np.array(between(here, place)[:3])
                fresh = self.lasting * rng.normal(size=3)
                errors[target] = 0.95 * errors.get(target, fresh) + math.sqrt(1 - 0.95**2) * fresh
                error = errors[target] + self.noise * rng.normal(size=3)
                if np.linalg.norm(seen) > self.reach or not self.visible(name, target, t):
                    continue
                if rng.random() < self.wrong_ids:
                    target = str(rng.choice(list(self.places)))
                if self.sensor == "range":
                    value = scale * np.linalg.norm(seen) + bias + error[0]
                    yield Event(stamp, name, f"ranges.{target}", distance(stamp, float(value)))
                else:
                    x, y, z = scale * seen + error
                    spread = np.diag([0, 0, 0, -1, -1, -1]).ravel()
                    message = sighting(stamp, target, x, y, 0.0, spread, z=z)
                    yield Event(stamp, name, "relative_pose", message)

    def load(self, fleet):
        robots = {name: robot.settings for name, robot in load_fleet(fleet).items()}
        return Recording(
            "drive", robots, EPOCH, EPOCH + round(self.seconds * NANO), self.events, {}
        )

    def tape(self, first, second):
        return Distance(first, second, math.dist(self.places[first], self.places[second]))

    def survey(self, folder, *tapes):
        (folder / "draft.yaml").write_text(self.text())
        tapes = [one if isinstance(one, Distance) else self.tape(*one) for one in tapes]
        return survey(self.load, folder / "draft.yaml", tapes)

    def errors(self, result, aligned=True):
        """Each placed landmark's error after a rigid fit, and its largest deviation."""
        found = {n: one for n, one in result.landmarks.items() if one.place}
        axes = 3 if self.model == "spatial" or self.extra.get("dimensions") == 3 else 2
        ours = np.array([(*one.place[:axes], 0.0)[:3] for one in found.values()])
        true = np.array([(*self.places[name][:axes], 0.0)[:3] for name in found])
        if aligned and self.model in ("planar", "spatial"):
            ours = rigid_fit(ours, true, 2)(ours)
        elif aligned:
            ours = rigid_fit(ours, true, axes, mirror=None)(ours)
        stds = np.array([max(one.std[:axes]) for one in found.values()])
        return np.linalg.norm(ours - true, axis=1), stds
