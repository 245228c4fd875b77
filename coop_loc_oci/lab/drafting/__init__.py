"""Drafts a fleet file from what a recording holds."""

from ._draft import draft

__all__ = ["draft"]
