"""One robot's calibration, which outlives the restarts of its filter."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._linalg import Array
from ..filter import Message, RobotFilter, TickInput, Update
from ..models import Drift, MotionModel, PlanarOdometry, Reading, SpatialOdometry
from ..sensors import Source
from ..settings import Settings
from ._correct import Values, corrected, corrected_step
from ._knowledge import Belief, Knowledge
from ._lasting import Lasting
from ._stage import Stage


class Calibration:
    """Makes the robot's filters, and keeps what they learn."""

    def __init__(self, settings: Settings) -> None:
        self._settings = s = settings
        self._knowledge, self._lasting = Knowledge(settings), Lasting()
        times = [one.correlation_time for one in s.inputs().values() if isinstance(one, Source)]
        times += s.range_correlation_time, s.sighting_correlation_time
        times += s.pose_correlation_time, s.gnss_correlation_time
        self.active = s.self_calibration or bool(s.calibration) or max(times) > 0.0

    @property
    def learned(self) -> dict[str, Belief]:
        """The latest belief in each error that has been estimated."""
        return dict(self._knowledge.learned)

    @property
    def worth_keeping(self) -> dict[str, Belief]:
        """The same, less what a pose that is now disputed may have taught."""
        return self._knowledge.worth_keeping

    def recall(self, learned: Mapping[str, Belief]) -> None:
        """Start from what an earlier run learned."""
        self._knowledge.recall(learned)

    def review(self, seconds: float, *, undisputed: bool) -> None:
        """Note how the pose stands. What is learned is proven once it has stood for a while."""
        self._knowledge.review(seconds, undisputed=undisputed)

    def new_stage(self) -> Stage:
        """The stage for a filter that starts from a pose. Only the newest may be run."""
        self._knowledge.begin_run()
        return Stage(self._settings, self._knowledge, self._lasting)

    def new_filter(
        self,
        state: Array,
        covariance: Array,
        *,
        independent: bool = False,
        incarnation: int | None = None,
    ) -> RobotFilter:
        """A new incarnation. It takes raw inputs, and its estimates are of the pose alone."""
        s = self._settings
        arguments = s.name, state, covariance, s.options
        more: dict[str, Any] = {
            "independent": independent,
            "incarnation": incarnation,
            "mutual_with": s.mutual_with,
        }
        if self.active:
            return _CalibratingFilter(self.new_stage(), s.layout.size, *arguments, **more)
        return RobotFilter(*arguments, **more)

    def corrected(
        self, reading: Reading, drift: Drift | None = None, *, proven: bool = False
    ) -> Reading:
        """A raw reading less the latest or the ``proven`` errors. Its noise is left as stated."""
        if not self.active:
            return reading
        far_end = reading.origin.far_end if reading.origin else ""
        return corrected(reading, far_end, self._values(proven), drift)

    def corrected_motion(self, motion: MotionModel, *, proven: bool = False) -> MotionModel:
        """A raw step of odometry, with the latest or the ``proven`` scales."""
        if self.active and isinstance(motion, PlanarOdometry | SpatialOdometry):
            motion = copy.copy(motion)
            motion.step = corrected_step(motion.step, 0.0, self._values(proven))
        return motion

    def _values(self, proven: bool) -> Values:
        belief = self._knowledge.proven if proven else self._knowledge.best
        return lambda name: belief(name).value

    def figures(self) -> dict[str, str]:
        """The learned values, for `/diagnostics`."""
        values = {}
        for name, (value, std) in sorted(self._knowledge.learned.items()):
            values[f"calibration.{name}"] = f"{value:.5f}"
            values[f"calibration.{name}.std"] = f"{std:.5f}"
        return values


class _CalibratingFilter(RobotFilter):
    """Holds systematic errors after the pose, and shows them only in its messages."""

    def __init__(self, stage: Stage, size: int, *arguments: Any, **more: Any) -> None:
        super().__init__(*arguments, **more)
        self._stage, self._size = stage, size

    @property
    def state(self) -> Array:
        return super().state[: self._size]

    @property
    def bound(self) -> Array:
        return super().bound[: self._size, : self._size]

    def predict(
        self,
        tick: int,
        motion: MotionModel,
        readings: Sequence[Reading] = (),
        drift: Drift | None = None,
    ) -> Message:
        self._close_before(tick)
        return super().predict(
            tick, *self._stage.transform(tick, TickInput(motion, readings, drift))
        )

    def update(self, messages: Iterable[Message] = ()) -> Update:
        heard = list(messages)
        update = super().update(heard)
        layouts = {message.name: message.prediction.layout for message in heard}
        self._stage.learn(update.state, update.bound, layouts)
        return replace(update, state=self.state, bound=self.bound)
