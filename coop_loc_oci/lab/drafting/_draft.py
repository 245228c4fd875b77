"""A commented fleet file, with a mark wherever only the user knows the value."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ..._errors import InputError
from ...sensors import NAV_SAT_FIX, ODOMETRY, TF_MESSAGE, has_fix
from ...settings import UNFILLED
from ..recordings import open_bags
from ._lines import block, comment, line, mark
from ._owners import Robot, as_name, find_robots, is_odometry, is_truth
from ._robot import RobotDraft
from ._topics import Topic, read_topics

_TAG_HELP = (
    "target is the robot or landmark that a tag is on, and target_mount is the tag's frame there:",
    "[x, y, z, roll, pitch, yaw]. apriltag_ros has z out of the tag and y up, so an upright tag",
    "has the angles 1.5708, 0, 1.5708 if it faces forward, and 1.5708, 0, -1.5708 if backward.",
)


def draft(paths: Sequence[Path]) -> str:
    """The text of a fleet file for the bags of one run."""
    found = [topic for bag in open_bags(paths) for topic in read_topics(bag)]
    topics = [topic for topic in found if topic.is_readable]
    offers = list(_offers(topic for topic in found if not topic.is_readable))
    if all(topic.kind == TF_MESSAGE for topic in topics) and not offers:
        raise InputError(f"{paths[0]}: the bag holds no odometry, pose, fix, range or IMU")
    robots, unplaced = find_robots(topics)
    drafts = [RobotDraft(robot, robots) for robot in robots]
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
        *_shared_frames(robots),
        *block("robots", (text for one in drafts for text in one.lines(unplaced, anchored))),
    ]
    return "\n".join(lines) + "\n"


def _defaults(topics: Sequence[Topic]) -> Iterator[str]:
    yield line(
        "self_calibration", True, "learn the sensors' errors, and assume noise where none is"
    )
    if any(topic.kind == TF_MESSAGE for topic in topics):
        yield line("transform_tolerance", 0.5, "seconds by which map -> odom is dated ahead")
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
        if topic.trouble:
            yield comment(f"{topic.name} was not read: {topic.trouble}")
        elif topic.paths:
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


def _shared_frames(robots: Sequence[Robot]) -> Iterator[str]:
    """Robots cannot tell their transforms apart if both the topic and the frames are the same."""
    uses: Counter[tuple[Topic, str]] = Counter()
    for robot in robots:
        moving = [one for one in robot.topics if one.kind == TF_MESSAGE and not one.is_static]
        bases = {child for one in filter(is_odometry, robot.topics) for child in one.children}
        uses.update((topic, base) for topic in moving for base in bases if len(moving) == 1)
    for (topic, base), count in uses.items():
        if count > 1:
            yield comment(f"Warning: {count} robots call their base {base} on {topic.name}, so")
            yield comment("their tags and mounts mix. Give each a TF topic or a frame prefix.")
