"""Convert the odometry of another frame of the robot into that of its base."""

from types import SimpleNamespace as Fields
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from .._errors import InputError
from .._linalg import Array
from ..models import Mount
from ._checks import pose_of
from ._covariance import UNMEASURED, covariance_of, without_round_off
from ._tf_tree import Rigid

_SHARE = 0.1  # an axis is unknown if this share of it comes from an unknown one


def rebased(message: Any, mount: Mount) -> Any:
    """A `nav_msgs/Odometry` whose child frame is at ``mount``, moved to the base."""
    child = Rigid.of(mount)
    try:
        position, attitude = pose_of(message.pose.pose, flat=True)
    except InputError:
        pose = message.pose.pose  # the twist may yet serve
    else:
        base = Rigid(np.array(position), attitude).then(child.inverse())
        x, y, z, w = Rotation.from_matrix(base.attitude).as_quat().tolist()
        pose = Fields(position=_vector(base.position), orientation=Fields(x=x, y=y, z=z, w=w))
    return Fields(
        header=message.header,
        child_frame_id=message.child_frame_id.removesuffix("_frd"),
        pose=Fields(pose=pose),
        twist=_twist(message.twist, child),
        resets=getattr(message, "resets", 0),
    )


def _twist(given: Any, child: Rigid) -> Any:
    turn = block_diag(child.attitude, child.attitude)
    change = turn.copy()
    change[:3, 3:] = np.cross(child.position, child.attitude, axisb=0, axisc=0)
    twist = Fields(covariance=_covariance(given.covariance, turn, change))
    if hasattr(given, "twist"):
        rates = [(part.x, part.y, part.z) for part in (given.twist.linear, given.twist.angular)]
        unset = np.isnan(rates).ravel()
        moved = change @ np.where(unset, 0.0, np.ravel(rates))
        moved[turn**2 @ unset > _SHARE] = np.nan
        twist.twist = Fields(linear=_vector(moved[:3]), angular=_vector(moved[3:]))
    return twist


def _covariance(flat: Any, turn: Array, change: Array) -> Array:
    """Transform a twist's covariance. An axis that is unknown or not measured stays so."""
    stated = without_round_off(flat, 6).diagonal()
    known = [axis for axis in range(6) if not np.isnan(stated[axis])]
    covariance, measured, _ = covariance_of(flat, (None,) * 6, known)
    moved = change @ covariance @ change.T
    lacking = turn**2 @ ~np.isin(range(6), measured) > _SHARE
    unmeasured = turn**2 @ ((stated < 0.0) | (stated >= UNMEASURED)) > _SHARE
    moved[lacking], moved[:, lacking] = 0.0, 0.0
    return (moved + np.diag(UNMEASURED * unmeasured)).ravel()


def _vector(values: Array) -> Any:
    x, y, z = values.tolist()
    return Fields(x=x, y=y, z=z)
