"""Applying matrices and coverage to counts and cubes."""

import numpy as np
import pytest
import xarray as xr

import xlexis
from xlexis import DataWarning, InputError
from xlexis import misreporting as mis

from support import assert_one_code_path, never_computes

OLD = mis.pattern("costa_rica", ages=(60, 120))


@pytest.fixture(scope="module")
def small(simulated):
    return tuple(part.isel(state=[0, 1], year=slice(-8, None)) for part in simulated)


@pytest.mark.parametrize("seed", range(8))
def test_counts_move_as_each_person_would(random_matrix, seed):
    rng = np.random.default_rng(seed)
    ages = np.arange(50, rng.integers(60, 75))
    matrix = random_matrix(seed, np.arange(rng.integers(50, 58), rng.integers(60, 75)))
    counts, coverage = (xr.DataArray(rng.random(ages.size), {"age": ages}) for _ in range(2))
    expected = np.zeros(ages.size)
    for age, counted in zip(ages, (counts * coverage).values, strict=True):
        chances = matrix.sel(age=age).to_series() if age in matrix["age"] else {age: 1}
        for reported, chance in chances.items():
            expected[min(reported, ages[-1]) - 50] += chance * counted
    np.testing.assert_allclose(mis.misreport(counts, matrix, coverage=coverage), expected)


def test_counts_that_start_inside_the_matrix_warn_and_lose_people(population):
    matrix, deaths = mis.pattern("african_american"), population["deaths"]
    expected = mis.misreport(deaths.where(deaths["age"] >= 80, 0), matrix).sel(age=slice(80, None))
    for late in (deaths.sel(age=slice(80, None)), deaths.where(deaths["age"] >= 80)):
        with pytest.warns(DataWarning, match="start at age 80.*leave them but not enter"):
            reported = mis.misreport(late, matrix)
        xr.testing.assert_allclose(reported.dropna("age"), expected)


def test_an_unknown_count_is_never_zero(small):
    deaths = small[0]["deaths"].copy()
    deaths[0, 0, 0, 25, 0] = np.nan
    deaths[1, 1, 2] = np.nan
    for seed in (None, 1):
        unknown = mis.misreport(deaths, OLD, seed=seed).isnull()
        assert list(deaths["age"][unknown[0, 0, 0, :, 0]]) == list(range(75, 96))
        assert unknown[1, 1, 2].all()
        assert unknown.sum() == 21 + 2 * 61


def test_deaths_keep_their_year_triangle_and_dimensions(small):
    deaths = small[0]["deaths"].transpose("age", "triangle", ...)
    reported = mis.misreport(deaths, OLD)
    assert (reported.dims, reported.name, reported.attrs) == (deaths.dims, "deaths", deaths.attrs)
    xr.testing.assert_allclose(reported.sum("age"), deaths.sum("age"))
    xr.testing.assert_allclose(reported.sum("triangle"), mis.misreport(deaths.sum("triangle"), OLD))


def test_patterns_vary_by_series_and_by_scenario(small):
    deaths, patterns = small[0]["deaths"], mis.pattern(ages=(60, 120))
    strength = (
        xr.DataArray([0.1, 0.7, 0.3], {"state": ["Z", "B", "A"]}) * (2011 - deaths["year"]) / 7
    )
    reported = mis.misreport(deaths, mis.scale(patterns, strength))
    assert set(reported.dims) == {"pattern", *deaths.dims}
    one = deaths.sel(state="B", year=2004)
    alone = mis.misreport(one, mis.scale(mis.pattern("india", ages=(60, 120)), 0.7))
    np.testing.assert_allclose(reported.sel(state="B", year=2004, pattern="india"), alone)
    np.testing.assert_allclose(mis.misreport(one, patterns, strength=strength)[2], alone)
    xr.testing.assert_allclose(
        mis.misreport(deaths, patterns, strength=strength), reported, check_dim_order=False
    )
    with pytest.raises(InputError, match="no value for state A"):
        mis.misreport(deaths, OLD, strength=strength.drop_sel(state="A"))


def test_draws_have_the_multinomial_mean_and_variance(random_matrix):
    matrix = random_matrix(0, range(6))
    counts = xr.DataArray([50.0, 0, 200, 10, 30, 5], {"age": range(6)})
    drawn = mis.misreport(counts.expand_dims(draw=4000), matrix, coverage=0.8, strength=0.9, seed=1)
    chances = 0.8 * mis.scale(matrix, 0.9).values
    variance = (chances * (1 - chances)) @ counts.values
    assert (abs(drawn.mean("draw") - chances @ counts.values) < 4 * np.sqrt(variance / 4000)).all()
    np.testing.assert_allclose(drawn.var("draw"), variance, rtol=0.1)
    assert (drawn % 1 == 0).all()


def test_draws_keep_fractional_totals(population):
    drawn = mis.misreport(population["deaths"], mis.pattern("india"), seed=0)
    xr.testing.assert_allclose(drawn.sum("age"), population["deaths"].sum("age"))


def test_draws_depend_on_the_seed_and_labels_alone(small):
    cube = small[0].isel(year=[0, 1])

    def draw(part, seed=3):
        return mis.misreport(part, OLD, coverage=0.9, seed=seed)

    drawn = draw(cube)
    with never_computes():
        lazy = draw(cube.chunk(state=1, age=20))
    xr.testing.assert_equal(lazy.compute(), drawn)
    xr.testing.assert_equal(draw(cube.isel(state=[1])), drawn.isel(state=[1]))
    xr.testing.assert_equal(draw(cube.transpose()), drawn.transpose())
    assert not draw(cube, seed=4)["deaths"].equals(drawn["deaths"])
    assert (drawn["official_population"].fillna(0) % 1 == 0).all()


def test_deaths_and_populations_have_their_own_errors(small):
    cube = small[0]
    reported = mis.misreport(cube, {"deaths": OLD}, coverage={"population": 0.9})
    xr.testing.assert_allclose(reported["deaths"], mis.misreport(cube["deaths"], OLD))
    for name in ("official_population", "official_population_end"):
        xr.testing.assert_allclose(reported[name], 0.9 * cube[name])
    xlexis.check_cube(reported)


@pytest.mark.parametrize("name", ["costa_rica", "african_american", "india"])
def test_an_official_open_group_behaves_as_its_members_would(small, name):
    (cube, truth), matrix = small, mis.pattern(name, ages=(60, 120))
    single = mis.misreport(truth["population"], matrix)
    expected = single.sel(age=slice(None, 90)).copy()
    expected.loc[{"age": 90}] = single.sel(age=slice(90, None)).sum("age")
    reported = mis.misreport(cube, matrix)["official_population"]
    xr.testing.assert_allclose(reported.dropna("age"), expected, rtol=0.015)
    with pytest.warns(DataWarning, match="open total"):
        as_single_age = mis.misreport(cube["official_population"], matrix)
    assert abs(as_single_age / expected - 1).max() > 3 * abs(reported / expected - 1).max()


def test_an_unknown_open_total_is_unknown_to_its_neighbours(small):
    cube = small[0].copy(deep=True)
    cube["official_population"].loc[{"age": 90, "year": 2005}] = np.nan
    reported = mis.misreport(cube, OLD)["official_population"].sel(year=2005)
    assert list(reported.dropna("age")["age"]) == list(range(60, 80))


def test_what_was_rebuilt_from_true_deaths_is_dropped(simulated):
    rebuilt = xlexis.reconstruct(simulated[0].isel(state=[0]))
    reported = mis.misreport(rebuilt, OLD)
    assert set(reported) == set(simulated[0])
    before, after = (
        xlexis.life_table(xlexis.pool(cube, [(1980, 1990)]))["ex"].sel(age=95)
        for cube in (rebuilt, xlexis.reconstruct(reported))
    )
    assert (after > before + 0.1).all()


def test_one_code_path(small):
    assert_one_code_path(lambda cube: mis.misreport(cube, OLD, coverage=0.9), small[0])
    strength = xr.DataArray([0.2, 0.9], {"state": ["A", "B"]})
    assert_one_code_path(lambda s: mis.misreport(small[0]["deaths"], mis.scale(OLD, s)), strength)


def test_bad_matrices_and_counts_are_refused(population):
    deaths, matrix = population["deaths"], mis.pattern("african_american")
    fives, open_at_85 = deaths.isel(age=slice(0, 101, 5)), deaths.isel(age=slice(0, 86, 5))
    for counts, bad, reason in (
        (deaths, 0.98 * matrix, "true age 0 sums to 0.98"),
        (deaths, matrix.copy(data=matrix.values.T), "transposed"),
        (deaths, matrix.where(matrix > 0.01), "missing probabilities"),
        (deaths, matrix.values, "is a DataArray"),
        (deaths, matrix.sel(age=slice(60, None)), "same labels"),
        (deaths, mis.preston_matrix(), "matrix has 40-44 where the counts have 40"),
        (fives, matrix, "matrix has 0 where the counts have 0-4"),
        (fives, mis.bhat_matrix(), r"matrix has 85\+ where the counts have 85-89"),
        (open_at_85, mis.preston_matrix(), r"matrix has 85-89 where the counts have 85\+"),
        (deaths.sel(age=slice(0, 30)), OLD, "none of them"),
        (-deaths, matrix, "negative"),
        (population, {"death": matrix}, "'deaths' and 'population'"),
    ):
        with pytest.raises(InputError, match=reason):
            mis.misreport(counts, bad)
    with pytest.raises(InputError, match="transposed"):
        mis.misreport(deaths, matrix.copy(data=matrix.values.T).chunk()).compute()
    with pytest.raises(InputError, match="proportion"):
        mis.misreport(deaths, coverage=90)
    with pytest.raises(InputError, match="random draw"):
        mis.misreport(deaths, coverage=1.1, seed=0)
