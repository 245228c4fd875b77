"""A replay's verdicts in words, for the terminal and for the page."""

import html
from collections.abc import Iterator, Mapping
from typing import Any

_HEADLINES = {
    "trusted": "its covariance can be trusted",
    "unchecked": "its covariance could not be checked",
    "untrusted": "do not trust its covariance",
}
_NO_FAULT = "No source was found at fault."
STYLE = """
.verdict { border-left: .4rem solid #2e7d32; background: #f6f7f8; padding: .5rem 1rem;
           margin: .75rem 0; overflow-wrap: anywhere; }
.verdict.unchecked, .verdict.faulty { border-color: #e69f00; }
.verdict.untrusted { border-color: #c62828; }
.verdict h3, .verdict p, .verdict ul { margin: .25rem 0; }
.verdict code { background: #e4e7ea; padding: .1rem .35rem; }
"""


def first_verdicts(summary: Mapping[str, Any]) -> tuple[str, Mapping[str, Any]]:
    """The title, and the verdicts of the first method that has any."""
    methods = summary["methods"]
    method = next((name for name, one in methods.items() if one["verdicts"]), "")
    title = "Verdict" + f" with {method}" * (len(methods) > 1)
    return title, methods[method]["verdicts"] if method else {}


def _by_remedy(verdict: Mapping[str, Any]) -> dict[tuple[str, str], list[str]]:
    groups: dict[tuple[str, str], list[str]] = {}
    for fault in verdict["faults"]:
        groups.setdefault((fault["check"], fault["yaml"]), []).append(fault["problem"])
    return groups


def verdict_lines(verdicts: Mapping[str, Any]) -> Iterator[str]:
    """Plain text. Indentation shows what belongs to which robot."""
    for robot, one in verdicts.items():
        yield f"{robot}: {_HEADLINES[one['covariance']]}. {one['why']}"
        for (check, line), problems in _by_remedy(one).items():
            yield from (f"  Fault: {problem}" for problem in problems)
            yield from (f"    {advice}" for advice in (check, line) if advice)
        yield from [f"  {_NO_FAULT}"] * (not one["faults"])


def verdict_html(title: str, verdicts: Mapping[str, Any]) -> Iterator[str]:
    """A card for each robot."""
    text = html.escape
    yield from [f"<h2>{text(title)}</h2>"] * bool(verdicts)
    for robot, one in verdicts.items():
        trust = one["covariance"]
        yield f'<section class="verdict {trust}{" faulty" * bool(one["faults"])}">'
        yield f"<h3>{text(robot)}: {_HEADLINES[trust]}</h3><p>{text(one['why'])}</p><ul>"
        for (check, line), problems in _by_remedy(one).items():
            wrong = "".join(f"<b>{text(problem)}</b><br>" for problem in problems)
            yield f"<li>{wrong}{text(check)}{f' <code>{text(line)}</code>' * bool(line)}</li>"
        yield "</ul>" + f"<p>{_NO_FAULT}</p>" * (not one["faults"]) + "</section>"
