"""The command line of `coop-loc`."""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .._errors import InputError
from ..filter import MAX_HORIZON, METHODS as NODE_METHODS
from ..fusion import CRITERIA, SOLVERS
from ..lab import cores
from ..lab.baselines import METHODS
from ..lab.bench import PARTS
from ..lab.faults import FIRST_SEED, FLAWS, SECONDS, SEEDS, SOURCES
from ..lab.survey import Distance
from ..lab.worlds import MAX_ROBOTS
from ..transport import LOCAL_ROUTER
from . import _calibrate, _commands, _flaws, _recordings, _survey


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _within(kind: type, low: float, high: float) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if low <= kind(text) <= high:
                return kind(text)
        except ValueError:
            pass
        noun = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"{text!r} is not {noun} from {low} to {high}")

    return convert


def _delay(text: str) -> tuple[float, float]:
    times = sorted(map(_within(float, 0, 60), text.split(",", 1)))
    return times[0], times[-1]


def _robot_numbers(text: str) -> list[int]:
    return [] if text in ("", "none") else list(map(_within(int, 1, 10**6), text.split(",")))


def _distance(text: str) -> Distance:
    words = [word.strip() for word in text.split(",")]
    if len(words) != 3 or not all(words):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not two landmarks and metres, as in a,b,4.25"
        )
    return Distance(words[0], words[1], _within(float, 0.01, 10**6)(words[2]))


def _method_options(command: argparse.ArgumentParser, methods: Sequence[str], many: str) -> None:
    add = command.add_argument
    if many:
        add(
            "--method",
            action="append",
            choices=methods,
            metavar="M",
            help=f"{', '.join(methods)}; repeat it to compare (default: {many})",
        )
    else:
        add("--method", choices=methods, help="the filter (default: dmve-plus)")
    add("--solver", choices=SOLVERS, help="sdp is far slower (default: newton)")
    add("--criterion", choices=CRITERIA, help="what is minimised (default: trace)")
    add(
        "--horizon",
        type=_within(int, 1, MAX_HORIZON),
        metavar="H",
        help="dmve-plus intersects the bounds of H ticks ago (default: 1)",
    )
    add("--seed", type=_within(int, 0, 2**31 - 1), default=0, metavar="S", help="(default: 0)")
    add("--json", action="store_true", help="print JSON, and nothing else, on standard output")
    add("--out", type=Path, metavar="DIR", help="write results and pictures here")


def _recording_options(command: argparse.ArgumentParser, *, needs_fleet: bool = False) -> None:
    add = command.add_argument
    add("recording", type=Path, nargs="+", metavar="RECORDING", help="several bags are one run")
    fleet = "the team's fleet file" + "; a bag needs one" * (not needs_fleet)
    add("--fleet", type=Path, required=needs_fleet, metavar="FILE", help=fleet)
    add(
        "--landmark-robots",
        type=_robot_numbers,
        metavar="1,2",
        help="in MRCLAM, the robots that see landmarks, or none (default: all)",
    )


def _flaw_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    for flag, names in ("--source", list(SOURCES)), ("--flaw", [*FLAWS, _flaws.HEALTHY]):
        text = f"{', '.join(names)}; repeat it for several"
        add(flag, action="append", choices=names, metavar="NAME", help=text)
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter of every robot, such as self_calibration=true; repeatable",
    )
    for flag, kind, default, low, high, meaning in (
        ("--seeds", int, SEEDS, 1, 100, "runs in each cell"),
        ("--first-seed", int, FIRST_SEED, 0, 2**31 - 1, "another gives fresh runs"),
        ("--duration", float, SECONDS, 1, 3600, "seconds of each run"),
        ("--jobs", int, cores(), 1, 1000, "runs at a time"),
    ):
        text = f"{meaning} (default: {default:g})"
        add(flag, type=_within(kind, low, high), default=default, metavar="N", help=text)
    add("--json", action="store_true", help="print JSON, and nothing else, on standard output")


def parser() -> argparse.ArgumentParser:
    """The parser. What it parses has ``run``, which takes those arguments."""
    top = _Parser("coop-loc", description="Consistent cooperative localization for robot fleets.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Callable[[argparse.Namespace], None]) -> argparse.ArgumentParser:
        one = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
        one.set_defaults(run=run)
        return one

    demo = command("demo", _commands.demo)
    add = demo.add_argument
    add(
        "--robots", type=_within(int, 1, MAX_ROBOTS), metavar="N", help="planar robots (default: 6)"
    )
    add("--duration", type=_within(float, 1, 3600), metavar="SECONDS", help="(default: 30)")
    add("--scenario", type=Path, metavar="FILE", help="run this linear scenario instead")
    add(
        "--robots-per-process",
        type=_within(int, 1, 1000),
        metavar="N",
        help="for a scenario (default: 1)",
    )
    add("--transport", choices=("ros", "zenoh"), default="ros", help="zenoh starts its own router")
    add("--discover", action="store_true", help="give the robots no lists of neighbours")
    add("--no-fixes", action="store_true", help="give no robot fixes, and score relative poses")
    add("--start-anywhere", action="store_true", help="give no robot a first pose")
    _method_options(demo, NODE_METHODS, "")

    commands.add_parser("node", help="Run one robot's localizer: coop-loc node --ros-args ...")

    add = command("router", _commands.router).add_argument
    add("--listen", default=LOCAL_ROUTER, metavar="ENDPOINT", help=f"(default: {LOCAL_ROUTER})")

    simulate = command("simulate", _commands.simulate)
    add = simulate.add_argument
    add("scenario", type=Path, metavar="SCENARIO")
    add("--runs", type=_within(int, 1, 10**6), default=100, metavar="N", help="(default: 100)")
    add("--audit", action="store_true", help="compare each bound with the exact covariance")
    add("--watch", type=_robot_numbers, metavar="1,2", help="the robots that the report plots")
    _method_options(simulate, METHODS, "dmve and dmve-plus")

    survey = command("survey", _survey.survey)
    _recording_options(survey, needs_fleet=True)
    add = survey.add_argument
    add("--out", type=Path, required=True, metavar="FILE", help="the fleet file to write")
    add(
        "--distance",
        type=_distance,
        action="append",
        metavar="A,B,METRES",
        help="a taped distance between two landmarks or tags, which sets the scale; repeatable",
    )
    add("--json", action="store_true", help="print JSON, and nothing else, on standard output")

    calibrate = command("calibrate", _calibrate.calibrate)
    _recording_options(calibrate)
    add = calibrate.add_argument
    add("--out", type=Path, required=True, metavar="FILE", help="the fleet file to write")
    add("--json", action="store_true", help="print JSON, and nothing else, on standard output")

    add = command("example", _recordings.example).add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the bag's folder")
    add(
        "--duration",
        type=_within(float, 1, 900),
        default=70.0,
        metavar="SECONDS",
        help="(default: 70)",
    )
    add("--seed", type=_within(int, 0, 2**31 - 1), default=0, metavar="S", help="(default: 0)")

    add = command("init", _recordings.init).add_argument
    add("recording", type=Path, nargs="+", metavar="RECORDING", help="several bags are one run")
    add("--out", type=Path, required=True, metavar="FILE", help="the fleet file, which must be new")

    replay = command("replay", _commands.replay)
    _recording_options(replay)
    add = replay.add_argument
    add(
        "--loss",
        type=_within(float, 0, 1),
        default=0.0,
        metavar="P",
        help="the chance that any one transmission is lost to a listener",
    )
    add(
        "--burst",
        type=_within(float, 0.001, 3600),
        default=0.0,
        metavar="SECONDS",
        help="lose that share in outages of this mean length",
    )
    add(
        "--delay",
        type=_delay,
        default=(0.0, 0.0),
        metavar="S[,S]",
        help="delay each transmission by this, or by anything between two times",
    )
    add(
        "--radio-range",
        type=_within(float, 0, 1e9),
        default=math.inf,
        metavar="METRES",
        help="robots that are truly further apart hear nothing of each other",
    )
    add("--ros", action="store_true", help="send it through real nodes")
    _method_options(replay, METHODS, "the fleet file's, or dmve-plus")

    bench = command("bench", _commands.bench)
    add = bench.add_argument
    add(
        "--part",
        action="append",
        choices=list(PARTS),
        help="repeat it for several (default: the first five)",
    )
    add("--quick", action="store_true", help="a rough, short run")
    add("--json", action="store_true", help="print JSON, and nothing else, on standard output")

    _flaw_options(command("flaws", _flaws.flaws))

    paper = command("paper", _commands.paper)
    add = paper.add_argument
    add("scenario", type=Path, nargs="+", metavar="SCENARIO")
    add("--out", type=Path, required=True, metavar="DIR")
    add("--runs", type=_within(int, 1, 10**6), default=100, metavar="N", help="(default: 100)")
    add("--largest", type=int, default=1296, metavar="N", help="time fleets of up to N robots")

    command("parameters", _commands.parameters)
    return top
