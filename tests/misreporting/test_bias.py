"""Exact and first-order bias, and the sensitivity table."""

import numpy as np
import pytest
import xarray as xr

import xlexis
from xlexis import DataWarning, InputError
from xlexis import misreporting as mis

from support import assert_one_code_path


def grouped(counts, starts):
    merged = counts.isel(age=list(starts))
    return merged.copy(data={k: np.add.reduceat(counts[k].values, starts, -1) for k in counts})


@pytest.fixture(params=["single", "abridged"])
def counts(request, population):
    return (
        population if request.param == "single" else grouped(population, [0, 1, *range(5, 101, 5)])
    )


def test_derivative_of_life_expectancy_matches_finite_differences(counts):
    rates = (counts["deaths"] / counts["exposure"]).rename("mx")
    step = 1e-7 * (rates["age"] == rates["age"].rename(age="rate_age"))
    up, down = (xlexis.life_table((rates + h).rename("mx"))["ex"] for h in (step, -step))
    xr.testing.assert_allclose(
        mis.life_expectancy_derivative(counts),
        (up - down) / 2e-7,
        rtol=1e-5,
        atol=1e-6,
        check_dim_order=False,
    )


def test_derivative_is_close_to_the_published_approximation(population):
    table = xlexis.life_table(population)
    expected = -(table["Tx"] + table["Tx"].shift(age=-1)) / 2 / table["lx"].sel(age=60, drop=True)
    ours = mis.life_expectancy_derivative(population).sel(age=60, rate_age=slice(60, 85))
    np.testing.assert_allclose(ours, expected.sel(age=slice(60, 85)), rtol=0.015)


@pytest.mark.parametrize("seed", range(2))
def test_each_part_of_the_linear_bias_matches_finite_differences(counts, random_matrix, seed):
    age, h = counts["age"], 1e-6
    matrices = {s: random_matrix(seed + i, age) for i, s in enumerate(("deaths", "population"))}
    missed = {
        s: age.copy(data=np.random.default_rng([seed, len(s)]).random(age.size)) for s in matrices
    }
    linear = mis.linear_bias(counts, matrices, coverage={s: 1 - missed[s] for s in missed})
    for source, prefix in (("deaths", "death"), ("population", "population")):
        for cause, exact in (
            ("ages", mis.exact_bias(counts, {source: matrices[source]}, strength=h)),
            ("coverage", mis.exact_bias(counts, coverage={source: 1 - h * missed[source]})),
        ):
            part = linear.sel(cause=f"{prefix}_{cause}")
            change = exact["reported_mx"] - exact["mx"]
            np.testing.assert_allclose(part["mx_bias"], change / h, rtol=1e-3, atol=1e-8)
            np.testing.assert_allclose(part["ex_bias"], exact["ex_bias"] / h, rtol=1e-3, atol=1e-6)


def test_linear_bias_closes_where_a_small_population_ends(population):
    counts = population.assign(deaths=population["deaths"].where(population["age"] <= 100, 0))
    linear = mis.linear_bias(counts, {"population": mis.pattern("india")})["ex_bias"]
    exact = mis.exact_bias(counts, {"population": mis.pattern("india")}, strength=1e-6)["ex_bias"]
    np.testing.assert_allclose(linear.sum("cause", skipna=False), exact / 1e-6, rtol=1e-3)


@pytest.mark.parametrize("method", ["conventional", "extinct_cohorts"])
def test_equal_undercounts_cancel(counts, method):
    bias = mis.exact_bias(counts, coverage=0.8, method=method)
    np.testing.assert_allclose(bias["mx_ratio"], 1)
    np.testing.assert_allclose(bias["ex_bias"], 0, atol=1e-10)


@pytest.mark.parametrize("method", ["conventional", "extinct_cohorts"])
def test_data_that_start_at_80_give_the_bias_of_the_whole_population(population, method):
    coverage = {"deaths": 0.9 + 0 * population["age"]}
    whole = mis.exact_bias(population, mis.pattern(), coverage=coverage, method=method)
    old = population["age"] >= 80
    for late in (population.where(old), population.isel(age=old)):
        coverage = {"deaths": 0.9 + 0 * late["age"]}
        bias = mis.exact_bias(late, mis.pattern(), coverage=coverage, method=method)
        assert (bias["extrapolated_below"] == 80).all()
        assert list(bias["mx_ratio"].dropna("age")["age"]) == list(range(80, 111))
        assert abs(bias["mx_ratio"] - whole["mx_ratio"]).max() < 0.015
        assert abs(bias["ex_bias"] - whole["ex_bias"]).max() < 0.04
    assert whole["extrapolated_below"].isnull().all()


def test_extrapolation_holds_on_real_data(data):
    whole = xlexis.pool(xlexis.read(data / "hmd" / "USA"), [(1960, 1969), (2000, 2011)])
    full, late = (
        mis.exact_bias(part, mis.pattern())["ex_bias"]
        for part in (whole, whole.sel(age=slice(80, None)))
    )
    assert late.sel(age=80).notnull().all()
    assert abs(late / full - 1).sel(age=80).max() < 0.07


def test_extinct_cohort_bias_is_what_reconstruction_would_show():
    cube, _ = xlexis.simulate(
        years=(1950, 2011), size=1e6, growth=0, improvement=0, shocks=0, cohort_variation=0
    )
    matrix = mis.pattern("costa_rica", ages=(60, 120))
    true, reported = (
        xlexis.pool(xlexis.reconstruct(part), [(1955, 1970)])
        for part in (cube, mis.misreport(cube, matrix))
    )
    seen = xlexis.life_table(reported)["ex"] - xlexis.life_table(true)["ex"]
    predicted = mis.exact_bias(true, matrix, method="extinct_cohorts")["ex_bias"]
    assert seen.sel(age=80).min() > 0.15
    assert abs(predicted - seen).sel(age=[80, 90, 100]).max() < 0.01


def test_a_lone_survivor_above_the_last_death_does_not_inflate_the_bias(population):
    age, matrix = population["age"], mis.pattern("african_american")
    sparse = (population / 1000).where(age < 98, 0)
    sparse["exposure"] = sparse["exposure"].where((age < 98) | (age > 105), 0.5)
    found, expected = (mis.exact_bias(c, matrix)["ex_bias"] for c in (sparse, population))
    assert abs(found - expected).sel(age=80).max() < 0.05


def test_rates_stand_for_their_stationary_population(population):
    table = xlexis.life_table(population)
    stationary = xr.Dataset({"deaths": table["dx"], "exposure": table["Lx"]})
    xr.testing.assert_allclose(
        mis.exact_bias(table["mx"], mis.pattern()), mis.exact_bias(stationary, mis.pattern())
    )


def test_doubtful_top_ages_are_reported(population):
    with pytest.warns(DataWarning, match="age 90 looks like an open group"):
        mis.exact_bias(grouped(population, range(91)), mis.pattern())
    known = (population["age"] < 85) | (population["sex"] == "female")
    with pytest.warns(DataWarning, match="end at different ages for male"):
        bias = mis.exact_bias(population.assign(exposure=population["exposure"].where(known)))
    assert list(bias["ex"].sel(age=60).isnull()) == [False, True]


def test_sensitivity_table_holds_every_scenario(population):
    table = mis.sensitivity(population, undercount=[0, 0.1])
    assert list(table["pattern"]) == ["none", "costa_rica", "african_american", "india"]
    one = table.sel(pattern="india", death_undercount=0.1, population_undercount=0)
    reported = mis.misreport(population, mis.pattern("india"), coverage={"deaths": 0.9})
    expected = xlexis.life_table(reported)["ex"] - xlexis.life_table(population)["ex"]
    np.testing.assert_allclose(one["ex_bias"], expected)
    plain = table["mx_ratio"].sel(pattern="none")
    ratio = (1 - plain["death_undercount"]) / (1 - plain["population_undercount"])
    assert abs(plain - ratio).max() < 1e-12


def test_sensitivity_takes_grouped_data_and_a_single_matrix(population):
    counts = grouped(population, range(0, 86, 5))
    table = mis.sensitivity(counts, mis.bhat_matrix("male"), method="extinct_cohorts")
    assert list(table["pattern"]) == ["none", "male"]
    assert table["ex_bias"].sizes["population_undercount"] == 3
    alone = mis.exact_bias(counts, mis.bhat_matrix("male"), method="extinct_cohorts")
    assert abs(table["ex_bias"].sel(pattern="male") - alone["ex_bias"]).max() < 1e-9
    with pytest.raises(InputError, match="age groups differ"):
        mis.sensitivity(counts)
    with pytest.raises(InputError, match="shares from 0"):
        mis.sensitivity(population, undercount=[5, 10])


@pytest.mark.parametrize(
    "method",
    [
        lambda data: mis.sensitivity(data, undercount=[0.1]),
        lambda data: mis.exact_bias(data, mis.pattern("india"), method="extinct_cohorts"),
        lambda data: mis.linear_bias(data, mis.pattern("india"), coverage=0.9),
        mis.life_expectancy_derivative,
    ],
)
def test_one_code_path(population, method):
    assert_one_code_path(method, population.sel(age=slice(70, None)))
