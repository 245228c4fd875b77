"""Entry points. They import NumPy late, once BLAS is limited to one thread."""

import argparse
import os
import sys
import threading
from collections.abc import Callable, Sequence
from functools import partial

from .._errors import CoopLocError, InputError

_BAD_INPUT, _FAILED, _INTERRUPTED = 2, 1, 130
_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def _run(program: Callable[[list[str]], None], argv: Sequence[str] | None, stopped: int) -> int:
    """Run a program, turning each known error into one message and an exit code."""
    for variable in _THREADS:  # on matrices this small, more threads only fight each other
        os.environ[variable] = "1"
    try:
        program(list(sys.argv[1:] if argv is None else argv))
    except (CoopLocError, OSError) as error:
        print(f"coop-loc: {error}", file=sys.stderr)
        return _BAD_INPUT if isinstance(error, InputError) else _FAILED
    except KeyboardInterrupt:
        return stopped
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """`coop-loc`. Returns the exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["node"]:
        return localizer(words[1:])
    # Ctrl-C is a normal way to end the demo.
    return _run(_command, words, 0 if words[:1] == ["demo"] else _INTERRUPTED)


def _command(words: list[str]) -> None:
    from ._arguments import parser

    arguments = parser().parse_args(words)
    arguments.run(arguments)


def localizer(argv: Sequence[str] | None = None) -> int:
    """The `localizer` node. Returns the exit code."""
    code = _run(_localizer, argv, 0)
    if any(thread.name.startswith("zenoh") for thread in threading.enumerate()):
        # It waits for a silent router, and would abort the process if it woke while Python ends.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    return code


def _localizer(words: list[str]) -> None:
    from ..ros import spinning

    split = words.index("--ros-args") if "--ros-args" in words else len(words)
    parser = argparse.ArgumentParser(
        "coop-loc node",
        usage="%(prog)s [--robots A,B] [--restarted] [--ros-args ...]",
        description="Run the localizer. `coop-loc parameters` lists its parameters.",
    )
    parser.add_argument("--robots", metavar="A,B", help="run one node in each of these namespaces")
    parser.add_argument(
        "--restarted", action="store_true", help="ignore initial_pose: the robot may have moved"
    )
    given, ros = parser.parse_args(words[:split]), words[split:]
    robots = given.robots
    with spinning(ros) as spinner:
        from ..parameters import check_name
        from ..ros import LocalizerNode

        names = [check_name(name, "the robot") for name in robots.split(",")] if robots else []
        make = partial(LocalizerNode, spinner.context, ros, restarted=given.restarted)
        nodes = [make(name) for name in dict.fromkeys(names)] or [make()]
        if len({node.robot for node in nodes}) < len(nodes):
            raise InputError("the robots of one process have been given the same name or namespace")
        for node in nodes:
            spinner.add(node)
        spinner.until(lambda: False)


def fleet_simulator(argv: Sequence[str] | None = None) -> int:
    """The `fleet_simulator` node. Returns the exit code."""
    return _run(_simulator, argv, 0)


def _simulator(words: list[str]) -> None:
    from ..ros import spinning

    with spinning(words) as spinner:
        from ..lab.fleets import run_simulator

        run_simulator(spinner, words)
        spinner.stopped = True  # the run is over, so a signal during the exit is no failure


def bare_node() -> int:
    """The benchmark's yardstick node."""
    from ..lab.bench import run_bare

    return _run(run_bare, None, 0)
