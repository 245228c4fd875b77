"""Choose which entries of its state a robot sends, and reduce its message to those.

The rest are private. They reach the neighbours only by their effect on the shared entries' errors,
which takes at most one unknown for each shared entry, however many private ones there are.
"""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
from scipy.linalg import lapack

from .._linalg import Array, identity, triangularize
from ..models import Augmented, Calibrated, MotionModel
from ._labels import EFFECT, PRIVATE, PROCESS, READING, Identity, aged, columns
from ._message import Bound, Level, Message, Sighting

# Systematic errors that a message may hold. A private one is covered by no neighbour's bound, so
# every intersection inflates it. A robot that has no more than these therefore shares them all.
MOST_SHARED = 8


class Sharing:
    """Track which entries of one filter's state are sent and which are private.

    Attributes:
        rows: The entries that are sent, in order, or None if all are.
        is_whole: Whether the last message gave the robot's own levels, with nothing left out.
    """

    def __init__(self, run: int) -> None:
        self.rows: list[int] | None = None
        self.is_whole = True
        self._run = run
        self._wanted: list[int] = []  # the entries that affect motion, or readings between robots
        self._private: set[int] = set()  # the labels in the next level that no neighbour knows

    def advance(self, motion: MotionModel, sightings: Sequence[Sighting]) -> None:
        """Choose the entries to send for the state after this motion."""
        if not isinstance(motion, Augmented):
            self.rows, self._wanted = None, []
            return
        first, entries = motion.layout.size, motion.entries
        now = {entry.origin: at for at, entry in enumerate(entries, first)}
        wanted = [first] * motion.layout.radio + [now[at] for at in self._wanted if at in now]
        for sighting in sightings:
            if sighting.targets and isinstance(sighting.model, Calibrated):
                wanted += [
                    at for at in sighting.model.entries if first <= at < first + len(entries)
                ]
        if motion.sensitivity is not None:
            wanted += (np.flatnonzero(motion.sensitivity.any(0)) + first).tolist()
        self._wanted = list(dict.fromkeys(wanted))[:MOST_SHARED]
        self.rows = None if len(entries) <= MOST_SHARED else [*range(first), *sorted(self._wanted)]

    def identity(self, sent: Identity, size: int) -> Identity:
        """The labels of the whole state, given those of the entries that are sent."""
        if self.rows is None:
            return sent
        labels = list(columns(sent.run, PRIVATE, size))
        for row, label in zip(self.rows, sent.errors, strict=True):
            labels[row] = label
        return sent._replace(errors=tuple(labels))

    def sightings(self, sightings: list[Sighting]) -> list[Sighting]:
        """The sightings that use no private entry, renumbered for the state that is sent."""
        if self.rows is None:
            return sightings
        places, kept = {row: place for place, row in enumerate(self.rows)}, []
        for sighting in sightings:
            if not isinstance(sighting.model, Calibrated):
                kept.append(sighting)
            elif all(at in places for at in sighting.model.entries):
                kept.append(sighting._replace(model=sighting.model.renumbered(places)))
        return kept

    def reduce(
        self, level: Level, size: int, taken: Sequence[Sighting], sent: Sequence[Sighting]
    ) -> Level | None:
        """The newest level as it is sent, or None if it is sent whole. Call it once a tick.

        The state has ``size`` entries, and of this tick's readings ``taken``, some are ``sent``.
        """
        private, self._private = self._private, set()
        self.is_whole = self.rows is None and not private
        if self.rows is not None:
            noises = set(
                columns(self._run, READING, sum([len(sighting.value) for sighting in taken]))
            )
            self.hide(aged(noises.difference(*[sighting.noises for sighting in sent])))
            self.hide(columns(self._run, PRIVATE, size))
        return None if self.is_whole else _reduced(level, self.rows, self._run, private)

    def hide_unused(self, neighbours: Sequence[Message], on_errors: Array) -> None:
        """Keep the neighbours' unused calibration entries out of the next message.

        They are most of a joint bound's size. ``on_errors`` is the update's linear form on the
        neighbours' errors. A robot that sends its whole state relays them all.
        """
        if self.rows is not None:
            used = iter(abs(on_errors).max(0).tolist())
            for message in neighbours:
                layout, labels = message.prediction.layout, message._identity.errors
                unused = [label for label in labels if not next(used)]
                self.hide(
                    set(unused).difference(labels[: layout.size]) if layout.calibrated else ()
                )

    def hide(self, labels: Iterable[int]) -> None:
        """Keep these errors or noises out of the next message."""
        self._private.update(labels)


def _reduced(level: Level, rows: list[int] | None, run: int, private: Collection[int]) -> Level:
    """Some ``rows`` of a robot's newest level, with no column for its ``private`` labels."""
    matrix, width = level.matrix if rows is None else level.matrix[rows], len(level.errors)
    errors, form, bounds = level.errors, matrix[:, :width], level.bounds
    order = [at for at, label in enumerate(errors) if label not in private]
    if (kept := len(order)) < width:
        order += [at for at, label in enumerate(errors) if label in private]
        form, B = _without_errors(form[:, order], bounds[0].rows[:, order], kept)
        errors = (*[errors[at] for at in order[:kept]], *columns(run, EFFECT, len(B) - kept))
        bounds = (Bound(run, errors, B),)
    # Noise that no other message holds can be merged into as many columns as there are rows.
    hidden = {*private, *columns(run, PROCESS, len(level.matrix))}
    merged, noise = np.array([label in hidden for label in level.noises]), matrix[:, width:]
    matrix = np.concatenate([form, noise[:, ~merged], triangularize(noise[:, merged])], axis=1)
    noises = [label for label in level.noises if label not in hidden]
    noises += columns(run, PROCESS, len(matrix))
    return Level(errors, tuple(noises), matrix, bounds, None, level.entangled)


def _without_errors(form: Array, B: Array, kept: int) -> tuple[Array, Array]:
    """Replace the unknowns after the first ``kept`` by at most as many as ``form`` has rows.

    With B lower triangular, its last rows give unknowns r for which ``cov(B_11 u, r) <= I``. Any
    orthonormal combinations of r keep that bound, and the form needs only those in its row space.
    """
    B = triangularize(B[:, ::-1].T).T[::-1, ::-1]
    effect = lapack.dtrtrs(B[kept:, kept:].T, form[:, kept:].T)[0].T
    shared = form[:, :kept] - effect @ B[kept:, :kept]
    if effect.shape[1] > len(effect):
        effect = triangularize(effect)
    bound = identity(kept + effect.shape[1]).copy()
    bound[:kept, :kept] = B[:kept, :kept]
    return np.concatenate([shared, effect], axis=1), bound
