"""Recovering the HMD's own triangles from its squares and populations.

From age 80, the HMD builds the populations of extinct and almost-extinct cohorts by summing
triangles. Given both files of one release, that sum can be undone, from the top age down:

    DU(x, t) = P(x, t) - P(x + 1, end of t) - DL(x + 1, t),    DL(x, t) = D(x, t) - DU(x, t)

This keeps the uneven cohorts and the chance variation that a regression cannot know.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from xlexis.cube._variables import OLD_AGE
from xlexis.io._counts import SQUARE, Counts

_OPEN_AGE = 110
_REBUILT_FROM = 90  # cohorts younger than this when the data end rest on censuses, not on deaths
_ROUNDING = 0.25  # the files print two decimals, and their errors add up down the ages
_SERIES = ["state", "sex", "year"]
_AGES = np.arange(OLD_AGE, _OPEN_AGE + 1)


def _by_age(found: Sequence[Counts]) -> pd.DataFrame:
    cells = pd.concat([counts.cells[counts.cells["age"] >= OLD_AGE] for counts in found])
    cells = cells.drop_duplicates([*_SERIES, "age"])
    return cells.pivot(index=_SERIES, columns="age", values="value").reindex(columns=_AGES)


def _lower_triangles(deaths: pd.DataFrame, starts: pd.DataFrame, ends: pd.DataFrame) -> np.ndarray:
    """(row, age): NaN where the accounting does not apply, or does not close in that year."""
    years = starts.index.to_frame(index=False)
    last = years.groupby(_SERIES[:2])["year"].max().reindex(deaths.index.droplevel("year"))
    final_age = (
        _AGES + (last.to_numpy() - deaths.index.get_level_values("year").to_numpy())[:, None]
    )
    squares = deaths.to_numpy()
    start, end = (table.reindex(deaths.index).to_numpy() for table in (starts, ends))
    lower = np.full(squares.shape, np.nan)
    lower[:, -1] = squares[:, -1] - start[:, -1]  # the open group's net intake
    for x in reversed(range(_AGES.size - 1)):
        lower[:, x] = squares[:, x] - (start[:, x] - end[:, x + 1] - lower[:, x + 1])
    applies = (final_age >= _REBUILT_FROM) & (_AGES < _OPEN_AGE)
    inside = (lower >= -_ROUNDING) & (lower <= squares + _ROUNDING)
    closes = (inside | ~applies).all(axis=1, keepdims=True)
    return np.where(applies & closes, np.clip(lower, 0, squares), np.nan)


def recover_triangles(found: Sequence[Counts]) -> None:
    """Give HMD squares a column ``lower``, wherever HMD populations among ``found`` settle it."""
    hmd = [counts for counts in found if counts.format == "hmd"]
    for deaths in hmd:
        cells = deaths.cells
        if deaths.kind != "deaths" or (cells["triangle"] != SQUARE).any():
            continue
        state = cells["state"].iloc[0]
        same = [c for c in hmd if len(c.cells) and c.cells["state"].iloc[0] == state]
        people = [counts for counts in same if counts.kind == "population"]
        if not people or any(
            c.kind == "deaths" and (c.cells["triangle"] != SQUARE).any() for c in same
        ):
            continue
        starts, squares = _by_age(people), _by_age([deaths])
        if starts.empty or squares.empty:
            continue
        ends = starts.rename(index=lambda year: year - 1, level="year")
        if changes := [counts for counts in same if counts.kind == "population_end"]:
            ends = _by_age(changes).combine_first(ends)
        lower = pd.DataFrame(
            _lower_triangles(squares, starts, ends), squares.index, squares.columns
        )
        cells["lower"] = (
            lower.stack().reindex(pd.MultiIndex.from_frame(cells[[*_SERIES, "age"]])).to_numpy()
        )
        if cells["lower"].notna().any():
            deaths.notes.append(
                f"{state}: triangles at ages 80-109 were recovered from the HMD's populations, for "
                "cohorts aged 90 or more when the data end."
            )
