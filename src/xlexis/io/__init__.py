"""Files into cubes, and cubes into archives."""

from xlexis.io._archive import open_cube, save
from xlexis.io._options import ReadOptions
from xlexis.io._read import read
from xlexis.io._simulator import simulate
from xlexis.io._tidy_writer import write_tidy

__all__ = ["ReadOptions", "open_cube", "read", "save", "simulate", "write_tidy"]
