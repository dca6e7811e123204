import numpy as np
import pytest
import xarray as xr

from xlexis import InputError, lexis

from support import assert_one_code_path, cube_from, peer, triangles


@pytest.fixture(params=range(4))
def deaths(request):
    rng = np.random.default_rng(request.param)
    return cube_from(rng.gamma(2, 20, (rng.integers(3, 12), rng.integers(3, 25), 2)))["deaths"]


def test_every_operation_conserves_deaths(deaths):
    squares, top = deaths.sum("triangle"), int(deaths["age"][-1])
    for changed in (
        lexis.split_squares(squares),
        lexis.spread_open(deaths, top),
        lexis.spread_open(squares, top),
        lexis.period_cohort_deaths(deaths),
    ):
        assert changed.min() >= 0
        np.testing.assert_allclose(changed.sum(set(changed.dims) - {"year"}), squares.sum("age"))
    for changed in (lexis.age_cohort_deaths(deaths), lexis.to_cohort(deaths)):
        np.testing.assert_allclose(changed.sum(set(changed.dims) - {"age"}), squares.sum("year"))
    prorated = lexis.prorate_unknown(deaths, 7.0)
    np.testing.assert_allclose(prorated.sum(["age", "triangle"]), squares.sum("age") + 7)
    assert float((prorated / deaths).std(["age", "triangle"]).max()) < 1e-12


def test_cohort_views_equal_brute_force(deaths):
    cells = deaths.to_series().rename("deaths").reset_index()
    cells["cohort"] = cells["year"] - cells["age"] - (cells["triangle"] == "upper")
    by_age = lexis.age_cohort_deaths(deaths).to_series().dropna()
    np.testing.assert_allclose(by_age, cells.groupby(["cohort", "age"])["deaths"].sum())
    by_year = cells.assign(start=cells["year"] - cells["cohort"] - 1).groupby(["year", "start"])
    np.testing.assert_allclose(
        lexis.period_cohort_deaths(deaths).to_series(), by_year["deaths"].sum()
    )
    for (year, age), found in lexis.remaining_deaths(deaths).to_series().items():
        later = cells[(cells["cohort"] == year - age - 1) & (cells["year"] >= year)]
        assert found == pytest.approx(later["deaths"].sum())


def test_period_to_cohort_and_back(deaths):
    xr.testing.assert_identical(lexis.to_period(lexis.to_cohort(deaths)), deaths)
    people = deaths.sum("triangle")
    assert lexis.to_cohort(people).sel(cohort=1919, age=81) == people.sel(year=2001, age=81)
    at_end = lexis.to_cohort(people, end_of_year=True)
    assert at_end.sel(cohort=1920, age=81) == people.sel(year=2001, age=81)
    xr.testing.assert_equal(lexis.to_period(at_end, end_of_year=True), people)


def test_cumulation_ends_with_each_series_and_carries_unknowns_back():
    deaths = cube_from(np.ones((6, 6, 2)))["deaths"]
    deaths = deaths.where(deaths["year"] < 2005)
    deaths.loc[2003, 83, "upper"] = np.nan
    remaining = lexis.remaining_deaths(deaths)
    assert remaining.sel(year=2001, age=80) == 8
    assert np.isnan(remaining.sel(year=2000, age=80))
    assert remaining.sel(year=2005).isnull().all()


@pytest.mark.parametrize(
    "method",
    [
        lambda c: lexis.split_squares(
            c["deaths"].sum("triangle"), c["deaths"].sum(["age", "triangle"])
        ),
        lambda c: lexis.spread_open(c["deaths"].sel(age=slice(None, 100)), 100),
        lambda c: lexis.prorate_unknown(c["deaths"], 3),
        lambda c: lexis.period_cohort_deaths(c["deaths"]),
        lambda c: lexis.age_cohort_deaths(c["deaths"]),
        lambda c: lexis.to_period(lexis.to_cohort(c["deaths"])),
        lambda c: lexis.remaining_deaths(c["deaths"]),
        lambda c: lexis.exposure(
            c["deaths"], c["official_population"], c["official_population_end"]
        ),
    ],
)
def test_one_code_path(simulated, method):
    assert_one_code_path(method, simulated[0].sel(year=slice(2005, None), age=slice(78, None)))


def test_triangles_are_found_by_label(deaths):
    swapped = deaths.isel(triangle=[1, 0])
    xr.testing.assert_allclose(lexis.remaining_deaths(swapped), lexis.remaining_deaths(deaths))


def closed_at(deaths, age):
    squares = deaths.sum("triangle")
    below = squares.sel(age=slice(None, age))
    return below.where(below["age"] < age, squares.sel(age=slice(age, None)).sum("age"))


def mean_age_over(deaths, age):
    top = deaths.sel(age=slice(age, None))
    return float((top * top["age"]).sum() / top.sum())


def test_spreading_recovers_simulated_ages(simulated):
    deaths = simulated[0]["deaths"]
    for age in (95, 100):
        spread = lexis.spread_open(closed_at(deaths, age), age)
        assert spread["age"][-1] == 120
        assert mean_age_over(spread, age) == pytest.approx(mean_age_over(deaths, age), abs=0.15)


def test_spreading_recovers_real_ages(hmd):
    deaths = hmd["deaths"].sel(state="USA", year=slice(2000, 2019))
    spread = lexis.spread_open(closed_at(deaths, 100), 100)
    assert mean_age_over(spread, 100) == pytest.approx(mean_age_over(deaths, 100), abs=0.15)


def test_an_empty_open_group_spreads_into_zeros_and_an_unknown_one_stays_unknown():
    squares = xr.DataArray(
        [[5, 3, 0], [0, 0, 0], [5, 3, np.nan]], {"year": [1, 2, 3], "age": [98, 99, 100]}
    )
    spread = lexis.spread_open(squares, 100).sel(age=slice(100, None))
    assert (spread[:2] == 0).all()
    assert spread[2].isnull().all()
    with pytest.raises(InputError, match="deaths above the open age"):
        lexis.spread_open(squares, 98)


def test_unknown_ages_with_nothing_to_follow_stay_unknown():
    nothing = xr.DataArray([0.0, 0.0], {"age": [80, 81]})
    assert lexis.prorate_unknown(nothing, 2).isnull().all()
    assert (lexis.prorate_unknown(nothing, 0) == 0).all()


def test_split_equals_the_hmds(data):
    expected = peer("hmd_split_square", "sex", "year", "age")
    split = lexis.split_squares(expected["square"], peer("hun_births", "sex", "year")["births"])
    xr.testing.assert_allclose(split, triangles(expected), atol=1e-9, rtol=0, check_dim_order=False)


def test_exposure_equals_the_hmds(data):
    given = peer("hmd_exposure_v6", "year", "age")
    births = peer("hmd_exposure_v6_births", "cohort", "month")["births"]
    found = lexis.exposure(
        triangles(given, "dl", "du"), given["pop1"], given["pop2"], monthly_births=births
    )
    expected = triangles(given, "exposure_lower", "exposure_upper")
    xr.testing.assert_allclose(found, expected, atol=1e-9, rtol=0, check_dim_order=False)
    given = peer("hmd_period_life_table", "sex", "year", "age").sel(age=slice(None, 109))
    found = lexis.exposure(triangles(given, "dl", "du"), given["pop1"], given["pop2"])
    np.testing.assert_allclose(found.sum("triangle"), given["exposure"], atol=1e-9)


def test_an_unknown_triangle_makes_its_parallelogram_unknown():
    deaths = cube_from(np.ones((5, 1, 2)))["deaths"]
    by_cohort = lexis.age_cohort_deaths(deaths.where(~deaths["year"].isin([2002, 2004])))
    np.testing.assert_array_equal(by_cohort.squeeze(), [1, 2, np.nan, np.nan, 1, np.nan])
