"""A TF tree in bounded memory.

tf2 itself is not used because a replay has no ROS, and because it keeps every frame for ever.
"""

import bisect
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._errors import InputError
from .._linalg import Array
from ..models import Mount, angles, rotation
from ..parameters import NANO

MAX_FRAMES = 1024
_FEW, _MANY = 16, 512  # samples of a moving frame, before and after a sensor has needed it
_SPACING = NANO // 200  # between the samples kept, so that they span seconds at any rate
_LONGEST_GAP = 2 * NANO  # samples that are further apart are not interpolated


class Rigid(NamedTuple):
    """The pose of one frame in another."""

    position: Array
    attitude: Array

    @classmethod
    def of(cls, mount: Sequence[float]) -> "Rigid":
        """Make one from x, y, z and perhaps roll, pitch, yaw."""
        full = Mount(*mount)
        return cls(np.array(full[:3], float), rotation(*full[3:]))

    def then(self, inner: "Rigid") -> "Rigid":
        """Compose: the pose of a frame that has the pose ``inner`` in this one."""
        return Rigid(self.position + self.attitude @ inner.position, self.attitude @ inner.attitude)

    def inverse(self) -> "Rigid":
        """The pose of the outer frame in the inner."""
        return Rigid(-self.attitude.T @ self.position, self.attitude.T)

    def mount(self) -> Mount:
        """Convert to a `Mount`. It is rounded, or round-off would tilt a level sensor."""
        return Mount(*(round(n, 12) for n in (*self.position.tolist(), *angles(self.attitude))))


SAME = Rigid.of(())


class Unplaced(InputError):
    """TF does not say where a frame is, though a later message may."""

    def __init__(self, message: str) -> None:
        super().__init__(message, "no_transform")


class _Joint:
    """The recent poses of one frame in its parent."""

    def __init__(self, parent: str, static: bool) -> None:
        self.parent, self.static, self.needed = parent, static, False
        self.samples: deque[tuple[int, Rigid]] = deque()

    def add(self, stamp: int, pose: Rigid) -> None:
        samples = self.samples
        if self.static or (samples and stamp < samples[-1][0] - _LONGEST_GAP):
            samples.clear()
        elif samples and stamp <= samples[-1][0]:
            return
        elif len(samples) > 1 and samples[-1][0] - samples[-2][0] < _SPACING:
            samples.pop()
        samples.append((stamp, pose))
        if len(samples) > (_MANY if self.needed else _FEW):
            samples.popleft()

    def at(self, stamp: int, slack: int) -> Rigid | None:
        self.needed, samples = True, self.samples
        if self.static or 0 <= stamp - samples[-1][0] <= slack:
            return samples[-1][1]
        index = bisect.bisect_right(samples, stamp, key=lambda sample: sample[0])
        if not 0 < index < len(samples):
            return None
        (start, first), (end, last) = samples[index - 1], samples[index]
        if end - start > _LONGEST_GAP:
            return None
        share = (stamp - start) / (end - start)
        turn = Rotation.from_matrix(first.attitude.T @ last.attitude).as_rotvec()
        attitude = first.attitude @ Rotation.from_rotvec(share * turn).as_matrix()
        return Rigid(first.position + share * (last.position - first.position), attitude)


class Tree:
    """Each frame's parent, and its recent poses there."""

    def __init__(self) -> None:
        self._joints: dict[str, _Joint] = {}
        self.changes = 0  # counts whatever makes a cached mount invalid

    def __len__(self) -> int:
        return len(self._joints)

    def add(self, parent: str, child: str, stamp: int, pose: Rigid, *, static: bool) -> None:
        """Take one transform."""
        joint = self._joints.pop(child, None)  # and put back last, as the most recently heard
        if joint is None or (joint.parent, joint.static) != (parent, static):
            joint = _Joint(parent, static)
        self.changes += static or not joint.samples
        joint.add(stamp, pose)
        if len(self._joints) >= MAX_FRAMES:
            # A static frame is never sent again, so it is among the last to go.
            joints = self._joints.items()
            spare = (name for name, other in joints if not (other.static or other.needed))
            unneeded = (name for name, other in joints if not other.needed)
            del self._joints[next(spare, "") or next(unneeded, "") or next(iter(self._joints))]
        self._joints[child] = joint

    def forget_motion(self) -> None:
        """Keep only the static frames, since the clock has jumped."""
        self.changes += 1
        self._joints = {name: joint for name, joint in self._joints.items() if joint.static}

    def knows(self, frame: str) -> bool:
        """Whether any transform names this frame."""
        return frame in self._joints or any(
            joint.parent == frame for joint in self._joints.values()
        )

    def lineage(self, frame: str) -> Iterator[str]:
        """A frame, its parent, and so on up to the root."""
        passed: list[str] = []
        while frame not in passed:
            yield frame
            passed.append(frame)
            if frame not in self._joints:
                return
            frame = self._joints[frame].parent
        loop = " -> ".join(reversed([*passed[passed.index(frame) :], frame]))
        raise InputError(f"TF has a loop, {loop}; give each frame one parent", "tf_loop")

    def pose(self, frame: str, ancestor: str, stamp: int, slack: int) -> Rigid:
        """A frame's pose in one of its ancestors.

        A moving joint's last pose may be used for ``slack`` nanoseconds after its stamp.
        """
        pose = SAME
        while frame != ancestor:
            joint = self._joints[frame]
            self.changes += not joint.static
            if (step := joint.at(stamp, slack)) is None:
                age = (stamp - joint.samples[-1][0]) / NANO
                raise Unplaced(
                    f"TF has no {joint.parent} -> {frame} at the message's stamp; "
                    f"its last is {abs(age):.3f} s {'older' if age > 0 else 'newer'}"
                )
            pose, frame = step.then(pose), joint.parent
        return pose
