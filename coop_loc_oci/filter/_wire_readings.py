"""How measurement models travel: a kind, a mask of axes and a list of numbers."""

from functools import lru_cache
from typing import Any

import numpy as np

from .._errors import InputError
from ..models import (
    AXES,
    Absolute,
    Linear,
    MeasurementModel,
    Mount,
    Pose,
    Range,
    RangeBearing,
    RelativePose,
    RelativePosition,
)
from ._message import Sighting

_KINDS: tuple[type, ...] = (Linear, Absolute, RelativePosition, RelativePose, Range, RangeBearing)
_MOUNT, _LANDMARK, _TARGET_MOUNT = 16, 32, 64
_BYTE = 255


def travels(sighting: Sighting) -> bool:
    """Whether neighbours can evaluate this reading. A user's own model stays on its robot."""
    counts = len(sighting.value), len(sighting.noises), len(sighting.targets)
    return type(sighting.model) in _KINDS and max(counts) <= _BYTE


@lru_cache(maxsize=256)
def pack_model(model: Any) -> tuple[int, int, bytes]:
    """The kind, the mask and the numbers of one of the package's models."""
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


@lru_cache(maxsize=256)
def unpack_model(kind: int, mask: int, packed: bytes) -> MeasurementModel:
    """The inverse of `pack_model`. Raises `InputError` if the parts do not fit."""
    numbers = np.frombuffer(packed, "<f8").tolist()
    if kind == 0:
        return _linear(numbers)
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


def _linear(numbers: list[float]) -> Linear:
    matrices = []
    while numbers:
        height, width = (int(size) for size in [*numbers, 0][:2])
        end = 2 + height * width
        if min(height, width) < 1 or end > len(numbers):
            raise InputError("a linear reading's matrices do not fit its numbers")
        matrices.append(np.reshape(numbers[2:end], (height, width)))
        numbers = numbers[end:]
    return Linear(*matrices)
