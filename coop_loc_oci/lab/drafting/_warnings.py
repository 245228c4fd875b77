"""What the user of a draft must be told: the topics that it leaves out, and frames that clash."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from ...sensors import PX4_ODOMETRY
from ._lines import printable
from ._robot import RobotDraft
from ._topics import Topic

_REMEDY = "so their tags, mounts and poses mix. Give each robot a TF topic or a frame prefix."


def unused_topics(reasons: Mapping[Topic, str], used: Collection[str]) -> Iterator[str]:
    """A line for each reason, with its topics. Another bag of the run may hold a ``used`` name."""
    by_reason: dict[str, dict[str, str]] = defaultdict(dict)
    for topic, reason in reasons.items():
        if topic.name not in used:
            by_reason[reason][topic.name] = topic.kind.rpartition("/")[2]
    for reason, kinds in by_reason.items():
        names = ", ".join(f"{name} ({kind})" for name, kind in kinds.items())
        yield printable(f"Not used, as {reason}: {names}")


def shared_frames(drafts: Sequence[RobotDraft]) -> Iterator[str]:
    """Name the frames that several robots have under one name, on a TF topic that they share."""
    readers: dict[Topic, list[RobotDraft]] = defaultdict(list)
    for key in "tf", "tf_static":
        for draft in drafts:
            if key in draft.inputs:
                readers[draft.inputs[key]].append(draft)
    told: set[str] = set()
    for topic, sharing in readers.items():
        for frame, text in _clashes(topic, sharing) if len(sharing) > 1 else ():
            if frame not in told:
                told.add(frame)
                yield printable(f"Warning: {text}, {_REMEDY}")


def _clashes(topic: Topic, drafts: Sequence[RobotDraft]) -> Iterator[tuple[str, str]]:
    """Each frame that stands for several things, and how that shows."""
    on_tf, owners = {frame for joint in topic.joints for frame in joint}, defaultdict(list)
    for draft in drafts:
        if odometry := draft.inputs.get("odom"):
            frames = [("base", child) for child in odometry.children]
            frames += [("odometry frame", odometry.frame)] * (odometry.frame not in ("", "map"))
            for role, frame in frames:
                if odometry.kind != PX4_ODOMETRY or frame in on_tf:  # else the node adds a prefix
                    owners[role, frame].append(draft.name)
    for (role, frame), names in owners.items():
        if len(names) > 1:
            who = ", ".join(names)
            yield frame, f"{len(names)} robots call their {role} {frame} on {topic.name} ({who})"
    parents, tags = defaultdict(list), topic.tags()
    for parent, child in topic.joints:
        parents[child].append(parent)
    for frame, above in parents.items():
        if len(above) > 1 and frame not in tags:
            yield frame, f"the frame {frame} hangs from {' and '.join(above)} on {topic.name}"
