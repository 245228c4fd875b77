"""What a fleet file asks of a survey, and the readings that can answer it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._errors import InputError
from ...models import Mount, Range
from ...settings import Settings
from .. import Progress
from ..recordings import Recording
from . import _tags
from ._gather import Detection, Gathered, Observation, gather
from ._typed import Typed

_LEAST_READINGS, _LEAST_SECONDS = 3, 1.0
_ORIGIN: tuple[float, ...] = 0.0, 0.0, 0.0, 0.0


@dataclass
class Request:
    """The landmarks to place, the tags whose target or mount is open, and the typed places."""

    wanted: list[str]
    targets: dict[str, str]  # of every tag, by label; empty while it is not known
    open_mounts: list[str]
    typed: dict[str, Typed]
    new: dict[str, str] = field(default_factory=dict)  # the labels of tags that became landmarks
    angles: dict[str, Mount] = field(default_factory=dict)  # of the open mounts
    # The typed yaw of the landmark that each of these tags defines. The tag's own is fitted.
    typed_yaws: dict[str, float] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)  # why, by the name of the parameter

    @classmethod
    def of(
        cls,
        robots: Mapping[str, Settings],
        landmarks: Sequence[str],
        targets: Sequence[str],
        mounts: Sequence[str],
    ) -> "Request":
        """From the robots' settings, and the marks of their file."""
        typed, carriers = {}, {}
        frames: dict[str, str] = {}
        for settings in robots.values():
            if settings.layout.positions < 2:
                raise InputError(f"{settings.name} has one dimension, and a survey needs two")
            for name, place in settings.landmarks.items():
                std = (*settings.std_of_landmark(name), 0.0)[: max(len(place), 3)]
                typed[name] = Typed(np.array((*place, 0, 0)[:4]), np.array((*std, math.inf)[:4]))
            for label, tag in settings.tags.items():
                carriers[label] = "" if label in targets else tag.target
                if frames.setdefault(label, own := tag.frame or tag.id) != own:
                    raise InputError(
                        f"tags.{label} is {frames[label]} on one robot and {own} on another; "
                        "a survey needs one label for each tag"
                    )
        typed = {name: one for name, one in typed.items() if name not in landmarks}
        return cls([*dict.fromkeys(landmarks)], carriers, [*dict.fromkeys(mounts)], typed)

    def tags_on(self, target: str) -> list[str]:
        """The labels of the tags on a robot or a landmark."""
        return [label for label, one in self.targets.items() if one == target]

    def defines(self, label: str) -> bool:
        """Whether a tag is its landmark's origin, since nothing else says where that is."""
        target = self.targets[label]
        others = self.tags_on(target)
        is_landmark = target in self.typed or target in self.wanted
        return is_landmark and label == others[0] and {*others} <= {*self.open_mounts}

    def gather(self, recording: Recording, progress: Progress) -> Gathered:
        """Read the recording. With tags, a first pass tells what they are on, and which way up."""
        if not self.targets:
            return gather(self._reading(recording, {}), progress)
        first = gather(recording, lambda made, total: progress(made, 2 * total), tags_only=True)
        for label in self.targets:
            self._settle(label, first)
        reading = self._reading(recording, first.detections)
        found = gather(reading, lambda made, total: progress(made + total, 2 * total))
        return replace(found, detections=first.detections)

    def _settle(self, label: str, found: Gathered) -> None:
        detections = found.detections.get(label, [])
        if label in self.open_mounts and detections:
            self.angles[label] = _tags.upright(detections)
        if target := self.targets[label]:
            place, std = self.typed.get(target, Typed(np.zeros(4), np.full(4, math.inf)))
            if self.defines(label) and math.isfinite(std[3]):
                self.typed_yaws[label] = float(place[3])
                self.typed[target] = Typed(place, np.r_[std[:3], math.inf])
            return
        key = f"tags.{label}.target"
        if why := _too_brief([one.time for one in detections]):
            self.refused[key] = why
        elif (carrier := _tags.carrier(detections, found.odometry)) is None:
            self.refused[key] = (
                "the drive does not tell whether it is fixed, or on which robot: type its target, "
                "or move each robot in its own way while the tag is seen"
            )
        elif carrier == _tags.FIXED:
            name = label
            while name in self.typed or name in self.wanted or name in found.robots:
                name += "_"
            self.targets[label], self.new[name] = name, label
            self.wanted.append(name)
        else:
            self.targets[label] = carrier

    def _reading(self, recording: Recording, seen: Mapping[str, list[Detection]]) -> Recording:
        """With every landmark at the origin, and the tags as far as they are known.

        A landmark has a height and a yaw only if its tags can give a heading. Without one, the
        node would check a tag against that height.
        """
        robots = {}
        for name, settings in recording.robots.items():
            tags, landmarks = {}, dict.fromkeys(settings.landmarks, _ORIGIN)
            for label, tag in settings.tags.items():
                target, detections = self.targets[label] or f"tags.{label}", seen.get(label, [])
                mount = self.angles.get(label, Mount(*tag.target_mount))
                if target not in recording.robots:
                    size = 4 if _tags.gives_heading(detections, mount) else 2
                    landmarks[target] = landmarks.get(target, _ORIGIN)[:size]
                elif label in self.angles and settings.layout.positions == 2:
                    mount = mount._replace(z=_tags.height(detections))
                tags[label] = replace(tag, target=target, target_mount=tuple(mount))
            robots[name] = replace(settings, tags=tags, landmarks=landmarks, landmark_std={})
        return replace(recording, robots=robots)

    def usable(self, gathered: Gathered) -> list[Observation]:
        """The readings of one connected group, less those of landmarks that were barely seen."""
        times, usable = (
            defaultdict(list),
            [o for o in gathered.observations if _placed(o, gathered)],
        )
        for one in usable:
            times[one.target].append(one.time)
        kept = {"", *gathered.robots}
        for name in *self.wanted, *self.typed:
            if why := _too_brief(times[name]):
                self.refused[f"landmarks.{name}"] = why
            else:
                kept.add(name)
        usable = [one for one in usable if one.target in kept]
        links = {(one.robot, one.target) for one in usable}
        groups = _groups([*sorted(links), *(("", name) for name in self.typed if name in kept)])
        main = max(groups, key=lambda g: ("" in g, len(g - {*gathered.robots})), default=set())
        for group in groups:
            for name in group & {*self.wanted} if group is not main else ():
                theirs, ours = (", ".join(sorted(g & {*gathered.robots})) for g in (group, main))
                self.refused[f"landmarks.{name}"] = (
                    f"it was seen by {theirs}, and no reading joins that to {ours}: let the two "
                    "groups see each other while they move, or two of the same landmarks"
                )
        return [one for one in usable if one.robot in main]

    def heights(self, gathered: Gathered) -> dict[str, float]:
        """The landmarks' heights that need no fit: those of tags, and those that are typed."""
        ranged = {o.target for o in gathered.observations if isinstance(o.reading.model, Range)}
        heights = {name: float(one.place[2]) for name, one in self.typed.items()}
        for settings in gathered.robots.values():
            for label, tag in settings.tags.items():
                seen, kept = gathered.detections.get(label), tag.target in ranged & {*self.typed}
                if seen and not kept and (label not in self.open_mounts or self.defines(label)):
                    heights[tag.target] = _tags.height(seen) - Mount(*tag.target_mount).z
        return heights


def _placed(one: Observation, gathered: Gathered) -> bool:
    """Whether the odometry of the robots of a reading covers its time, if they need any."""
    for name in {one.robot, one.target} & gathered.robots.keys():
        path = gathered.odometry.get(name)
        if gathered.robots[name].layout.yaw and not (
            path and path.times[0] <= one.time <= path.times[-1]
        ):
            return False
    return True


def _too_brief(times: Sequence[float]) -> str:
    if len(times) >= _LEAST_READINGS and max(times) - min(times) >= _LEAST_SECONDS:
        return ""
    seen = {0: "never seen", 1: "seen only once"}.get(len(times), "seen only for a moment")
    return f"it was {seen}: drive by it slowly, from two sides"


def _groups(links: Iterable[tuple[str, str]]) -> list[set[str]]:
    groups: list[set[str]] = []
    for link in links:
        joined = [group for group in groups if not group.isdisjoint(link)]
        groups = [group for group in groups if group.isdisjoint(link)] + [set(link).union(*joined)]
    return groups
