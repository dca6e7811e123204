"""The HTML report of a run."""

from xlexis.report._page import render

__all__ = ["render"]
