"""Which sources to report as faulty, and in what words."""

from collections import Counter
from collections.abc import Mapping, Sequence

from ..calibration import KINDS, Calibration, Fault
from ..models import Layout
from ._decision import State, Suspect
from ._diagnosis import Diagnosis
from ._history import History
from ._posterior import Hypothesis, is_apart
from ._separation import Separated
from ._supervisor import Supervisor

# Per cent of the probability from which a source is accused: if its fault would put the robot
# elsewhere, in any case, and surely.
_MATTERS, _LIKELY, _SURE = 5, 20, 80

_Ambiguous = Mapping[Fault, frozenset[str]]


class Blame:
    """Say what is held against each source, by solution separation and by the filter bank."""

    def __init__(
        self, layout: Layout, calibration: Calibration, history: History, supervisor: Supervisor
    ) -> None:
        self._layout, self._calibration = layout, calibration
        self._history, self._supervisor = history, supervisor
        self._diagnosed: dict[str, Suspect] = {}  # by the bank, when it last ran

    def suspects(self, separated: Separated, other_maps: Mapping[str, float]) -> dict[str, Suspect]:
        """The suspects by name. ``other_maps`` has how far off some neighbours' maps are."""
        accused = dict[str, Suspect]()
        for name, (value, _) in self._calibration.far_out():
            text = f"has {name} = {value:.3g}, far outside its prior"
            accused |= dict.fromkeys(self._history.sources_of(name), Suspect(text))
        if self._supervisor.state is not State.LOST and not other_maps:
            accused |= _by_separation(separated.explanations)
        accused |= {
            name: one
            for name, one in self._diagnose(separated.ambiguous).items()
            if one.text or name not in accused
        }
        for name, distance in other_maps.items():
            accused[f"{name}/bound"] = Suspect("is in another map", map_distance=distance)
        return accused

    def _diagnose(self, ambiguous: _Ambiguous) -> dict[str, Suspect]:
        supervisor, faults = self._supervisor, self._supervisor.faults
        if supervisor.diagnosis is None:
            # What is left has been learned. That is no cause to warn, unless a gyro is unused.
            warns = self._calibration.follows_wheels
            return {
                name: suspect if warns else suspect._replace(text="")
                for name, suspect in self._diagnosed.items()
                if suspect.faults.keys() & faults.keys()
            }
        self._diagnosed, hypotheses = {}, supervisor.hypotheses
        # While all may be healthy none is named, unless a fault is already being acted on.
        healthy = 100 * sum(
            hypothesis.probability for hypothesis in hypotheses if not hypothesis.faults
        )
        if (
            hypotheses
            and supervisor.state is not State.IN_DOUBT
            and healthy <= _LIKELY * bool(faults)
        ):
            self._diagnosed = _by_the_bank(
                supervisor.diagnosis, hypotheses, ambiguous, self._layout
            )
        return self._diagnosed


def _by_separation(explanations: Sequence[frozenset[str]]) -> dict[str, Suspect]:
    """Name a source alone only if no other's fault would explain the disagreement."""
    names = frozenset().union(*explanations)
    if len(explanations) == 1:
        return dict.fromkeys(names, Suspect("disagrees with the other sources", sure=False))
    return {
        name: Suspect(
            f"disagrees with {', '.join(sorted(names - {name}))}; "
            "the readings cannot tell which is wrong",
            sure=False,
        )
        for name in names
    }


def _by_the_bank(
    diagnosis: Diagnosis, hypotheses: Sequence[Hypothesis], ambiguous: _Ambiguous, layout: Layout
) -> dict[str, Suspect]:
    """The faults of each source."""
    faults: dict[str, dict[Fault, float]] = {}
    shares, elsewhere = Counter[str](), Counter[str]()  # in per cent: in all, and at another pose
    best, total = hypotheses[0], sum(hypothesis.probability for hypothesis in hypotheses)
    for one in hypotheses:
        found: dict[str, dict[Fault, float]] = {}
        weights = Counter[str]()
        for fault, size in one.faults.items():
            sources, weight = _sources(diagnosis, fault, ambiguous)
            weights |= Counter(
                dict.fromkeys(sources, round(100 * weight * one.probability / total))
            )
            for source in sources:
                found.setdefault(source, {})[fault] = size
        faults, shares = found | faults, shares + weights
        if is_apart(best.pose, best.covariance, one, layout):
            elsewhere += weights
    named = [n for n in shares if n and (shares[n] >= _LIKELY or elsewhere[n] >= _MATTERS)]
    rivalry = any(shares[name] < _SURE and elsewhere[name] >= _MATTERS for name in named)
    unsure = sorted(name for name in named if rivalry or shares[name] < _SURE)
    accused = {}
    for name in named:
        text = ", and ".join(_in_words(*pair) for pair in faults[name].items())
        if name in unsure and (rivals := [one for one in unsure if one != name]):
            text += f"; or else the fault is in {', '.join(rivals)}, as the readings cannot tell"
        accused[name] = Suspect(text, faults[name], name not in unsure)
    return accused


def _sources(diagnosis: Diagnosis, fault: Fault, ambiguous: _Ambiguous) -> tuple[set[str], float]:
    """Those that may have the fault, and how likely each is to be the one that is wrong."""
    sources = diagnosis.priors.sources.get(fault, set())
    # A misplaced sensor is far likelier than odometry of another point than the base.
    if fault in ambiguous and fault.kind != "lever":
        return sources | ambiguous[fault], 0.5
    return sources, 1.0


def _in_words(fault: Fault, size: float) -> str:
    kind = KINDS[fault.kind]
    if fault.is_shift:  # which is only ever tried at a few sizes far apart
        return kind.text
    amount = f"{size:.2g} {kind.unit}" if kind.unit else f"{size:.0%}"
    return f"{kind.text} (of the order of {amount})"
