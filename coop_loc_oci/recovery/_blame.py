"""Names the sources that are at fault, in their statuses and as problems."""

from collections import Counter
from collections.abc import Mapping, Sequence

from ..calibration import KINDS, Calibration, Fault
from ..models import Layout
from ._decision import State, Suspect
from ._diagnosis import Diagnosis
from ._history import History
from ._monitor import Monitor
from ._posterior import Hypothesis, is_apart
from ._status import REPORT_PERIOD
from ._supervisor import Supervisor

# Per cent of the probability from which a source is accused: if its fault would put the robot
# elsewhere, in any case, and surely.
_MATTERS, _LIKELY, _SURE = 5, 20, 80
_SIGMAS = 2.5  # from which a constant that was learned is taken to differ from zero
_MOSTLY = 0.6  # the share of its readings gated from which a source is named, whatever the cause


def suspects(
    supervisor: Supervisor,
    calibration: Calibration,
    history: History,
    monitor: Monitor,
    other_maps: Mapping[str, float],
    layout: Layout,
) -> dict[str, Suspect]:
    """What is held against each source. ``other_maps`` has how far off neighbours' maps are."""
    accused, now = dict[str, Suspect](), history.now
    for name, (value, _) in calibration.far_out():
        text = f"has {name} = {value:.3g}, far outside its prior"
        accused |= dict.fromkeys(history.sources_of(name), Suspect(text))
    for one in monitor.streams.values() if supervisor.state is State.TRACKING else ():
        if one.gated_share > _MOSTLY and now - one.time < REPORT_PERIOD:
            accused[one.source] = Suspect("is steadily at odds with the other sources")
    if supervisor.diagnosis and supervisor.state is not State.IN_DOUBT:
        # That the maps differ says all that is known, whichever of them is wrong.
        offsets = {Fault("offset", name) for name in other_maps} & supervisor.faults.keys()
        hypotheses = [one for one in supervisor.hypotheses if one.faults.keys() >= offsets]
        # While all may be healthy none is named, unless a fault is already being acted on.
        healthy = 100 * sum(one.probability for one in hypotheses if not one.faults)
        if hypotheses and healthy <= _LIKELY * bool(supervisor.faults):
            accused |= _by_the_bank(supervisor.diagnosis, hypotheses, layout)
    accused |= {
        f"{name}/bound": Suspect("is in another map", map_distance=distance)
        for name, distance in other_maps.items()
    }
    return accused


def _by_the_bank(
    diagnosis: Diagnosis, hypotheses: Sequence[Hypothesis], layout: Layout
) -> dict[str, Suspect]:
    """The faults of each source."""
    faults: dict[str, dict[Fault, float]] = {}
    shares, elsewhere = Counter[str](), Counter[str]()  # in per cent: in all, and at another pose
    best, total = hypotheses[0], sum(one.probability for one in hypotheses)
    for one in hypotheses:
        found: dict[str, dict[Fault, float]] = {}
        weights = Counter[str]()
        for fault, size in one.faults.items():
            sources, weight = _sources(diagnosis, one, fault)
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


def _sources(diagnosis: Diagnosis, hypothesis: Hypothesis, fault: Fault) -> tuple[set[str], float]:
    """Those that have the fault's terms, and how likely each is to be the one that is wrong."""
    sources = diagnosis.priors.sources.get(fault, set())
    if fault.kind != "angle" or len(sources) < 2:
        return sources, 1.0
    state, covariance, terms = diagnosis.checkpoint(hypothesis)
    wrong = {  # of the wheels' angle and the camera's
        term.effect == "angle"
        for place, term in enumerate(terms, len(state) - len(terms))
        if fault in term.faults and state[place] ** 2 > _SIGMAS**2 * covariance[place, place]
    }
    return ({one for one in sources if (one == "odom") in wrong}, 1.0) if wrong else (sources, 0.5)


def _in_words(fault: Fault, size: float) -> str:
    kind = KINDS[fault.kind]
    if fault.is_shift:  # which is only ever tried at a few sizes far apart
        return kind.text
    amount = f"{size:.2g} {kind.unit}" if kind.unit else f"{size:.0%}"
    return f"{kind.text} (of the order of {amount})"
