"""Which faults the filter bank looks for, whose they are, and how likely each is beforehand."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping

from ..calibration import (
    JUMP_CHANCE,
    KINDS,
    ODOMETRY,
    RANGE,
    SIGHTING,
    WHEELS,
    Fault,
    Faults,
    Inputs,
)
from ..models import YAW
from ._measurement import Measurement
from ._vote import Trust, constant_chance

_RECENT, _GONE = 3.0, 60.0  # seconds after its source's last reading: a fault is sought, and kept
_FROM_THE_START = 10.0  # how much likelier a source is to be wrong at once than to go wrong later
# A gyro's faults against those of the wheels' turn: wheels skid, and a gyro is mounted upside down.
_GYRO_SHARE, _GYRO_SIGN = 0.5, 10.0
_ALIKE = 0.3  # the chance that a radio is biased, given that a neighbour's is
_FIRST_POSE = Fault("offset", "")  # stands for a wrong first pose among the faults that were sought
_MOST_SOUGHT = 4096


class Priors:
    """The prior probability of each fault that the current sources could have.

    ``sought`` has when each fault was first looked for, and outlives a bank.
    """

    def __init__(self, present: Faults, now: float, sought: dict[Fault, float]) -> None:
        self.sources: dict[Fault, set[str]] = {}  # the inputs that have each fault's terms
        self.unseen = {ODOMETRY, WHEELS}  # the owners whose faults show only after driving
        self.revised: list[tuple[Fault, float]] = []  # priors that have changed, by what factors
        self._reversed = False
        self.has_news = False  # a fault has come into view since the last `at`
        self._heard, self._sought = dict.fromkeys(present, now), sought
        self._chances: dict[Fault, float] = {}  # where they are not those of the kind
        self._far_ends: dict[Fault, str] = {}  # of the faults that shift all readings alike
        if len(sought) > _MOST_SOUGHT:
            sought.clear()

    def _note(self, faults: Iterable[Fault], source: str, now: float) -> None:
        for fault in faults:
            self.has_news |= fault not in self._heard
            self._heard[fault] = now
            self.sources.setdefault(fault, set()).add(source)

    def note_motion(self, inputs: Inputs) -> None:
        """Note the faults that odometry could have. The noise of a motion model is no source's."""
        now = inputs.time
        self._note([Fault("white", ODOMETRY)], "odom" if inputs.step.terms else "", now)
        for turner, step in (ODOMETRY, inputs.step), (WHEELS, inputs.wheels):
            if step is not None and step.terms:
                faults = [fault for term in step.terms for fault in term.faults]
                turns = [Fault("turn_white", turner), *[f for f in faults if "turn" in f.kind]]
                self._note([fault for fault in faults if fault not in turns], "odom", now)
                self._note(turns, "odom", now)
                for fault in turns if step.by_gyro else ():
                    self.sources[fault] = {"imu"}
                    likelier = fault.kind == "turn_sign" and self._is_reversed(inputs)
                    self._set(
                        fault, KINDS[fault.kind].chance * (_GYRO_SIGN if likelier else _GYRO_SHARE)
                    )

    def _is_reversed(self, inputs: Inputs) -> bool:
        """Whether the gyro turned against the wheels, when both last turned."""
        if inputs.wheels and (product := inputs.step.turn * inputs.wheels.turn):
            self._reversed = product < 0.0
        return self._reversed

    def _set(self, fault: Fault, chance: float) -> None:
        before, self._chances[fault] = self._chance(fault), chance
        if before != chance:
            self.revised.append((fault, chance / before))

    def note(self, measurement: Measurement, now: float) -> None:
        """Note the faults that a measurement's source could have."""
        offset = measurement.terms.offset
        if measurement.features == [YAW]:
            self.unseen.add(offset.owner)
        self._note(
            [fault for fault in measurement.terms.faults if fault != offset],
            measurement.source,
            now,
        )
        self._note(
            [offset],
            f"{measurement.neighbour}/bound" if measurement.neighbour else measurement.source,
            now,
        )
        self._far_ends |= dict.fromkeys(measurement.terms.shifts, offset.owner)

    def note_radios(self, bias: float) -> None:
        """Take the largest bias that a neighbour has found in its radio. A fleet's are alike."""
        if bias > KINDS["range_bias"].sizes[0] / 2.0:
            self._set(Fault("range_bias", RANGE), _ALIKE)

    def note_far_ends(self, heard: Collection[str], trust: Mapping[str, Trust]) -> None:
        """Take the far ends that are being heard, on which the prior of a shift depends."""
        for fault, end in self._far_ends.items():
            self._set(fault, constant_chance(end, heard, trust))

    def expire(self, now: float) -> list[Fault]:
        """Forget the faults of the sources that have gone, and give them."""
        gone = [fault for fault, at in self._heard.items() if at < now - _GONE]
        for table in (self._heard, self._chances, self._far_ends, self.sources):
            for fault in gone:
                table.pop(fault, None)
        return gone

    def at(self, now: float, suspects: Collection[str]) -> tuple[dict[Fault, float], float]:
        """The probability that each fault which readings can show begins now, and a jump's.

        The bank has room for only so many. So those of odometry and those that sources share come
        first, then those of the ``suspects``, and then the likeliest.
        """

        def rank(fault: Fault) -> tuple[bool, bool, float]:
            sources = self.sources.get(fault, set())
            shared = fault.owner in (ODOMETRY, WHEELS, RANGE, SIGHTING)
            return not shared, sources.isdisjoint(suspects), -self._chance(fault)

        self.has_news = False
        recent = sorted([f for f, at in self._heard.items() if at > now - _RECENT], key=rank)
        chances = {f: self._chance(f) * self._boost(f, now) for f in recent if self._is_distinct(f)}
        return chances, JUMP_CHANCE * (self._boost(_FIRST_POSE, now) if self._far_ends else 1.0)

    def together(self, explanations: Iterable[Collection[str]]) -> Iterator[Faults]:
        """For each set of several suspects, an error that wanders in every one of them."""
        for suspects in explanations:
            own = [f for f, who in self.sources.items() if f.kind == "lasting" and len(who) == 1]
            faults = [fault for fault in own if not self.sources[fault].isdisjoint(suspects)]
            for size in KINDS["lasting"].sizes[1:] if len(faults) > 1 else ():
                yield dict.fromkeys(faults, size)

    def _chance(self, fault: Fault) -> float:
        return self._chances.get(fault, KINDS[fault.kind].chance)

    def _boost(self, fault: Fault, now: float) -> float:
        return _FROM_THE_START if self._sought.setdefault(fault, now) >= now else 1.0

    def _is_distinct(self, fault: Fault) -> bool:
        """False for a fault of all the sources of a kind, if that is the fault of the only one.

        Likewise, odometry's lever arm is that of the only sensor, which is far likelier.
        """
        if fault == ("lever", ODOMETRY):
            return sum(other.kind == "lever" for other in self.sources) > 2
        if fault.owner not in (RANGE, SIGHTING):
            return True
        theirs = self.sources.get(fault, set())
        return sum(f.kind == fault.kind and who <= theirs for f, who in self.sources.items()) != 2

    def log_chance(self, faults: Faults) -> float:
        """The log of the prior probability of these faults together."""
        return sum(math.log(self._chance(fault)) for fault in faults)
