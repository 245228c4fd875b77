"""Drafts a fleet file from what a recording holds."""

from ._draft import draft, draft_with_warnings

__all__ = ["draft", "draft_with_warnings"]
