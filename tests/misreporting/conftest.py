import numpy as np
import pytest
import xarray as xr


@pytest.fixture(scope="session")
def population():
    """Two growing populations with Kannisto's mortality, at ages 0-110. Do not modify."""
    age = xr.DataArray(np.arange(111), {"age": np.arange(111)})
    level = xr.DataArray([0.05, 0.08], {"sex": ["female", "male"]})
    odds = level * np.exp(0.11 * (age - 80))
    rates = 0.0005 + odds / (1 + odds)
    exposure = 1e6 * np.exp(rates / 2 - rates.cumsum("age") - 0.01 * age)
    return xr.Dataset({"deaths": rates * exposure, "exposure": exposure})


@pytest.fixture(scope="session")
def random_matrix():
    """Make a seeded matrix with errors of up to three groups."""

    def make(seed, ages):
        ages, index = np.asarray(ages), np.arange(len(ages))
        cells = np.random.default_rng(seed).random((ages.size, ages.size)) + 4 * np.eye(ages.size)
        cells[abs(index[:, None] - index) > 3] = 0
        return xr.DataArray(cells / cells.sum(axis=0), {"reported_age": ages, "age": ages})

    return make
