"""The error model: the one place that sets the noise of a reading or a step for the filter.

A term that is present is a state of the filter where there is room, and otherwise white noise that
bounds it.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from .._errors import InputError
from .._linalg import Array, root
from ..filter import TickInput
from ..models import (
    Augmented,
    Calibrated,
    Drift,
    Lag,
    Layout,
    LinearMotion,
    MotionModel,
    Offset,
    Prediction,
    Reading,
    compose,
)
from ..settings import Settings
from ._entries import Entries
from ._faults import ODOMETRY, Fault, Faults
from ._inputs import Corrector, Inputs
from ._knowledge import Knowledge
from ._lasting import Lasting
from ._steps import Odometry, Step, sensitivity
from ._terms import RADIO, ReadingTerms, Term, Terms, effects

_NEIGHBOURS_KEPT = 256


class ErrorModel:
    """Add error terms to one run of a filter: `apply` before each prediction, `learn` after.

    The filter starts from ``state``, which has the pose and then the terms in ``held``.
    """

    def __init__(
        self,
        settings: Settings,
        knowledge: Knowledge,
        terms: Terms,
        lasting: Lasting,
        state: Array | None = None,
        held: Sequence[Term] = (),
    ) -> None:
        self._settings, self._knowledge, self._terms = settings, knowledge, terms
        self._lasting, self._layout = lasting, settings.layout
        self._corrector = Corrector(settings, knowledge, terms)
        self._entries = Entries(knowledge, settings.layout.size, held)
        self._state = np.zeros(settings.layout.size) if state is None else state
        self._bound = np.zeros((settings.layout.size,) * 2)

    @property
    def held(self) -> tuple[Term, ...]:
        """The terms that the filter's state has after the pose."""
        return tuple(self._entries.terms.values())

    def transform(self, tick: int, raw: TickInput) -> TickInput:
        """Correct and model raw inputs, for a filter that takes its sources to be healthy."""
        return self.apply(self._corrector.correct(tick, raw), {})

    def apply(self, inputs: Inputs, faults: Faults) -> TickInput:
        """The same readings in the same order, and the motion, for the filter's whole state."""
        entries, now = self._entries, inputs.time
        step = inputs.followed
        had, inputs = bool(entries.terms), self._looking_back(inputs, step) if faults else inputs
        entries.release(faults, now)
        # The radio is held from the start, since neighbours' ranges to this robot need it too.
        always = (*step.terms, self._terms.radio) if self._settings.ranges else step.terms
        entries.hold([term for term in always if term.deviation(faults)], now)
        present = [
            self._present(one, terms, faults, now)
            for one, terms in zip(inputs.readings, inputs.terms, strict=True)
        ]
        joined = entries.advance(faults, now, inputs.seconds)
        readings = [
            self._reading(*three, faults, inputs)
            for three in zip(inputs.readings, inputs.terms, present, strict=True)
        ]
        motion, drift = self._noisier(step, inputs.drift, faults)
        if had or joined:
            motion = Augmented(
                motion,
                joined,
                sensitivity(step, self.held) if step.terms else None,
                radio=RADIO in entries.terms,
            )
        return TickInput(motion, readings, drift)

    def learn(self, state: Array, bound: Array, heard: Mapping[str, Layout]) -> None:
        """Take note of an update, and of what the neighbours' states hold."""
        size, without = self._layout.size, self._terms.without_radio
        self._state, self._bound = state, bound[:size, :size]
        if len(state) > size or self._knowledge.learned:
            self._knowledge.learn(self._entries.beliefs(state, bound))
        for name, layout in heard.items() if self._terms.radio.std else ():
            without.pop(name, None)
            if not layout.radio:
                without[name] = None
        while len(without) > _NEIGHBOURS_KEPT:
            del without[next(iter(without))]

    def _looking_back(self, inputs: Inputs, step: Step) -> Inputs:
        """The way back from the tick to each reading has the odometry's errors too."""
        places = list(map(self._entries.place, step.terms))
        if inputs.drift is None or not any(places):
            return inputs
        values = [0.0 if place is None else self._state[place] for place in places]
        velocity_error = np.array(self._layout.pose(step.effects @ values)) / inputs.seconds
        readings = list(map(copy.copy, inputs.readings))
        for one in readings:
            if one.lag is not None:
                one.lag = Lag(
                    one.lag.age, compose(one.lag.step, (-one.lag.age * velocity_error).tolist())
                )
        x, y, z, yaw = (inputs.drift.velocity + velocity_error).tolist()
        return inputs._replace(
            readings=readings, drift=inputs.drift._replace(velocity=(x, y, z, yaw))
        )

    def _noisier(
        self, step: Step, drift: Drift | None, faults: Faults
    ) -> tuple[MotionModel, Drift | None]:
        """The motion with the noise that it has turned out to have."""
        motion, doubled = step.motion, self._entries.rejoined
        along = faults.get(Fault("white", ODOMETRY), 1.0)
        turn = faults.get(Fault("turn_white", step.turner), 1.0)
        if along == turn == 1.0 and not doubled:
            return motion, drift
        motion = copy.copy(motion)
        if isinstance(motion, Odometry):
            spread = (
                motion.noise_root * np.array([along] * self._layout.positions + [turn])[:, None]
            )
            by_step = motion.stepped(self._state[: self._layout.size], motion.step)[2]
            again = doubled * by_step.T @ self._bound @ by_step
            motion.noise_root = root(spread @ spread.T + again)
        elif isinstance(motion, LinearMotion):
            motion.Q = along**2 * motion.Q + doubled * motion.A @ self._bound @ motion.A.T
        if drift is not None:
            x, y, z, yaw = np.multiply(drift.density, np.square([along] * 3 + [turn])).tolist()
            drift = drift._replace(density=(x, y, z, yaw))
        return motion, drift

    def _present(
        self, reading: Reading, terms: ReadingTerms, faults: Faults, now: float
    ) -> list[Term]:
        """The terms that add to a reading. The state takes in as many as it can."""
        hold = self._entries.hold
        for term in (terms.scale, terms.turn):
            if term is not None and term.deviation(faults):
                hold([term], now)
        added = [term for term in terms.added if term.deviation(faults)]
        for term in added:
            hold([term], now)
        if terms.lasting and terms.lasting[0].held and hold(terms.lasting, now):
            added += terms.lasting
        return added

    def _reading(
        self, raw: Reading, terms: ReadingTerms, added: list[Term], faults: Faults, inputs: Inputs
    ) -> Reading:
        place, white = self._entries.place, terms.noise_factor(faults)
        scale, turn = place(terms.scale), place(terms.turn)
        if not (added or terms.lasting) and (scale, turn, white) == (None, None, 1.0):
            return raw
        reading, taken = copy.copy(raw), inputs.time - (raw.lag.age if raw.lag else 0.0)
        counted = white**2
        if terms.lasting and terms.lasting[0] not in added:
            first = terms.lasting[0]
            sharers = self._knowledge.sharers if first.common else 1
            counted += sharers * self._lasting.inflation(terms.stream, taken, first.seconds) - 1.0
        reading.noise_root, inflation = raw.noise_root * math.sqrt(counted), counted / white**2
        offsets: list[Offset] = []
        for term, effect in zip(added, self._effects(added, raw, inputs).T, strict=True):
            if (at := place(term)) is not None:
                offsets += [Offset(row, at, by) for row, by in enumerate(effect.tolist()) if by]
            else:
                inflation = self._as_noise(reading, inflation, term, effect, faults, taken)
        far_radio = bool(raw.targets) and not terms.beacon and self._terms.radio in terms.added
        far_radio &= self._terms.radio.std > 0.0
        model = Calibrated(raw.model, scale, turn, tuple(offsets), far_radio, inflation)
        if model != Calibrated(raw.model):  # any neighbour understands the bare model
            reading.model = model
        return reading

    def _effects(self, terms: list[Term], raw: Reading, inputs: Inputs) -> Array:
        pose, motion = self._state[: self._layout.size], inputs.followed.motion
        if isinstance(motion, Odometry) and any(term.effect == "lever" for term in terms):
            pose = motion.stepped(pose, motion.step)[0]
        direct, moved = effects(terms, raw, self._layout, pose, inputs.drift)
        if moved.any():
            robot = Prediction(pose, self._layout)
            with suppress(InputError):  # the filter refuses the reading for the same cause
                direct += raw.model.predict([robot])[1][0] @ moved
        return direct

    def _as_noise(
        self,
        reading: Reading,
        inflation: float,
        term: Term,
        effect: Array,
        faults: Faults,
        taken: float,
    ) -> float:
        """Count a term that found no room as noise of the reading. Gives the new inflation."""
        value, std = term.mean, term.deviation(faults)
        if self._knowledge.knows(term.name):
            value, std = self._knowledge.as_term(term.name, self._knowledge.best(term.name))
        once = np.outer(effect, effect) * std**2
        total = reading.covariance + once * self._lasting.inflation(term.name, taken, term.seconds)
        inflation = float(total.trace() / (reading.covariance / inflation + once).trace())
        reading.value, reading.noise_root = reading.value - value * effect, root(total)
        return max(inflation, 1.0)


def extrapolated(
    state: Array, bound: Array, held: Sequence[Term], step: Step, faults: Faults
) -> tuple[Array, Array]:
    """The pose and its bound after a short step, from a state that has the ``held`` terms too."""
    motion, size = step.motion, step.motion.layout.size
    assert isinstance(motion, Odometry)
    effects = sensitivity(step, held)
    moved, A, by_step = motion.stepped(state[:size], motion.step + effects @ state[size:])
    A = np.hstack([A, by_step @ effects])
    noise = by_step @ (step.noise_factors(faults)[:, None] * motion.noise_root)
    return moved, A @ bound @ A.T + noise @ noise.T
