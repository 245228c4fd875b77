"""One robot's calibration, which outlives the restarts of its filter."""

import copy
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .._linalg import Array, root
from ..models import Drift, MotionModel, Reading
from ..sensors import Source
from ..settings import SYSTEMATIC, Settings
from ._correct import Values, corrected, corrected_step
from ._faults import Faults, distrusts_gyro
from ._inputs import Corrector
from ._knowledge import OF_GYRO, Belief, Knowledge
from ._lasting import Lasting
from ._model import ErrorModel
from ._steps import Odometry
from ._terms import RADIO, ReadingTerms, Term, Terms

_FAR_OUT = 4.0  # prior deviations; chance puts one healthy value in 15,000 further out


class Calibration:
    """Keeps what the robot's filters learn, and the ``faults`` that they allow for."""

    def __init__(self, settings: Settings) -> None:
        self._settings = s = settings
        self._knowledge, self._lasting = Knowledge(settings), Lasting()
        self.terms = Terms(settings, self._knowledge)
        self.faults: Faults = {}
        times = [one.correlation_time for one in s.inputs().values() if isinstance(one, Source)]
        times += s.range_correlation_time, s.sighting_correlation_time
        times += s.pose_correlation_time, s.gnss_correlation_time
        self.learns = any(map(self._knowledge.is_free, SYSTEMATIC))
        self.active = self.learns or bool(s.calibration or s.landmark_std) or max(times) > 0.0

    @property
    def learned(self) -> dict[str, Belief]:
        """The latest belief in each error that has been estimated."""
        return dict(self._knowledge.learned)

    @property
    def worth_keeping(self) -> dict[str, Belief]:
        """The learned values, less any that came from a pose that is now disputed."""
        return self._knowledge.worth_keeping

    def recall(self, learned: Mapping[str, Belief]) -> None:
        """Start from what an earlier run learned."""
        self._knowledge.recall(learned)

    def review(self, seconds: float, *, undisputed: bool) -> None:
        """Note whether the pose is disputed. Values are kept once it has not been for a while."""
        self._knowledge.review(seconds, undisputed=undisputed)

    def far_out(self) -> Iterator[tuple[str, Belief]]:
        """The learned values that lie far outside their priors."""
        for name, belief in self._knowledge.learned.items():
            value, std = self._knowledge.prior(name)
            if std and abs(belief.value - value) > _FAR_OUT * std + belief.std:
                yield name, belief

    def new_corrector(self) -> Corrector:
        """What applies the parameters to one run of ticks."""
        return Corrector(self._settings, self._knowledge, self.terms)

    def new_model(self, state: Array | None = None, held: Sequence[Term] = ()) -> ErrorModel:
        """The error model of a filter that starts from this state. Only the newest may be run."""
        self._knowledge.begin_run()
        return ErrorModel(self._settings, self._knowledge, self.terms, self._lasting, state, held)

    def holdable(self, terms: Sequence[Term]) -> tuple[Term, ...]:
        """Those of the filter bank's terms that the filter keeps as states, the radio's first."""
        unused = () if distrusts_gyro(self.faults) else self.terms.wheels
        kept = [
            term
            for term in terms
            if term.held and (term not in unused or term in self.terms.odometry)
        ]
        return tuple(sorted(kept, key=lambda term: term.name != RADIO))

    def with_all_errors(self, reading: Reading, terms: ReadingTerms) -> Reading:
        """A reading whose noise covers its landmark's error too, to find a pose from it alone."""
        stds = [term.std for term in terms.added if term.effect == "landmark"]
        if stds:
            reading, spread = copy.copy(reading), 2.0 * max(stds) ** 2 * np.eye(len(reading.value))
            reading.noise_root = root(reading.covariance + spread)
        return reading

    def corrected(self, reading: Reading, drift: Drift | None = None) -> Reading:
        """A raw reading less the errors that are known. Its noise is left as stated."""
        if not self.active:
            return reading
        far_end = reading.origin.far_end if reading.origin else ""
        return corrected(reading, far_end, self._values(proven=False), drift)

    def corrected_motion(self, motion: MotionModel, *, proven: bool = False) -> MotionModel:
        """A raw step of the odometry that is followed, with the latest or the ``proven`` scales."""
        if (self.active or self.faults) and isinstance(motion, Odometry):
            motion = copy.copy(motion)
            motion.step = corrected_step(motion.step, 0.0, self._values(proven))
        return motion

    def _values(self, proven: bool) -> Values:
        knowledge, by_wheels = self._knowledge, self.follows_wheels
        belief = knowledge.proven if proven else knowledge.best
        return lambda name: (
            knowledge.base_of_wheels(name) if by_wheels and name in OF_GYRO else belief(name).value
        )

    @property
    def follows_wheels(self) -> bool:
        """Whether the robot has a gyro, and turns by its wheels because that is at fault."""
        s = self._settings
        return s.use_imu and s.imu_yaw_rate and distrusts_gyro(self.faults)

    def figures(self) -> dict[str, str]:
        """The learned values, for `/diagnostics`."""
        values = {}
        for name, (value, std) in sorted(self._knowledge.learned.items()):
            values[f"calibration.{name}"] = f"{value:.5f}"
            values[f"calibration.{name}.std"] = f"{std:.5f}"
        return values
