"""The recording that a command line names."""

from argparse import Namespace

from .._errors import InputError
from ..lab.recordings import Recording, bag_paths, load_bag, load_mrclam


def load_recording(arguments: Namespace) -> Recording:
    """Read the arguments ``recording``, ``fleet`` and ``landmark_robots``."""
    paths = arguments.recording
    for path in paths:
        if bag_paths(path):
            continue
        if not any(path.glob("*.dat")):
            raise InputError(
                f"{path}: neither a bag (no .db3, .mcap or .bag file) nor MRCLAM (no .dat files)"
            )
        if len(paths) > 1:
            raise InputError(f"{path}: a MRCLAM folder is a whole recording, so give it alone")
        return load_mrclam(path, arguments.landmark_robots, arguments.fleet)
    if arguments.fleet is None:
        raise InputError(f"{paths[0]}: a bag needs --fleet FILE, which says what its topics are")
    if arguments.landmark_robots is not None:
        raise InputError("--landmark-robots is for MRCLAM; a bag's landmarks are in its fleet file")
    return load_bag(paths, arguments.fleet)
