"""Bags and MRCLAM, and their replay."""

from ._bag import load_bag
from ._bag_files import Bag, bag_paths, is_recording_file, open_bags
from ._bag_writer import Recorded, write_bag
from ._compare import ReadingLog, Rows, Taken, compare
from ._example import example_run
from ._localizers import Localizers
from ._mrclam import load_mrclam
from ._neighbors import score_neighbors
from ._radio import Radio
from ._raw import Steps, raw_inputs
from ._recording import INITIAL_POSE, Channel, Recording
from ._replay import REAL_MAP, Account, Run, play, replay
from ._residuals import residuals
from ._simulated import EPOCH, simulated_recording, world_recording
from ._spread import correlation_time, long_run_ratio, robust_spread
from ._summary import FORMAT, summarize, warnings
from ._timeline import Timeline
from ._trajectory import Trajectory, score, score_published
from ._truth import Truth
from ._truth_frame import SKEWED, fit_truth_mount

__all__ = [
    "EPOCH",
    "FORMAT",
    "INITIAL_POSE",
    "REAL_MAP",
    "SKEWED",
    "Account",
    "Bag",
    "Channel",
    "Localizers",
    "Radio",
    "ReadingLog",
    "Recorded",
    "Recording",
    "Rows",
    "Run",
    "Steps",
    "Taken",
    "Timeline",
    "Trajectory",
    "Truth",
    "bag_paths",
    "compare",
    "correlation_time",
    "example_run",
    "fit_truth_mount",
    "is_recording_file",
    "load_bag",
    "load_mrclam",
    "long_run_ratio",
    "open_bags",
    "play",
    "raw_inputs",
    "replay",
    "residuals",
    "robust_spread",
    "score",
    "score_neighbors",
    "score_published",
    "simulated_recording",
    "summarize",
    "warnings",
    "world_recording",
    "write_bag",
]
