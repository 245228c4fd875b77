"""Monte Carlo studies of linear scenarios, and the exact audit."""

from ._problems import problems
from ._simulate import Outcome, Study, default_watched, simulate, summarize

__all__ = ["Outcome", "Study", "default_watched", "problems", "simulate", "summarize"]
