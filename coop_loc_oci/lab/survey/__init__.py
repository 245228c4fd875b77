"""Finds landmarks, beacons and the mounts of tags from a recording, and checks typed ones."""

from ._benchmark import survey_growth, surveyed_replays, surveys
from ._build import Distance
from ._picture import draw
from ._result import Survey
from ._survey import survey

__all__ = ["Distance", "Survey", "draw", "survey", "survey_growth", "surveyed_replays", "surveys"]
