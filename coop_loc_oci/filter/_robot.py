"""One robot's filter: predict, send a message, update."""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from .._errors import CoopLocError, InputError, SolverError
from .._linalg import Array, checked, checked_root, identity, triangularize
from ..models import Augmented, Drift, MotionModel, Prediction, Reading
from . import _history
from ._fuse import Correction, extent, fuse_alone, fuse_jointly
from ._innovation import innovations_of
from ._labels import INITIAL, PROCESS, Labels, columns, digest, identify, robot_label
from ._message import Bound, Message, Sighting, claims, label_readings
from ._observations import observe
from ._options import FilterOptions
from ._prior import NUMBER as PRIOR_NUMBER, Prior, emphasis
from ._relative import neighbor_poses
from ._stack import stacks
from ._tracking import Tracker
from ._update import Gain, Update
from ._wire_readings import travels

MAX_NAME_BYTES = 64
_CREDIT = 1.5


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
        self._prior = Prior(self._identity.run, options._depth)
        self._weights: dict[int, float] = {}
        self._own_is_tighter = False
        self._debt = 1.0
        self._tick: int | None = None
        self._pending: tuple[Message, list[Sighting], set[str]] | None = None

    @property
    def state(self) -> Array:
        """The latest estimate: predicted after `predict`, corrected after `update`."""
        return self._state.copy()

    @property
    def bound(self) -> Array:
        """A bound on the covariance of that estimate's error."""
        return self._root @ self._root.T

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
        self._close_before(tick)
        state, A, noise_root, noises = self._propagate(motion)
        if self._tick is not None and tick > self._tick + 1:
            # Neighbours will relate this message to a tick that this robot did not run.
            self._levels = _history.opaque(self._identity, self._root)
        levels = [_history.predicted(one, A, noises, noise_root) for one in self._levels]
        if isinstance(motion, Augmented):
            self._prior.advance(motion.entries, A, noises, noise_root)
            self._identity = identify(self.name, self.incarnation, len(state))
        self._tick, self._state = tick, state
        self._root = triangularize(np.concatenate([A @ self._root, noise_root], axis=1))
        if self.options._uses("own"):
            # One tick back, the joint bound implies the own bound unless the latter was tighter.
            first = 0 if self._own_is_tighter else 1
            bound = self._root @ self._root.T
            levels[first:] = [_history.with_own_bound(one, bound) for one in levels[first:]]

        sightings = label_readings(self._identity.run, readings)
        shared = [one for one in sightings if travels(one)] if self.options._uses("share") else []
        message = Message(
            self.name,
            self.incarnation,
            tick,
            Prediction(state, motion.layout, drift),
            self._identity,
            tuple(levels),
            tuple(shared),
            claims(self._claims, sightings),
        )
        self._pending = message, sightings, {name for one in readings for name in one.targets}
        return message

    def _close_before(self, tick: int) -> None:
        if self._tick is not None and tick <= self._tick:
            raise InputError(f"tick {tick} does not come after tick {self._tick}")
        if self._pending is not None:
            self.update(())

    def update(self, messages: Iterable[Message] = ()) -> Update:
        """Fuse this tick's readings with the neighbours' messages for the same tick."""
        if self._pending is None:
            raise CoopLocError("update needs a predict before it")
        own, sightings, measured = self._pending
        heard, ignored = self._sort(messages)
        neighbours = self._tracker.choose(heard, measured)
        with np.errstate(all="ignore"):  # what overflows is caught as not finite
            try:
                update = self._fuse([own, *neighbours], sightings, ignored, None)
            except (SolverError, InputError, np.linalg.LinAlgError) as error:
                update = self._retreat(own, sightings, ignored, str(error))
        self._pending = None
        return update

    def _retreat(
        self, own: Message, sightings: list[Sighting], ignored: list[tuple[str, str]], why: str
    ) -> Update:
        """Do without the neighbours, and if that fails too, without the readings."""
        levels = tuple(_history.opaque(self._identity, self._root))
        bare = replace(own, _levels=levels)
        try:
            return self._fuse([bare], sightings, ignored, why)
        except (SolverError, InputError, np.linalg.LinAlgError):
            update = self._fuse([bare], [], ignored, why)
            update.dropped.update({one.number: "not_fusable" for one in sightings})
            return update

    def _propagate(self, motion: MotionModel) -> tuple[Array, Array, Array, Labels]:
        """The next state, A, and the root of the process noise with the labels of its columns."""
        size, run = len(self._state), self._identity.run
        if isinstance(motion, Augmented):
            state, A, noise_root, common = motion.expand(self._state)
            shared = [columns(digest("source", name), PROCESS, 1)[0] for name in common]
            noises = (*columns(run, PROCESS, len(state)), *shared)
            state = checked(state, "the motion model's state", None)
            return motion.layout.wrapped(state), A, noise_root, noises
        state, A, Q = motion.propagate(self._state.copy())
        state = checked(state, "the motion model's state", size)
        if motion.layout.size > size:
            raise InputError(f"{motion.layout} does not fit a state of size {size}")
        A = checked(A, "the motion model's A", size, size)
        noise_root = _process_root(np.asarray(Q, float).tobytes(), size)
        return motion.layout.wrapped(state), A, noise_root, columns(run, PROCESS, size)

    def _sort(
        self, messages: Iterable[Message]
    ) -> tuple[dict[str, Message], list[tuple[str, str]]]:
        """The one usable message from each robot, and the cause of every refusal."""
        heard: dict[str, Message] = {}
        ignored = []
        for message in messages:
            if message.tick != self._tick:
                ignored.append((message.name, "wrong_tick"))
            elif message.name == self.name:
                if message.incarnation != self.incarnation:
                    ignored.append((message.name, "name_clash"))
            elif message.name not in heard:
                heard[message.name] = message
            elif message.incarnation == heard[message.name].incarnation:
                ignored.append((message.name, "duplicate"))
            else:
                ignored.append((message.name, "name_clash"))
        for name, cause in ignored:
            if cause == "name_clash":  # a sighting of that name could be of either robot
                heard.pop(name, None)
        return heard, ignored

    def _better(
        self, joint: Correction, alone: Correction, robots: int, factors: Array | None
    ) -> tuple[Correction, float]:
        """The correction to take, and by what factor cooperating has then loosened the bound.

        Readings whose errors last are each too weak to pay for an intersection, though together
        they do. So a calibrating robot may fuse them on credit, which later gains pay back.
        """
        together, apart = (extent(c.root, self.options.criterion, factors) for c in (joint, alone))
        debt = max(self._debt * together / apart, 1.0) if apart else self._debt
        linked = any(0 in one.places and 0 < max(one.places) < robots for one in joint.observations)
        credit = linked and bool(self._prior.entries) and debt < _CREDIT
        return (joint, debt) if together <= apart or credit else (alone, self._debt)

    def _fuse(
        self,
        tracked: list[Message],
        sightings: list[Sighting],
        ignored: list[tuple[str, str]],
        failure: str | None,
    ) -> Update:
        """The whole update. It changes the filter only once nothing can fail any more."""
        options = self.options
        names = tuple([message.name for message in tracked])
        observations, dropped = observe(tracked, sightings, options._uses("share"))
        if len(tracked) > 1 and (pull := self._prior.pull(tracked[0], self._root, len(tracked))):
            tracked, observations = [*tracked, pull[0]], [*observations, pull[1]]
        sizes = [len(message.prediction.state) for message in tracked]
        past = stacks(tracked, options._depth, options._uses("own"))
        factors = emphasis(tracked, self._root, self._prior.excess(self._root))
        # A moving robot's problem is new on every tick, and is a linearization besides.
        rough = factors is not None or tracked[0].prediction.layout.yaw
        joint = fuse_jointly(
            past[-1], observations, sizes, options, self._weights, factors, rough=rough
        )
        tested = innovations_of(joint.tested, names, tracked[0].prediction.layout.size)
        dropped.update({one.number: "gated" for one in tested if one.gated and one.number >= 0})
        chosen: Correction = joint.correction
        debt = self._debt
        if options._uses("own"):
            alone = fuse_alone(self._root, chosen.observations, sizes)
            chosen, debt = self._better(chosen, alone, len(names), factors)

        K, stacked = chosen.gain, chosen.stacked
        state = checked(self._state + K @ stacked.residual, "the updated state", sizes[0])
        on_errors = identity(sum(sizes))[: sizes[0]] - K @ stacked.C
        errors = tuple([label for message in tracked for label in message._identity.errors])
        bound = Bound(self._identity.run, errors, _history.whitener(joint.carried_root))
        # After a retreat the stack starts at this tick, so it says nothing of earlier ones.
        older = [] if failure else past[: options._depth - 1]
        self._levels = _history.corrected(
            bound, older, on_errors, stacked.noises, K @ stacked.noise_root
        )
        self._state, self._root = tracked[0].prediction.layout.wrapped(state), chosen.root
        self._debt = debt
        self._weights, self._own_is_tighter = joint.weights, chosen is not joint.correction
        real = [one for one in chosen.observations if one.sighting.number != PRIOR_NUMBER]
        used = tuple([(names[one.places[0]], one.sighting.number) for one in real])
        height, width = sum([len(one.linear.residual) for one in real]), sum(sizes[: len(names)])
        return Update(
            self._state.copy(),
            self._root @ self._root.T,
            names[1:],
            used,
            dropped,
            tuple(ignored),
            len(past),
            joint.seconds,
            failure or joint.failure,
            tested,
            Gain(names[:1], names, on_errors[:, :width], used, K[:, :height]),
            partial(
                neighbor_poses, tracked[: len(names)], joint.carried_root, joint.correction.stacked
            ),
        )


@lru_cache(maxsize=16)
def _process_root(Q: bytes, size: int) -> Array:
    """The root of a process noise, which in many models is the same on every tick."""
    matrix = np.frombuffer(Q)
    if len(matrix) != size * size:
        raise InputError(f"the motion model's Q is not {size} by {size}", "shape")
    return checked_root(matrix.reshape(size, size), "the motion model's Q", size, definite=False)
