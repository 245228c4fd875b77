"""Finds where the truth's frame is on each base, so that no sensor is blamed for that."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..recordings import (
    SKEWED,
    Recording,
    Steps,
    Taken,
    Truth,
    compare,
    fit_truth_mount,
    long_run_ratio,
)
from ._document import Document
from ._findings import Findings
from ._readings import fit_readings

_NEGLIGIBLE = 0.01  # metres
_SIGNIFICANT = 3.0  # deviations


@dataclass
class Mounts:
    """By robot, the mounts that were found, and how far (m) each truth may yet be ahead."""

    found: dict[str, tuple[float, ...]] = field(default_factory=dict)
    doubts: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def write(self, document: Document) -> None:
        """Set each `truth_mount`."""
        for name, mount in self.found.items():
            document.put(("robots", name, "truth_mount"), str(list(mount)))

    def erase(self, document: Document) -> None:
        """Undo `write`. A mount belongs to one recording, and the fleet file serves others too."""
        for name in self.found:
            document.remove(("robots", name, "truth_mount"))


def fit_mounts(
    recording: Recording, odometry: Mapping[str, Steps], taken: Sequence[Taken]
) -> Mounts:
    """Fit each mount that is not given. One is taken only if the readings confirm it.

    Odometry alone cannot tell a mount from wheels that skid about another point than the base.
    """
    mounts, truth = Mounts(), dict(recording.truth)
    for name, own in recording.truth.items():
        if own.is_mounted or name not in odometry:
            continue
        mount, mounts.doubts[name], skew = fit_truth_mount(odometry[name], own)
        if skew:
            mounts.notes.append(f"Warning: {SKEWED.format(name, skew)}")
        if not mount:
            continue
        involved = [one for one in taken if name in (one.robot, *one.reading.targets)]
        moved = truth | {name: own.at_base(mount)}
        if involved and _readings_confirm(recording, involved, truth, moved):
            truth, mounts.found[name] = moved, mount
            mounts.notes.append(
                f"{name}'s truth is not of its base, which was allowed for. To score a replay by "
                f"it, set `truth_mount: {list(mount)}` beside `truth`."
            )
        else:
            mounts.doubts[name] = math.hypot(mounts.doubts[name], mount[0])
            mounts.notes.append(
                f"Odometry puts {name}'s truth at {list(mount)} on its base, but the readings do "
                "not confirm it. Measure truth_mount, and the mounts of the sensors."
            )
    return mounts


def _readings_confirm(
    recording: Recording,
    taken: Sequence[Taken],
    truth: Mapping[str, Truth],
    moved: Mapping[str, Truth],
) -> bool:
    """Whether Cauchy's loss is clearly lower with the moved truth, or does not depend on that."""
    layouts = {name: settings.layout for name, settings in recording.robots.items()}
    before, after = (compare(taken, poses, layouts, rates=False) for poses in (truth, moved))
    if before is None or after is None or len(before.error) != len(after.error):
        return False
    if np.array_equal(before.error, after.error):
        return True
    gains = np.log((before.stated**2 + before.error**2) / (after.stated**2 + after.error**2))
    shared = long_run_ratio(gains - gains.mean(), before.seconds, before.stream)[0]
    return bool(gains.mean() > _SIGNIFICANT * gains.std() * math.sqrt(shared / len(gains)))


def allow_for_mounts(
    recording: Recording, taken: Sequence[Taken], doubts: Mapping[str, float], findings: Findings
) -> None:
    """Widen each fitted error by as much as it would change if the truth were further ahead.

    At a steady speed, a truth that is ahead of the base looks just like readings that are late.
    """
    moved = {
        name: recording.truth[name].at_base((doubt, 0.0, 0.0))
        for name, doubt in doubts.items()
        if doubt > _NEGLIGIBLE
    }
    if not moved:
        return
    other = Findings()
    fit_readings(replace(recording, truth={**recording.truth, **moved}), taken, other)
    for key in other.errors.keys() & findings.errors.keys():
        fitted = findings.errors[key]
        std = math.hypot(fitted.std, other.errors[key].value - fitted.value)
        findings.errors[key] = fitted._replace(std=min(std, fitted.prior_std))
