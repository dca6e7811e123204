"""The cube: its variables, declared once, and their checks."""

from xlexis.cube._checks import check_cube
from xlexis.cube._variables import VARIABLES, Origin

__all__ = ["VARIABLES", "Origin", "check_cube"]
