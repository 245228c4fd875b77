"""What a survey found, and how that is written into the fleet file."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from ..._linalg import Array
from ._marks import Marks

FORMAT = 1
SURVEYED, CONFIRMED, WRONG, UNCHECKED, REFUSED = (
    "surveyed",
    "confirmed",
    "wrong",
    "unchecked",
    "refused",
)


@dataclass
class Landmark:
    """``place`` and ``std`` are the survey's, and are empty if it has none."""

    status: str
    place: list[float] = field(default_factory=list)
    std: list[float] = field(default_factory=list)
    typed: list[float] = field(default_factory=list)
    note: str = ""


@dataclass
class Tag:
    """A tag whose target or mount was marked. ``std`` is of the mount's x, y, z and yaw."""

    status: str
    target: str = ""
    mount: list[float] = field(default_factory=list)
    std: list[float] = field(default_factory=list)
    note: str = ""


@dataclass
class Survey:
    """The findings. ``text`` is the fleet file, and ``paths`` hold x, y, z and yaw at each knot."""

    recording: str
    frame: str = ""
    scale_std: float | None = None
    landmarks: dict[str, Landmark] = field(default_factory=dict)
    tags: dict[str, Tag] = field(default_factory=dict)
    swapped: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    text: str = ""
    paths: dict[str, Array] = field(default_factory=dict)

    @property
    def summary(self) -> dict[str, Any]:
        """All but the file and the paths, for JSON."""
        found = {key: one for key, one in asdict(self).items() if key not in ("text", "paths")}
        return {"format": FORMAT, **found}

    def fill_in(self, marks: Marks, new: dict[str, str]) -> None:
        """Set ``text``. ``new`` gives the tag of each landmark that the file does not have yet."""
        for name, one in self.landmarks.items():
            key = f"landmarks.{name}"
            if one.status == SURVEYED:
                beside = f"tags.{new[name]}.target" if name in new else key
                marks.place(name, beside, listed(one.place), listed(one.std), "surveyed")
            elif one.status in (WRONG, REFUSED):
                marks.remark(key, f"survey: {one.note}")
        for label, tag in self.tags.items():
            target, mount = f"tags.{label}.target", f"tags.{label}.target_mount"
            if tag.target:
                marks.put(target, json.dumps(tag.target), "surveyed")
            if tag.mount:
                note = f"; x, y, z, yaw are good to {listed(tag.std)}" if tag.std else ""
                marks.put(mount, listed(tag.mount), f"surveyed{note}")
            elif tag.note:
                marks.remark(mount if tag.target else target, f"survey: {tag.note}")
        self.text = marks.text()


def listed(numbers: Iterable[float]) -> str:
    """Numbers as a YAML list, to a tenth of a millimetre."""
    return f"[{', '.join(repr(round(number, 4) + 0.0) for number in numbers)}]"
