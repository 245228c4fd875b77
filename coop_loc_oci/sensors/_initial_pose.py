"""The pose that a user gives a robot, as from RViz."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..models import angles
from ..parameters import CommonParameters, Numbers
from ._checks import pose_of
from ._covariance import pose_covariance, without_round_off
from ._frames import check_map_frame
from ._source import POSE_WITH_COVARIANCE, Input


class InitialPoseInput(Input):
    """The topic `initialpose`. It restarts the filter, and so is no source of readings."""

    types = (POSE_WITH_COVARIANCE,)
    latches = True

    def __init__(self) -> None:
        super().__init__("initialpose", "initialpose")


def read_initial_pose(message: Any, robot: CommonParameters, std: Numbers) -> tuple[Array, Array]:
    """The pose entries of a state, and their covariance. ``std`` serves for zero variances."""
    axes = list(robot.layout.axes)
    check_map_frame(message, robot)
    position, attitude = pose_of(message.pose.pose, flat=robot.layout.positions < 3)
    fallback = robot.layout.pose(np.array(std)) if std else ()
    stated = without_round_off(message.pose.covariance, 6, position)
    covariance, measured, _ = pose_covariance(stated, fallback, axes)
    if measured != axes:
        raise InputError("an axis has no variance; set it or initial_std", "zero_covariance")
    return np.array([*position, angles(attitude)[2]])[axes], covariance[axes][:, axes]
