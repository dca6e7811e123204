"""Helpers that the tests share."""

import os
from contextlib import contextmanager
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from xlexis.cli import main

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("XLEXIS_DATA", ROOT.parent / "shared" / "data"))


def unavailable(reason):
    """Skip for want of something that CI must have."""
    if os.environ.get("CI"):
        pytest.fail(f"{reason} (required in CI)")
    pytest.skip(reason)


@contextmanager
def never_computes():
    """Fail if Dask is asked to compute anything."""

    def refuse(*args, **kwargs):
        raise AssertionError("a lazy cube was computed")

    with dask.config.set(scheduler=refuse):
        yield


def cube_from(deaths, first_year=2000, first_age=80):
    """A one-series cube from an array of (year, age, triangle)."""
    deaths = np.asarray(deaths, dtype=float)
    coords = {
        "year": first_year + np.arange(deaths.shape[0]),
        "age": first_age + np.arange(deaths.shape[1]),
        "triangle": ["lower", "upper"],
    }
    return xr.Dataset({"deaths": (tuple(coords), deaths)}, coords)


def assert_one_code_path(method, data):
    """The method is lazy, and indifferent to Dask, to dimension order and to an extra dimension."""
    expected = method(data)

    def same(found):
        xr.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8, check_dim_order=False)

    with never_computes():
        lazy = method(data.chunk({dim: max(1, n // 2) for dim, n in data.sizes.items()}))
    assert dask.is_dask_collection(lazy)
    same(lazy.compute())
    same(method(data.transpose(*reversed(list(data.dims)))))
    same(method(data.expand_dims(scenario=["a", "b"])).isel(scenario=1, drop=True))


def peer(name, *dims):
    """A table of another system's output, as a Dataset over these columns."""
    table = pd.read_csv(DATA / "peers" / f"{name}.csv")
    if "sex" in table:
        table["sex"] = table["sex"].map({"f": "female", "m": "male"})
    return table.set_index(list(dims)).to_xarray()


def triangles(table, lower="lower", upper="upper"):
    """Two variables as one array over ``triangle``."""
    return table[[lower, upper]].to_dataarray("triangle").assign_coords(triangle=["lower", "upper"])


def xlexis_command(*arguments):
    """Run the command line in this process."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
