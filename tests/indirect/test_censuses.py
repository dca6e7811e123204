import numpy as np
import pytest
import xarray as xr
from indirect.populations import Population

import xlexis
from xlexis import DataWarning, InputError
from xlexis.indirect import group_ages, intercensal

from support import assert_one_code_path

DECADE = (2000, 2009)


def test_every_cohort_is_accounted_for(simulated):
    cube, truth = simulated
    data = intercensal(cube, DECADE)
    start = truth["population"].sel(year=2000)
    np.testing.assert_allclose(data["first_census"].sel(age=85), start.loc[..., 85:].sum("age"))
    left = (data["first_census"] - data["cohort_deaths"]).sel(age=[60, 65, 70])
    np.testing.assert_allclose(left, data["second_census"].sel(age=[70, 75, 80]))
    deaths = cube["deaths"].sel(year=slice(*DECADE)).sum(["year", "age", "triangle"])
    np.testing.assert_allclose(data["annual_deaths"].sum("age") * data["years_apart"], deaths)
    assert data["age_width"].values.tolist() == [5] * 5 + [np.inf]
    assert "synthetic" in data.attrs


def test_the_next_january_stands_in_for_december(simulated):
    januaries = simulated[0].drop_vars("official_population_end")
    xr.testing.assert_equal(intercensal(januaries, "2000-2009"), intercensal(simulated[0], DECADE))
    with pytest.raises(InputError, match="no official population for the end of 2011"):
        intercensal(januaries, (2002, 2011))


def test_an_official_open_group_is_never_read_as_a_closed_one(simulated):
    with pytest.warns(DataWarning, match="open_age no higher"):
        data = intercensal(simulated[0], DECADE, open_age=95)
    assert data["first_census"].isnull().all()


def test_a_series_that_ends_early_is_unknown_and_alone(simulated):
    cube = simulated[0]
    cut = cube.assign(deaths=cube["deaths"].where((cube["state"] != "B") | (cube["year"] < 2008)))
    with pytest.warns(DataWarning, match="unknown for B female, B male in 2000-2009"):
        data = intercensal(cut, DECADE)
    assert data[["annual_deaths", "cohort_deaths"]].sel(state="B").to_dataarray().isnull().all()
    xr.testing.assert_equal(data.sel(state="A"), intercensal(cube, DECADE).sel(state="A"))


def test_censuses_in_different_borders_are_not_compared(data):
    usa = xlexis.read(data / "hmd" / "USA").squeeze("state")  # Alaska and Hawaii enter in 1959
    with pytest.warns(DataWarning, match="borders of female, male change"):
        assert intercensal(usa, (1950, 1959))["second_census"].isnull().all()
    assert intercensal(usa, (1949, 1958))["second_census"].notnull().all()


def test_one_code_path(simulated):
    cube = simulated[0].isel(state=[0]).reset_coords(drop=True)
    assert_one_code_path(lambda cube: intercensal(cube, DECADE), cube)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": (2005, 2014)}, "lie outside the data"),
        ({"period": (2009, 2000)}, "backwards"),
        ({"period": DECADE, "open_age": 50}, "cannot open the last group at 50"),
        ({"period": DECADE, "width": 0}, "whole number of years"),
        ({"period": DECADE, "width": [70, 60]}, "that rise"),
    ],
)
def test_refusals(simulated, options, message):
    with pytest.raises(InputError, match=message):
        intercensal(simulated[0], **options)


@pytest.mark.parametrize("seed", range(4))
def test_grouping_agrees_with_pandas(seed):
    rng = np.random.default_rng(seed)
    counts = xr.DataArray(rng.poisson(50, 60), {"age": np.arange(40, 100)})
    starts = np.r_[40, np.sort(rng.choice(np.arange(41, 100), 7, replace=False))]
    group = starts[np.searchsorted(starts, counts["age"], "right") - 1]
    expected = counts.to_series().groupby(group).sum()
    assert group_ages(counts, width=starts).to_series().to_dict() == expected.to_dict()


def test_grouping_keeps_unknowns_and_refuses_what_cannot_be_added():
    data = Population().censuses()
    grouped = group_ages(data["first_census"].where(data["age"] != 15), width=10)
    assert grouped["age"][grouped.isnull()].values.tolist() == [10]
    with pytest.raises(InputError, match="growth is not a count"):
        group_ages(data.assign(growth=data["age"] * 0))
    with pytest.raises(InputError, match="cannot start a group at age 1:"):
        group_ages(data, width=1)
