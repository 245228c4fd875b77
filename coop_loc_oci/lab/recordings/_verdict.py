"""For each robot of a replay: can its covariance be trusted, and which source is at fault."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...recovery import State
from ...sensors import InitialPoseInput
from ...settings import Settings
from ._advice import Finding, advice
from ._alignment import score_if_moved
from ._learned import learned_errors
from ._recording import Recording
from ._remedies import remedy
from ._replay import Account, Run
from ._timeline import SourceHistory, Timeline
from ._trajectory import score
from ._truth import Truth
from ._truth_frame import SKEWED

TRUSTED, UNCHECKED, UNTRUSTED = "trusted", "unchecked", "untrusted"
_OVERCONFIDENT = 2.0  # times the mean NEES of an exact covariance
_MANY = 0.2  # a source that loses this share of its messages has a fault, and not bad luck
_FEW = 3  # messages, or reports, that may be an accident
_BRIEFLY = 0.25  # of the time for which the main suspect was named; such a one was since cleared
_NOTABLE, _MOSTLY = 0.05, 0.5  # of the ticks
_LEARNED = {"angle", "delay", "range_bias", "scale"}  # faults that are one number for many readings
# These causes say nothing of a source's health.
_HARMLESS = {
    "baseline",
    "before_start",
    "duplicate",
    "no_fix",
    "no_radio",
    "other_map",
    "repeated",
    "reported_by_target",
    "target_in_doubt",
    "target_not_tracked",
    "unknown_id",
    "unknown_tag",
}
_REPORTED = {
    "odom_disowned": "odom",
    "odom_jump": "odom",
    "tag_attitude": "",
    "tick_failures": "the node",
}


def verdict(settings: Settings, run: Run, figures: Mapping[str, Any], axes: int) -> dict[str, Any]:
    """The verdict on one robot, given its scores on so many axes. The findings need no truth."""
    name = settings.name
    account, timeline = run.accounts[name], run.timelines.get(name, Timeline())
    findings: dict[str, Finding] = {}
    suspects = list(_suspects(settings, run))
    # Healthy readings fail the gate too while the robot looks for the source at fault.
    dropped = _dropped(settings, account, _HARMLESS | ({"gated"} if suspects else set()))
    for one in (*suspects, *dropped, *learned_errors(settings, run)):
        findings.setdefault(one.source, one)
    trust, why = _trust(settings, run, timeline, figures, axes)
    if trust == TRUSTED and findings:
        why += " The node found the faults below, and allowed for them."
    return {"covariance": trust, "why": why, "faults": [one._asdict() for one in findings.values()]}


def _trust(
    settings: Settings, run: Run, timeline: Timeline, figures: Mapping[str, Any], axes: int
) -> tuple[str, str]:
    account = run.accounts[settings.name]
    if not run.paths[settings.name].stamps:
        return UNTRUSTED, f"It never started: {account.waiting or 'the recording is too short'}."
    scores = {"at the ticks": figures["mean_nees"], "as published": figures["published_mean_nees"]}
    if run.private.get(settings.name):
        scores["for its neighbours' relative poses"] = figures.get("relative_mean_nees")
    if known := {of: nees for of, nees in scores.items() if nees is not None}:
        listed = " and ".join(f"{nees:.3g} {of}" for of, nees in known.items())
        why = f"Against the truth its mean NEES is {listed}, where {axes} is exact."
        if run.private.get(settings.name):
            why += " Its own pose is not scored while it is in a map of its own."
        return UNTRUSTED if max(known.values()) > _OVERCONFIDENT * axes else TRUSTED, why
    if not timeline.states:
        return UNCHECKED, "There is no truth, and this run keeps no record of its tests."
    shares = {state: timeline.states.count(state) / len(timeline.states) for state in State}
    if timeline.states[-1] is State.LOST or shares[State.LOST] > _MOSTLY:
        return UNTRUSTED, f"It was lost for {shares[State.LOST]:.0%} of the time."
    if account.counts["maps_disagree"]:
        return UNCHECKED, "It was widened to cover both maps, as either may be the wrong one."
    tested = [one for one in timeline.sources.values() if len(one.ratios) > _FEW]
    if not tested:
        return UNCHECKED, "Too few readings test it, so it is as good as the stated noise is."
    witnesses = [one.ratios for one in tested if _is_witness(one, len(timeline.states))]
    if not witnesses:
        return UNCHECKED, "It was widened for the faults below, but no healthy source tests it."
    if (failed := float(np.mean(np.concatenate(witnesses) > 1.0))) > _MANY:
        return UNTRUSTED, f"{failed:.0%} of its readings fail the gate, and nothing explains that."
    why = "Its healthy sources agree with it, though an error that they all share would not show."
    if (doubt := shares[State.IN_DOUBT] + shares[State.LOST]) > _NOTABLE:
        why += f" It was in doubt or lost, and wider, for {doubt:.0%} of the time."
    return TRUSTED, why


def _is_witness(source: SourceHistory, ticks: int) -> bool:
    """Whether a source's readings test the pose: it is mostly healthy, or its error was learned."""
    learned = source.kinds and source.kinds.keys() <= _LEARNED
    return bool(learned) or len(source.suspected) < _MOSTLY * ticks


def _suspects(settings: Settings, run: Run) -> Iterator[Finding]:
    """The sources that the robot itself named, the one that it named for longest first."""
    account = run.accounts[settings.name]
    histories = run.timelines.get(settings.name, Timeline()).sources
    histories = {name.strip("/"): one for name, one in histories.items()}
    keys = {source.topic.strip("/"): key for key, source in settings.inputs().items()}
    if account.counts["maps_disagree"]:
        check = "Give every robot the same datum, origin and landmarks, under `defaults`."
        yield Finding("datum", account.texts.get("maps_disagree", "the maps disagree"), check)
    longest = max((len(one.suspected) for one in histories.values()), default=0)
    for key, _ in account.counts.most_common():
        if not key.startswith("suspect."):
            continue
        topic = key.removeprefix("suspect.")
        history, problem = histories.get(topic), account.texts.get(key, f"{topic} is suspect")
        if history and 0 < len(history.suspected) < _BRIEFLY * longest:
            continue
        if topic not in keys:
            yield Finding(topic, problem, "See that neighbour's verdict.")
            continue
        kind = max(history.kinds, key=history.kinds.__getitem__, default="") if history else ""
        size = history.sizes.get(kind, 0.0) if history else 0.0
        stated = _stated(run, settings.name, keys[topic])
        yield Finding(topic, problem, *advice(settings, keys[topic], kind, size, stated))


def _stated(run: Run, robot: str, key: str) -> float:
    rows = (row for row in run.residuals if (row["robot"], row["source"]) == (robot, key))
    return next((float(row["stated"]) for row in rows), 0.0)


def _dropped(settings: Settings, account: Account, harmless: set[str]) -> Iterator[Finding]:
    """The sources that lost many of their messages, and the reports that call for action."""
    inputs = {
        one.topic.strip("/"): one for one in (*settings.inputs().values(), InitialPoseInput())
    }
    ticks = int(account.diagnostics.get("ticks", 0))  # as many as a neighbour should have sent
    for key, count in account.counts.most_common():
        head, _, rest = key.partition(".")
        topic, _, cause = rest.rpartition(".")
        text = account.texts.get(key, key)
        if head in _REPORTED and count > _FEW:
            yield Finding(_REPORTED[head] or rest, text, remedy(head))
        elif head == "rejected" and cause not in harmless:
            source, total = inputs.get(topic), ticks
            if source and account.received:
                # Of an input with no topic of its own, only the readings were counted.
                uncounted = count * (not source.types and cause != "gated")
                total = account.received.get(source.key, 0) + uncounted
            total = max(total, count)
            if count > _MANY * total and (count > _FEW or (source and count == total)):
                yield Finding(topic, f"{text} ({count} of {total} messages)", remedy(cause))


def verdicts(recording: Recording, run: Run, figures: Mapping[str, Any]) -> dict[str, Any]:
    """The verdict on each robot, given the run's `score`."""
    truth, paths = recording.truth, run.in_real_map
    axes = {n: len(truth[n].shared(p.axes) if n in truth else p.axes) for n, p in paths.items()}
    found = {
        name: verdict(settings, run, figures["robots"][name], axes[name])
        for name, settings in recording.robots.items()
    }
    scored = [name for name in found if name not in figures["unscored"]]
    for name in scored:
        if found[name]["covariance"] == UNTRUSTED:
            _consider_mount(found[name], name, run, truth[name], axes[name])
    off = [name for name in scored if found[name]["covariance"] == UNTRUSTED]
    if off == scored and (moved := score_if_moved(paths, truth)):
        for name in scored:
            rmse, nees = (moved["robots"][name][key] for key in ("rmse", "mean_nees"))
            if nees <= _OVERCONFIDENT * axes[name]:
                found[name]["covariance"] = UNCHECKED
            found[name]["why"] += (
                f" One shift and turn of the truth leaves {rmse:.2g} m and a NEES of {nees:.3g}. "
                "So the truth is in another frame, or else the datum, the landmarks or the first "
                "pose are wrong."
            )
    return found


def _consider_mount(found: dict[str, Any], name: str, run: Run, truth: Truth, axes: int) -> None:
    """Withhold the blame if the truth is of another point, as odometry and the estimate agree."""
    if (fitted := run.truth_mounts.get(name)) is None:
        return
    if fitted.skew:
        found["why"] += f" {SKEWED.format(name, fitted.skew)}"
    elif fitted.mount:
        paths = {"ticks": run.paths[name], "published": run.published[name]}
        paths = {key: path.without(run.private[name]) for key, path in paths.items()}
        moved = score(paths, dict.fromkeys(paths, truth.at_base(fitted.mount)))
        nees = max(figures["mean_nees"] or 0.0 for figures in moved["robots"].values())
        if nees <= _OVERCONFIDENT * axes:
            found["covariance"] = UNCHECKED
            found["why"] += (
                f" But the truth moves as a frame beside the base would, and allowing for that "
                f"leaves {moved['rmse']:.2g} m and a NEES of {nees:.3g}. If that is so, set "
                f"`truth_mount: {list(fitted.mount)}` beside `truth`."
            )
