"""The command line."""

from xlexis.cli._commands import main

__all__ = ["main"]
