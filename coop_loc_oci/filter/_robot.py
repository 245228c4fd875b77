"""One robot's filter: predict, send a message, update."""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._errors import CoopLocError, InputError, SolverError
from .._linalg import LARGEST, Array, checked, checked_root, identity, triangularize
from ..fusion import TooLargeError
from ..models import Augmented, Drift, Entry, Layout, MotionModel, Prediction, Reading
from . import _history, _prior
from ._choice import bound_ratio, inflation_after
from ._fuse import (
    Correction,
    Joint,
    fuse_alone,
    fuse_by_volume,
    fuse_jointly,
    fuse_known,
)
from ._heading import HeadingCorrection, heading_correction, with_curvature
from ._innovation import innovations_of
from ._labels import (
    INITIAL,
    PRIOR,
    columns,
    identify,
    robot_label,
)
from ._limits import limits_for
from ._message import Bound, Level, Message, Sighting, claims, label_readings
from ._note import Note, note_of
from ._observations import Observation, observe
from ._options import FilterOptions
from ._propagate import propagate
from ._relative import neighbor_poses
from ._sharing import Sharing
from ._stack import Stack, stacks
from ._tracking import Tracker, problem_size, usable
from ._update import Gain, Update
from ._wire_readings import travels

MAX_NAME_BYTES = 64
_RECENT_EVIDENCE = 5.0  # seconds; longer than a fix takes to cross a fleet by sightings


class RobotFilter:
    """The cooperative filter of one robot. It knows nothing of ROS and is not thread-safe.

    On each tick call `predict`, send its message to the neighbours, and call `update` with
    whichever of their messages arrived.

    Args:
        name: The robot's name, unique in the fleet.
        state: Its estimate at the tick before the first `predict`.
        covariance: A bound on the covariance of that estimate's error.
        options: How to fuse.
        independent: Whether that error is known to be independent of every other robot's.
        incarnation: A 64-bit number that no earlier filter of this name had. Random by default.
        mutual_with: The robots of which this one takes ``mutual`` readings. Naming them here
            keeps a sample from counting twice even if the two reports fall in different ticks.
    """

    def __init__(
        self,
        name: str,
        state: ArrayLike,
        covariance: ArrayLike,
        options: FilterOptions = FilterOptions(),
        *,
        independent: bool = False,
        incarnation: int | None = None,
        mutual_with: Iterable[str] = (),
    ) -> None:
        if not 0 < len(name.encode()) <= MAX_NAME_BYTES or not name.isprintable():
            raise InputError(f"a name is 1 to {MAX_NAME_BYTES} bytes of printable text: {name!r}")
        self.name = name
        self.options = options
        self.incarnation = secrets.randbits(64) if incarnation is None else incarnation
        if not 0 <= self.incarnation < 2**64:
            raise InputError(f"the incarnation must fit 64 bits, not {incarnation!r}")
        self._state = checked(state, "the initial state", None)
        size = len(self._state)
        if not size:
            raise InputError("the initial state is empty")
        self._root = checked_root(covariance, "the initial covariance", size, definite=True)
        self._identity = identify(name, self.incarnation, size)
        self._claims = tuple(map(robot_label, mutual_with))
        if independent:
            initial = columns(self._identity.run, INITIAL, size)
            self._levels = _history.independent(initial, self._root, options._depth)
        else:
            self._levels = _history.opaque(self._identity, self._root, entangled=True)
        limit = 0 if options.method == "alone" else options.max_neighbors
        self._tracker = Tracker(name, limit, options._uses("track"))
        self._layout = Layout()
        self._entries: Sequence[Entry] = ()
        self._sharing = Sharing(self._identity.run)
        self._heading_correction: HeadingCorrection | None = None
        self._anchored_variance = 0.0  # of the position, after the last fix or landmark
        self._fresh_share = 0.0  # of the pose's variance, added by the last prediction
        self._weights: dict[int, float] = {}
        self._own_is_tighter = False
        self._inflation = 1.0  # of the bound, that joint updates have accumulated
        self._tick: int | None = None
        self._pending: tuple[Message, list[Sighting], set[str]] | None = None

    @property
    def state(self) -> Array:
        """The latest estimate: predicted after `predict`, corrected after `update`."""
        return self._state.copy()

    @property
    def bound(self) -> Array:
        """A bound on the covariance of that estimate's error."""
        return with_curvature(self._layout, self._root @ self._root.T)

    def predict(
        self,
        tick: int,
        motion: MotionModel,
        readings: Sequence[Reading] = (),
        drift: Drift | None = None,
    ) -> Message:
        """Move to ``tick`` and return the message for it.

        Args:
            tick: Any later tick than the last.
            motion: The motion since the last tick that this filter ran.
            readings: What this robot measured for this tick.
            drift: Needed if readings by or of this robot have a lag.
        """
        self._finish_last_tick(tick)
        state, A, noise_root, noises = propagate(motion, self._state, self._identity.run)
        A = self._heading_correction.added_to(A) if self._heading_correction else A
        if self._tick is not None and tick > self._tick + 1:
            # Neighbours will relate this message to a tick that this robot did not run.
            self._levels = _history.opaque(self._identity, self._root)
        levels = [_history.predicted(level, A, noises, noise_root) for level in self._levels]
        self._tick, self._state, self._layout = tick, state, motion.layout
        self._root = triangularize(np.concatenate([A @ self._root, noise_root], axis=1))
        sightings = label_readings(self._identity.run, readings)
        self._relabel_entries(motion, sightings, noise_root)
        own = Message(
            self.name,
            self.incarnation,
            tick,
            Prediction(state, motion.layout, drift),
            self._identity,
            self._with_own_bounds(levels, self._root),
            (),
            claims(self._claims, sightings),
        )
        self._pending = own, sightings, {name for reading in readings for name in reading.targets}
        return self._outgoing(own, sightings)

    def _relabel_entries(
        self, motion: MotionModel, sightings: list[Sighting], noise_root: Array
    ) -> None:
        """Label the state anew, since systematic errors may have joined or left it."""
        self._entries = motion.entries if isinstance(motion, Augmented) else ()
        self._sharing.advance(motion, sightings)
        sent = identify(self.name, self.incarnation, len(self._sharing.rows or self._state))
        self._identity = self._sharing.identity(sent, len(self._state))
        if self._entries:
            added, whole = noise_root[: motion.layout.size], self._root[: motion.layout.size]
            self._fresh_share = float(np.vdot(added, added) / (np.vdot(whole, whole) + 1e-300))

    def _with_own_bounds(self, levels: list[Level], root: Array) -> tuple[Level, ...]:
        # One tick back, the joint bound implies the own bound unless the latter was tighter.
        first = int(not self._own_is_tighter) if self.options._uses("own") else len(levels)
        return _history.with_own_bounds(levels, root, first)

    def _outgoing(self, own: Message, sightings: list[Sighting]) -> Message:
        """Build the message to send: without private entries, and with the shareable readings."""
        sharing, levels, (state, layout, drift) = self._sharing, own._levels, own.prediction
        shared = (
            [sighting for sighting in sightings if travels(sighting)]
            if self.options._uses("share")
            else []
        )
        shared, rows = sharing.sightings(shared), sharing.rows or slice(None)
        if level := sharing.reduce(levels[0], len(state), sightings, shared):
            state, levels = state[rows], self._with_own_bounds([level], self._root[rows])
        return Message(
            self.name,
            self.incarnation,
            own.tick,
            Prediction(state, layout, drift),
            identify(self.name, self.incarnation, len(state)),
            levels,
            tuple(shared),
            own._claims,
            _rows=sharing.rows,
        )

    def _finish_last_tick(self, tick: int) -> None:
        if self._tick is not None and tick <= self._tick:
            raise InputError(f"tick {tick} does not come after tick {self._tick}")
        if self._pending is not None:
            self.update(())

    def update(self, messages: Iterable[Message] = ()) -> Update:
        """Fuse this tick's readings with the neighbours' messages for the same tick."""
        if self._pending is None:
            raise CoopLocError("update needs a predict before it")
        own, sightings, measured = self._pending
        heard, ignored = usable(own, messages)
        neighbours = self._tracker.choose(heard, measured)
        with np.errstate(all="ignore"):  # what overflows is caught as not finite
            try:
                update = self._fuse_within_limits([own, *neighbours], sightings, ignored)
            except (SolverError, InputError, np.linalg.LinAlgError) as error:
                update = self._fuse_after_failure(own, sightings, ignored, str(error))
        self._pending = None
        return update

    def _fuse_within_limits(
        self, tracked: list[Message], sightings: list[Sighting], ignored: list[tuple[str, str]]
    ) -> Update:
        """Fuse, and leave out the largest message for as long as the problem is too large."""
        left_out: list[str] = []
        while True:
            try:
                update = self._fuse(tracked, sightings, ignored, None)
                break
            except TooLargeError:
                if len(tracked) == 1:
                    raise
                largest = max(tracked[1:], key=problem_size)
                tracked = [message for message in tracked if message is not largest]
                ignored.append((largest.name, "too_large"))
                left_out.append(largest.name)
        if not left_out:
            return update
        return replace(update, failure=f"too large a message from {', '.join(left_out)}")

    def _fuse_after_failure(
        self, own: Message, sightings: list[Sighting], ignored: list[tuple[str, str]], why: str
    ) -> Update:
        """Fuse without the neighbours, and if that fails too, without the readings."""
        try:
            return self._fuse([own], sightings, ignored, why)
        except (SolverError, InputError, np.linalg.LinAlgError):
            update = self._fuse([own], [], ignored, why)
            update.dropped.update({sighting.number: "not_fusable" for sighting in sightings})
            return update

    def _fuse(
        self,
        tracked: list[Message],
        sightings: list[Sighting],
        ignored: list[tuple[str, str]],
        failure: str | None,
    ) -> Update:
        """Run the whole update. The filter changes only once nothing can fail any more."""
        options, layout = self.options, self._layout
        limits = limits_for(options.time_budget)
        depth = options._depth if self._sharing.is_whole and not failure else 1
        # A robot on its own has nothing to intersect, and needs a stack only for a longer horizon.
        is_lone = len(tracked) == depth == 1
        past = [] if is_lone else stacks(tracked, depth, options._uses("own"), limits)
        observations, dropped = observe(tracked, sightings, options._uses("share"), limits.readings)
        joint, factors = self._intersect(tracked, past, observations)
        B = _history.whitener(joint.carried_root, triangular=options._by_volume or is_lone)
        unexplained, unshared = _history.unexplained(joint.carried_root, B, len(self._state))
        position = float(unshared[: layout.positions or None].max())
        chosen, inflation = joint.correction, self._inflation
        if options._uses("own") and not is_lone:
            chosen, inflation = self._choose(joint.correction, tracked, position, factors)

        K, stacked, root = chosen.gain, chosen.stacked, chosen.root
        state = self._state + K @ stacked.residual
        variances = (root * root).sum(1)
        if not state @ state + variances.sum() < LARGEST**2:
            raise SolverError("the updated state or its bound is not finite")
        on_errors = identity(stacked.C.shape[1])[: len(state)] - K @ stacked.C
        errors = tuple([label for message in tracked for label in message._identity.errors])
        bound = Bound(self._identity.run, errors, B)
        self._levels = _history.corrected(
            bound, past[: depth - 1], on_errors, stacked.noises, K @ stacked.noise_root
        )
        self._state, self._root, self._inflation = layout.wrapped(state), root, inflation
        if _is_anchored(tracked[0], joint.correction.observations):
            self._anchored_variance = float(variances[: layout.positions or None].sum())
        self._weights, self._own_is_tighter = joint.weights, chosen is not joint.correction
        self._heading_correction = heading_correction(
            layout, chosen.observations, K, stacked.residual, variances, unexplained
        )
        self._sharing.hide_unused(tracked[1:], on_errors[:, len(state) :])
        if self._entries and not is_lone and (priors := self._intersect_priors(position)):
            on_errors, K = priors.shrunk(on_errors), priors.shrunk(K)

        names = tuple([message.name for message in tracked])
        used = tuple(
            [(names[seen.places[0]], seen.sighting.number) for seen in chosen.observations]
        )
        tested = innovations_of(joint.tested, names, layout.size)
        dropped.update({test.number: "gated" for test in tested if test.gated and test.number >= 0})
        return Update(
            self._state.copy(),
            with_curvature(layout, self._root @ self._root.T),
            names[1:],
            used,
            dropped,
            tuple(ignored),
            max(len(past), 1),
            joint.seconds,
            failure or joint.failure,
            tested,
            Gain(names[:1], names, on_errors, used, K),
            partial(neighbor_poses, tracked, joint.carried_root, joint.correction.stacked),
        )

    def _intersect(
        self, tracked: list[Message], past: list[Stack], observations: list[Observation]
    ) -> tuple[Joint, Array | None]:
        """Compute the joint update, and the factors by which it weighed the errors."""
        weights, root, options = self._weights, self._root, self.options
        sizes = [len(message.prediction.state) for message in tracked]
        if not past:
            return fuse_known(root, observations, sizes, options), None
        if options._by_volume:
            preference = _prior.own_preference(
                self._entries, root, len(root) - len(self._sharing.rows or root)
            )
            rows = root[: self._layout.positions or None]
            favour = preference, self._anchored_variance / float(np.vdot(rows, rows))
            return fuse_by_volume(past[-1], observations, tracked, options, weights, *favour), None
        factors = _prior.trace_factors(tracked, self._entries, root)
        # A moving robot's problem is new on every tick, and is a linearization besides.
        rough = factors is not None or self._layout.yaw
        joint = fuse_jointly(past[-1], observations, sizes, options, weights, factors, rough=rough)
        return joint, factors

    def _choose(
        self,
        joint: Correction,
        tracked: list[Message],
        unshared: float,
        factors: Array | None,
    ) -> tuple[Correction, float]:
        """Choose the joint update or the lone one, and give the accumulated inflation after it."""
        options, sizes = self.options, [len(message.prediction.state) for message in tracked]
        alone = fuse_alone(self._root, joint.observations, sizes)
        ratio = bound_ratio(joint, alone, self._layout, options, factors)
        if ratio <= 1.0:
            return joint, max(self._inflation * ratio, 1.0)
        if options._by_volume or self._entries:
            inflation = inflation_after(
                self._inflation, ratio, joint, unshared if options._by_volume else 1.0
            )
            if inflation is not None:
                return joint, inflation
        return alone, self._inflation

    def _intersect_priors(self, unshared: float) -> _prior.PriorUpdate | None:
        """Intersect the bound with the priors of systematic errors that have outgrown them."""
        own = sum([self._weights.get(owner, 0.0) for owner in self._identity[:2]]) or 1.0
        if priors := _prior.prior_update(
            self._entries, self._root, self._fresh_share, unshared, own
        ):
            self._state, self._root = priors.applied(self._state, self._root)
            self._levels = [_history.with_priors(self._levels[0], priors, self._identity.run)]
            self._sharing.hide(columns(self._identity.run, PRIOR, len(priors.rows)))
        return priors


def _is_anchored(own: Message, observations: Sequence[Observation]) -> bool:
    """Whether a fix or a landmark confirms the position: lately through others, or right now."""
    return (note_of(own) or Note()).evidence_age < _RECENT_EVIDENCE or any(
        len(seen.places) == 1 and seen.linear.jacobians[0][:, :2].any() for seen in observations
    )
