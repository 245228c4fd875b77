"""What does not run on a robot. Nothing above it in the layout imports it. All is internal."""

from ._parallel import Progress, cores, silent

__all__ = ["Progress", "cores", "silent"]
