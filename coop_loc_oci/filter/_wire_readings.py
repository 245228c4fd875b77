"""Encode measurement models, each as a kind, a mask of axes and a list of numbers."""

import struct
from collections.abc import Hashable
from functools import lru_cache
from typing import Any, cast

import numpy as np

from .._errors import InputError
from ..models import (
    AXES,
    Absolute,
    Bearing,
    Calibrated,
    Linear,
    MeasurementModel,
    Mount,
    Offset,
    Pose,
    Range,
    RangeBearing,
    RelativePose,
    RelativePosition,
)
from ._message import Sighting

_KINDS: tuple[type, ...] = (
    Linear,
    Absolute,
    RelativePosition,
    RelativePose,
    Range,
    RangeBearing,
    Bearing,
)
_MOUNT, _LANDMARK, _TARGET_MOUNT, _CALIBRATED = 16, 32, 64, 128
_BYTE = 255
_REMEMBERED_BYTES = 512
_MOST_MATRICES = 34  # of a linear reading; its observer's and its targets'


def travels(sighting: Sighting) -> bool:
    """Whether neighbours can evaluate this reading. A user's own model stays on its robot."""
    counts = len(sighting.value), len(sighting.noises), len(sighting.targets)
    model = sighting.model.model if type(sighting.model) is Calibrated else sighting.model
    if model is not sighting.model and len(sighting.targets) > 1:
        return False
    fits = max(counts) <= _BYTE and len(sighting.targets) < _MOST_MATRICES
    return fits and type(model) in _KINDS


def pack_model(model: Any) -> tuple[int, int, bytes]:
    """The kind, the mask and the numbers of one of the package's models."""
    if isinstance(model, Calibrated):
        return 0, _CALIBRATED, _pack_calibrated(model)
    offset = not isinstance(model, Range) and any(getattr(model, "target_mount", ()))
    if offset or isinstance(model, Bearing):  # the earliest decoders lack these
        return 0, _CALIBRATED, _pack_calibrated(Calibrated(model))
    return _pack_plain(model)


@lru_cache(maxsize=256)
def _pack_plain(model: Any) -> tuple[int, int, bytes]:
    numbers: list[float] = []
    mask = sum(1 << AXES.index(axis) for axis in getattr(model, "axes", ()))
    if isinstance(model, Linear):
        for matrix in model.matrices:
            numbers += [*matrix.shape, *matrix.ravel()]
    for bit, field, absent in (
        (_MOUNT, "mount", Mount()),
        (_LANDMARK, "landmark", None),
        (_TARGET_MOUNT, "target_mount", Mount()),
    ):
        value = getattr(model, field, absent)
        if value is not None and value != absent:
            mask |= bit
            numbers += value
    return _KINDS.index(type(model)), mask, np.array(numbers, "<f8").tobytes()


def unpack_model(kind: int, mask: int, packed: bytes) -> MeasurementModel:
    """The inverse of `pack_model`. Raises `InputError` if the parts do not fit."""
    return (_remembered if len(packed) <= _REMEMBERED_BYTES else _unpacked)(kind, mask, packed)


def _unpacked(kind: int, mask: int, packed: bytes) -> MeasurementModel:
    numbers = np.frombuffer(packed, "<f8").tolist()
    if kind == 0 and mask & _CALIBRATED:
        return _calibrated([matrix for _, matrix in _matrices(numbers)])
    if kind == 0:
        return Linear._of(
            [np.array(flat).reshape(height, -1) for height, flat in _matrices(numbers)]
        )
    fields: dict[str, tuple[str, ...] | Mount | Pose] = {}
    if mask % _MOUNT:
        fields["axes"] = tuple(axis for bit, axis in enumerate(AXES) if mask >> bit & 1)
    if len(numbers) != 6 * bool(mask & _MOUNT) + 4 * bool(mask & _LANDMARK) + 6 * (mask >> 6):
        raise InputError("a reading's numbers do not fit its model")
    if mask & _MOUNT:
        fields["mount"], numbers = Mount(*numbers[:6]), numbers[6:]
    if mask & _LANDMARK:
        fields["landmark"], numbers = tuple(numbers[:4]), numbers[4:]
    if mask & _TARGET_MOUNT:
        fields["target_mount"] = Mount(*numbers[:6])
    try:
        return _KINDS[kind](**fields)
    except (IndexError, TypeError) as error:
        raise InputError(f"no model is of kind {kind} with mask {mask}") from error


_remembered = lru_cache(maxsize=256)(_unpacked)


def _matrices(numbers: list[float]) -> list[tuple[int, list[float]]]:
    """The height and the entries of each matrix."""
    matrices: list[tuple[int, list[float]]] = []
    first = 0
    while first + 2 < len(numbers) and len(matrices) < _MOST_MATRICES:
        height, width = int(numbers[first]), int(numbers[first + 1])
        if min(height, width) < 1:
            break
        matrices.append((height, numbers[first + 2 : first + 2 + height * width]))
        first += 2 + height * width
    if first != len(numbers):
        raise InputError("a linear reading's matrices do not fit its numbers")
    return matrices


def _pack_calibrated(model: Calibrated) -> bytes:
    """Encode a calibrated model as a linear one with more matrices than its reading has robots.

    A decoder that knows nothing of calibration then drops this reading, for its shape, and still
    has the rest of the message.
    """
    kind, mask, packed = _pack_plain(cast(Hashable, model.model))
    scale, turn = (-1 if entry is None else entry for entry in (model.scale, model.turn))
    inner = [kind, mask, *np.frombuffer(packed, "<f8").tolist()]
    inflation = model.inflation if abs(model.inflation - 1.0) > 1e-9 else 1.0  # not just below
    errors = [scale, turn, model.far_radio, inflation]
    errors += [number for offset in model.offsets for number in offset]
    return np.array([1, len(inner), *inner, 1, len(errors), *errors, 1, 1, 0], "<f8").tobytes()


def _calibrated(rows: list[list[float]]) -> MeasurementModel:
    if len(rows) != 3 or len(rows[0]) < 2 or len(rows[1]) < 4 or len(rows[1]) % 3 != 1:
        raise InputError("a calibrated reading's numbers do not fit it")
    (kind, mask, *inner), (scale, turn, far_radio, inflation, *rest), _ = rows
    if not (kind >= 0 and 0 <= mask < _CALIBRATED and inflation >= 1.0):
        raise InputError("a calibrated reading's model or inflation is out of range")
    model = unpack_model(int(kind), int(mask), struct.pack(f"<{len(inner)}d", *inner))
    if scale < 0 and turn < 0 and not (rest or far_radio) and inflation == 1.0:
        return model
    offsets = map(Offset, map(int, rest[::3]), map(int, rest[1::3]), rest[2::3])
    scale_at, turn_at = (None if at < 0 else int(at) for at in (scale, turn))
    return Calibrated(model, scale_at, turn_at, tuple(offsets), bool(far_radio), inflation)
