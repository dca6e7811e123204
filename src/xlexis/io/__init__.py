"""Files into cubes, and cubes into archives."""

from xlexis.io._archive import open_cube, save
from xlexis.io._read import read
from xlexis.io._simulator import simulate

__all__ = ["open_cube", "read", "save", "simulate"]
