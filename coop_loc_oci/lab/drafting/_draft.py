"""A commented fleet file, with a mark wherever only the user knows the value."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._errors import InputError
from ...sensors import NAV_SAT_FIX, ODOMETRY, TF_MESSAGE, has_fix
from ...settings import UNFILLED
from ..recordings import open_bags
from ._lines import block, comment, line, mark
from ._owners import Robot, as_name, find_robots, is_truth, why_unusable
from ._robot import RobotDraft
from ._topics import Topic, read_topics
from ._warnings import shared_frames, unused_topics

_TAG_HELP = (
    "target is the robot or landmark that a tag is on, and target_mount is the tag's frame there:",
    "[x, y, z, roll, pitch, yaw]. apriltag_ros has z out of the tag and y up, so an upright tag",
    "has the angles 1.5708, 0, 1.5708 if it faces forward, and 1.5708, 0, -1.5708 if backward.",
)
# Seconds, as in config/nav2.yaml. Nav2's controllers end a goal after 0.1 s with no transform.
_TRANSFORM_TOLERANCE = 0.5


class Draft(NamedTuple):
    """A fleet file's text, and what its user should be told."""

    text: str
    warnings: list[str]


def draft(paths: Sequence[Path]) -> str:
    """The text of a fleet file for the bags of one run."""
    return draft_with_warnings(paths).text


def draft_with_warnings(paths: Sequence[Path]) -> Draft:
    """Draft a fleet file. The warnings are also in it, as comments."""
    found = [topic for bag in open_bags(paths) for topic in read_topics(bag)]
    unused = {topic: reason for topic in found if (reason := why_unusable(topic))}
    topics = [topic for topic in found if topic not in unused]
    offers = list(_offers(topic for topic in found if not topic.is_readable))
    if all(topic.kind == TF_MESSAGE for topic in topics) and not offers:
        problem = f"{paths[0]}: the bag holds no odometry, pose, fix, range or IMU"
        raise InputError("\n".join([problem, *unused_topics(unused, ())]))
    robots, unplaced = find_robots(topics)
    drafts = [RobotDraft(robot, robots) for robot in robots]
    unused |= dict.fromkeys(unplaced, "its name does not tell whose it is")
    for one in drafts:  # a topic that robots share is unused only if none takes it
        others = (other for other in drafts if other.name != one.name)
        taken = [topic for other in others for topic in other.inputs.values()]
        unused |= {topic: reason for topic, reason in one.unused.items() if topic not in taken}
    used = {topic.name for robot in robots for topic in robot.topics if topic not in unused}
    warnings = [*unused_topics(unused, used), *shared_frames(drafts)]
    tags = sum((Counter(topic.tags()) for topic in topics), Counter[str]())
    landmarks = sorted({*_landmarks(topics, robots)}.union(*(one.beacons for one in drafts)))
    has_tags = bool(tags) or any(one.has_markers for one in drafts)
    anchored = has_tags or bool(landmarks) or any(one.has_fixes for one in drafts)
    lines = [
        comment(f"Drafted by `coop-loc init` from {', '.join(path.name for path in paths)}."),
        comment(f"`coop-loc survey` fills in each {UNFILLED} under landmarks and tags."),
        comment("Replace any other, or delete its entry. See docs/parameters.md for the rest."),
        line("format", 1),
        "",
        *block("defaults", [*_defaults(topics), *_map(landmarks, has_tags, _tags(tags, robots))]),
        "",
        *offers,
        *_unplaced(unplaced),
        *(comment(part) for text in warnings for part in _wrapped(text)),
        *block("robots", (text for one in drafts for text in one.lines(unplaced, anchored))),
    ]
    return Draft("\n".join(lines) + "\n", warnings)


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, 100, subsequent_indent="  ", break_long_words=False)


def _defaults(topics: Sequence[Topic]) -> Iterator[str]:
    yield line(
        "self_calibration", True, "learn the sensors' errors, and assume noise where none is"
    )
    if any(topic.kind == TF_MESSAGE for topic in topics):
        why = "date map -> odom ahead (s), or a late tick ends Nav2's goal; see docs/nav2.md"
        yield line("transform_tolerance", _TRANSFORM_TOLERANCE, why)
    if any(parent == "map" for topic in topics for parent, _ in topic.joints):
        yield comment("Another node published map -> odom. Stop that, or set publish_tf: false.")
    if datum := next(_fixes(topics), None):
        yield line("datum", datum, "the map's origin; this is the first fix")
        if any(map(is_truth, topics)):
            yield comment("To score against the truth, make that the origin of the truth.")


def _map(landmarks: Sequence[str], has_tags: bool, tags: Iterable[str]) -> Iterator[str]:
    yield from block("landmarks", (mark(name, "[x, y, z] in the map") for name in landmarks))
    yield from map(comment, _TAG_HELP if has_tags else ())
    yield from block("tags", tags)


def _offers(topics: Iterable[Topic]) -> Iterator[str]:
    """What to do about topics that no recipe reads."""
    for topic in topics:
        if topic.paths:
            row = {"topic": topic.name, "type": topic.kind, **topic.paths}
            yield comment(f"{topic.name} may hold ranges or tags. If so, add this to its robot's")
            yield comment("parameters, and a row for each ID, as in docs/drivers.md:")
            yield comment(f"  {line('drivers', {'own': row})}")


def _fixes(topics: Sequence[Topic]) -> Iterator[list[float]]:
    for fix in (one for topic in topics if topic.kind == NAV_SAT_FIX for one in topic.samples):
        if has_fix(fix) and 0.0 < abs(fix.latitude) + abs(fix.longitude) < 450.0:
            altitude = fix.altitude if math.isfinite(fix.altitude) else 0.0
            yield [round(fix.latitude, 7), round(fix.longitude, 7), round(altitude, 2)]


def _landmarks(topics: Sequence[Topic], robots: Sequence[Robot]) -> list[str]:
    """What `relative_pose` messages name, other than robots."""
    names = {robot.name for robot in robots}
    sighted = (t for t in topics if t.kind == ODOMETRY and t.name.endswith("relative_pose"))
    children = {child for topic in sighted for child in topic.children}
    return sorted(one for one in children if not names & {one, one.rpartition("/")[0]})


def _tags(tags: Counter[str], robots: Sequence[Robot]) -> Iterator[str]:
    frames: Counter[str] = Counter()
    for frame, count in tags.items():
        prefix, _, rest = frame.rpartition("/")
        frames[rest if any(prefix == robot.name for robot in robots) else frame] += count
    labels: set[str] = set()
    for frame, count in sorted(frames.items()):
        label = as_name(frame).replace("/", "_")
        while label in labels:
            label += "_"
        labels.add(label)
        row = {"frame": frame, "target": UNFILLED, "target_mount": UNFILLED}
        yield line(label, row, f"seen {count} times")


def _unplaced(topics: Sequence[Topic]) -> Iterator[str]:
    if topics:
        yield comment(
            "These could be any robot's, so none uses them yet. A range, for example, goes"
        )
        yield comment(
            "under a robot's parameters as `ranges: {LABEL: {topic: TOPIC, target: NAME}}`."
        )
    yield from (comment(f"  {topic.name}  ({topic})") for topic in topics)
