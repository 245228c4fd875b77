"""How a real robot, set up by `coop-loc init` alone, rides out gaps in its GNSS."""

import bisect
import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...parameters import NANO
from ...sensors import east_north_up, stamp_of
from ..drafting import draft
from ..recordings import Recording, load_bag, play
from ._recordings import _data

_FIRST, _GAP, _CYCLE = 60 * NANO, 30 * NANO, 60 * NANO


def gnss_gaps(_effort: Any) -> Iterator[dict[str, Any]]:
    """husky_gnss at the ends of 30 s gaps in its fixes, against the last fix withheld"""
    bag = _data() / "husky_gnss"
    with tempfile.TemporaryDirectory() as folder:
        (fleet := Path(folder, "fleet.yaml")).write_text(draft([bag]), "utf-8")
        recording = load_bag(bag, fleet)
    for use_imu in (True, False):
        errors, sigmas = zip(*_ends(recording.overridden(use_imu=use_imu)), strict=True)
        yield {
            "IMU": "with" if use_imu else "without",
            "errors (m)": " ".join(f"{error:.1f}" for error in errors),
            "stated sigmas (m)": " ".join(f"{sigma:.1f}" for sigma in sigmas),
            "RMS error (m)": math.hypot(*errors) / math.sqrt(len(errors)),
            "RMS sigma (m)": math.hypot(*sigmas) / math.sqrt(len(sigmas)),
        }


def _ends(recording: Recording) -> Iterator[tuple[float, float]]:
    """For each gap, the error at its end and the root of the stated position variance."""
    ((name, settings),) = recording.robots.items()
    inputs, kept, withheld = settings.inputs(), [], {}
    for event in recording.events():
        gap, into = divmod(event.time - recording.start - _FIRST, _CYCLE)
        if event.key == "fix" and gap >= 0 and into < _GAP:
            if into > _GAP - NANO:
                withheld[gap] = event.message
        elif event.key in inputs:
            kept.append(event)
    path = play(replace(recording, events=lambda: iter(kept))).paths[name]
    for fix in withheld.values():
        tick = bisect.bisect_right(path.stamps, stamp_of(fix)) - 1
        place = east_north_up((fix.latitude, fix.longitude, fix.altitude), settings.datum)
        variance = path.covariances[tick][:2, :2].trace()
        yield math.dist(path.poses[tick][:2], place[:2]), math.sqrt(variance)
