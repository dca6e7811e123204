"""The pipeline from files to a folder of results."""

from xlexis.study._run import run

__all__ = ["run"]
