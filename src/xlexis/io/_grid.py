"""One file's counts on the Lexis grid: unknown ages prorated, open ages spread, squares split."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xlexis._errors import InputError
from xlexis.cube._variables import SPREAD_TO_AGE, Origin
from xlexis.io._counts import SQUARE, UNKNOWN_AGE, Counts
from xlexis.lexis._open_ages import open_shares
from xlexis.lexis._triangles import lower_share

_KNOWN_LOWER = SQUARE + 1


@dataclass
class Rows:
    """A source's counts with one row for each series and year."""

    counts: Counts
    keys: pd.DataFrame  # (row): the labels of the series, and the year
    ages: np.ndarray
    values: np.ndarray  # (row, age[, triangle])
    open_age: np.ndarray  # (row): NaN where there is no open group
    origin: np.ndarray | None = None  # as values


def _lay_out(counts: Counts, dims: Sequence[str]) -> tuple[Rows, np.ndarray]:
    """Lay the cells out as (row, age, lower/upper/square/known lower), and unknown ages apart."""
    cells = counts.cells
    grouped = cells.groupby([*dims, "year"], sort=False)
    row = grouped.ngroup().to_numpy()
    keys = grouped.head(1)[[*dims, "year"]].reset_index(drop=True)
    age, is_open, value = (cells[name].to_numpy() for name in ("age", "open", "value"))
    stated = age != UNKNOWN_AGE
    if not stated.any():
        raise InputError(f"{counts.source}: no count has a stated age")
    open_age = np.full(len(keys), np.nan)
    np.fmin.at(open_age, row[is_open], age[is_open])
    inside = stated & ((age > open_age[row]) | ((age == open_age[row]) & ~is_open))
    if inside.any():
        at = np.flatnonzero(inside)[0]
        raise InputError(
            f"{counts.source}, line {cells['line'].iloc[at]}: age {age[at]} lies inside the open "
            f"group {open_age[row[at]]:.0f}+, so it would count twice; keep one of the two"
        )
    spread = is_open.any() and counts.kind in ("deaths", "exposure")
    ages = np.arange(age[stated].min(), max(age.max(), SPREAD_TO_AGE * spread) + 1)
    values = np.full((len(keys), ages.size, 4), np.nan)
    values[row[stated], age[stated] - ages[0], cells["triangle"].to_numpy()[stated]] = value[stated]
    if "lower" in cells:
        values[row[stated], age[stated] - ages[0], _KNOWN_LOWER] = cells["lower"].to_numpy()[stated]
    unknown = np.bincount(row[~stated], np.nan_to_num(value[~stated]), len(keys))
    return Rows(counts, keys, ages, values, open_age), unknown


def _prorate(values: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    known = np.nansum(values[..., :_KNOWN_LOWER], axis=(1, 2))
    return values * (1 + unknown / np.where(known > 0, known, np.inf))[:, None, None]


def population_rows(counts: Counts, dims: Sequence[str]) -> Rows:
    """Populations or births by age. An open group keeps its total, at its first age."""
    rows, unknown = _lay_out(counts, dims)
    rows.values = _prorate(rows.values, unknown)[..., SQUARE]
    return rows


def _lower_share(squares: np.ndarray, rows: Rows, births: pd.Series | None) -> np.ndarray:
    """The HMD's split, with ``births`` indexed as the rows are."""
    keys, lags = rows.keys, np.arange(rows.ages[-1] + 2)
    earlier = np.full((len(keys), lags.size), np.nan)
    if births is not None:
        wanted = keys.loc[keys.index.repeat(lags.size)].reset_index(drop=True)
        wanted["year"] -= np.tile(lags, len(keys))
        earlier = births.reindex(pd.MultiIndex.from_frame(wanted)).to_numpy().reshape(earlier.shape)
    male = keys["sex"].map({"female": 0, "male": 1, "total": 0.5}).to_numpy(dtype=float)
    return lower_share(squares, male, keys["year"].to_numpy(), earlier, rows.ages)


def lexis_rows(counts: Counts, dims: Sequence[str], births: pd.Series | None) -> Rows:
    """Deaths or exposures by single age and triangle."""
    rows, unknown = _lay_out(counts, dims)
    values = _prorate(rows.values, unknown)
    triangles, square = values[..., :SQUARE], values[..., SQUARE]
    origin = np.zeros(square.shape, np.uint8)
    origin[unknown > 0] = Origin.PRORATED
    is_square = np.isfinite(square)
    both = is_square & np.isfinite(triangles).any(axis=-1)
    if both.any():
        at, age = np.argwhere(both)[0]
        raise InputError(
            f"{counts.source}: {' '.join(map(str, rows.keys.iloc[at]))}, age {rows.ages[age]} is "
            "given both by triangle and as a whole; keep one of the two"
        )
    at_open = (rows.ages == rows.open_age[:, None]) & np.isfinite(triangles).any(axis=-1)
    whole = np.where(at_open, np.nansum(triangles, axis=-1), triangles.sum(axis=-1))
    square = np.where(is_square, square, whole)

    if is_square.any():
        share = _lower_share(square, rows, births) if counts.kind == "deaths" else 0.5
        lower = np.where(
            np.isnan(values[..., _KNOWN_LOWER]), share * square, values[..., _KNOWN_LOWER]
        )
        triangles = np.where(is_square[..., None], np.stack([lower, square - lower], -1), triangles)
        origin[is_square] |= np.uint8(Origin.SPLIT)

    opened = np.flatnonzero(np.isfinite(rows.open_age))
    if opened.size:
        start = rows.open_age[opened]
        total = square[opened, (start - rows.ages[0]).astype(int)]
        spread = total[:, None, None] * open_shares(square[opened], start, rows.ages)
        inside = rows.ages >= start[:, None]
        triangles[opened] = np.where(inside[..., None], spread, triangles[opened])
        origin[opened] |= inside * np.uint8(Origin.SPREAD | Origin.SPLIT)
    rows.values = triangles
    rows.origin = np.where(np.isnan(triangles), 0, origin[..., None]).astype(np.uint8)
    return rows
