"""Counts from any number of files into one cube."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xlexis._errors import InputError
from xlexis.cube._variables import LEXIS, TRIANGLES, annotate
from xlexis.geography import _describe
from xlexis.io._counts import SQUARE, Counts
from xlexis.io._grid import Rows, lexis_rows, population_rows


def _place(rows: Rows, axes: dict[str, pd.Index]) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """The rows that the cube has a place for, and those places."""
    at = [axes[str(dim)].get_indexer(rows.keys[dim]) for dim in rows.keys]
    kept = np.flatnonzero(np.all([index >= 0 for index in at], axis=0))
    return kept, tuple(index[kept] for index in at)


def _merge(
    sources: Sequence[Rows], axes: dict[str, pd.Index], ages: np.ndarray
) -> dict[str, np.ndarray]:
    """Fill each series and year from the first source that has it."""
    shape = tuple(len(axis) for axis in axes.values())
    cell = (ages.size, *sources[0].values.shape[2:])
    values, origin = np.full(shape + cell, np.nan), np.zeros(shape + cell, np.uint8)
    open_age, taken = np.full(shape, np.nan), np.zeros(shape, bool)
    for rows in sources:
        kept, at = _place(rows, axes)
        new = ~taken[at] & ~np.isnan(rows.values[kept]).all(axis=tuple(range(1, rows.values.ndim)))
        kept, at = kept[new], tuple(index[new] for index in at)
        shared = np.isin(rows.ages, ages)
        span = slice(rows.ages[shared][0] - ages[0], rows.ages[shared][-1] - ages[0] + 1)
        cells: tuple[Any, ...] = (*at, span)
        above: tuple[Any, ...] = (*at, slice(span.stop, None))
        values[cells] = rows.values[kept][:, shared]
        if rows.origin is not None:
            origin[cells] = rows.origin[kept][:, shared]
            values[above] = 0
        open_age[at], taken[at] = rows.open_age[kept], True
    return {"values": values, "origin": origin, "open_age": open_age}


def assemble(found: Sequence[Counts]) -> xr.Dataset:
    """Build the cube. Its areas, sexes and years are those that have deaths."""
    dims = ("state", "sex")

    def of_kind(kind: str) -> list[Counts]:
        chosen = [counts for counts in found if counts.kind == kind]
        return sorted(chosen, key=lambda counts: (counts.cells["triangle"] == SQUARE).mean())

    if not any(counts.cells["value"].sum() > 0 for counts in of_kind("deaths")):
        held = ", ".join(sorted({counts.kind for counts in found if counts.kind != "deaths"}))
        raise InputError(
            f"the input has no deaths{f' (only {held})' if held else ''}; add a file of deaths"
        )
    born = [population_rows(counts, dims) for counts in of_kind("births")]
    births = None
    if born:
        table = pd.concat([rows.keys.assign(births=rows.values[:, 0]) for rows in born])
        births = table.groupby([*dims, "year"])["births"].first()
    deaths = [lexis_rows(counts, dims, births) for counts in of_kind("deaths")]
    keys = pd.concat([rows.keys for rows in deaths])
    axes = {dim: pd.Index(sorted(keys[dim].unique()), dtype=object) for dim in dims}
    axes["year"] = pd.Index(np.arange(keys["year"].min(), keys["year"].max() + 1))
    people = {
        kind: [population_rows(counts, dims) for counts in of_kind(kind)]
        for kind in ("population", "population_end")
    }
    spans = [rows.ages for rows in (*deaths, *people["population"], *people["population_end"])]
    ages = np.arange(min(span[0] for span in spans), max(span[-1] for span in spans) + 1)

    merged = _merge(deaths, axes, ages)
    cube = xr.Dataset(coords={dim: axis.to_numpy() for dim, axis in axes.items()})
    cube = cube.assign_coords(age=ages, triangle=np.array(TRIANGLES, dtype=object))
    cube["deaths"] = (*dims, *LEXIS), merged["values"]
    cube["death_origin"] = (*dims, *LEXIS), merged["origin"]
    if exposures := [lexis_rows(counts, dims, None) for counts in of_kind("exposure")]:
        cube["exposure"] = (*dims, *LEXIS), _merge(exposures, axes, ages)["values"]
    if born:
        cube["births"] = (*dims, "year"), _merge(born, axes, np.arange(1))["values"][..., 0]
    if people["population"]:
        longer = axes | {"year": axes["year"].append(axes["year"][-1:] + 1)}
        start = _merge(people["population"], longer, ages)
        end = start["values"][..., 1:, :].copy()
        if people["population_end"]:
            stated = _merge(people["population_end"], axes, ages)["values"]
            end = np.where(np.isnan(stated).all(axis=-1, keepdims=True), end, stated)
        opening = start["values"][..., :-1, :]
        open_age = np.where(
            np.isnan(opening).all(axis=-1), start["open_age"][..., 1:], start["open_age"][..., :-1]
        )
        cube["official_population"] = (*dims, "year", "age"), opening
        cube["official_population_end"] = (*dims, "year", "age"), end
        cube["official_open_age"] = (*dims, "year"), open_age
    labels = _describe(axes["state"])
    names = {code: name for counts in found for code, name in counts.names.items()}
    for i, state in enumerate(axes["state"]):
        if not labels["group"][1][i]:
            labels["name"][1][i] = names.get(state, state)
    return annotate(cube.assign_coords(labels))
