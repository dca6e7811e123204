"""Undoing known errors, and finding and explaining crossovers."""

import numpy as np
import pytest
import xarray as xr

from xlexis import DataWarning, InputError
from xlexis import misreporting as mis

from support import assert_one_code_path

OLD = slice(60, 100)


@pytest.mark.parametrize(("seed", "tolerance"), [(None, 0.025), (1, 0.05)])
def test_inverse_recovers_true_counts(population, seed, tolerance):
    true = (10 * population["deaths"]).round()
    reported = mis.misreport(true, mis.pattern(), coverage=0.9, seed=seed)
    found = mis.invert(reported, mis.pattern(), coverage=0.9)
    assert abs(found["counts"] / true - 1).sel(age=OLD).max() < tolerance
    assert abs(reported / 0.9 / true - 1).sel(age=OLD).max() > 1
    assert found["misfit"].max() < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_unsmoothed_inverse_is_exact_for_a_well_conditioned_matrix(seed):
    true = xr.DataArray(np.random.default_rng(seed).uniform(50, 99, 111), {"age": range(111)})
    matrix = mis.heaping(0.4)
    found = mis.invert(mis.misreport(true, matrix), matrix, smoothing=0)
    np.testing.assert_allclose(found["counts"], true)


def test_correct_ages_are_left_alone(population):
    found = mis.invert(population["deaths"], mis.scale(mis.pattern("india"), 0), smoothing=100)
    np.testing.assert_allclose(found["counts"], population["deaths"])


def test_ill_conditioning_and_negative_counts_are_reported(population):
    matrix = mis.pattern("india")
    with pytest.warns(DataWarning) as caught:
        found = mis.invert(mis.misreport(population["deaths"], matrix, seed=0), matrix, smoothing=0)
    assert "ill-conditioned for female, male" in str(caught[0].message)
    assert found["ill_conditioned"].all()
    with pytest.warns(DataWarning, match="negative for female, male"):
        found = mis.invert(population["deaths"], mis.heaping(0.5), smoothing=0)
    assert found["negative"].sel(age=70).all()
    assert not found["ill_conditioned"].any()


def test_inverse_keeps_empty_and_unknown_series_apart(population):
    counts = population["deaths"][0].drop_vars("sex").expand_dims(state=list("ABC")).copy()
    counts[1], counts[2, 70] = 0, np.nan
    found = mis.invert(counts, mis.pattern("costa_rica"))["counts"]
    assert (found[0] > 0).all()
    assert (found[1] == 0).all()
    assert found[2].isnull().all()


def tilted(population, age, slope=-0.01):
    """The population with rates that cross its own at an exact age."""
    factor = np.exp(slope * (population["age"] + 0.5 - age))
    return population.assign(deaths=population["deaths"] * factor)


def test_a_crossover_is_found_at_its_exact_age(population):
    found = mis.crossovers(tilted(population, 83.2), population)
    np.testing.assert_allclose(found["crossover_age"], 83.2, atol=1e-3)
    assert (found["direction"] == -1).all()
    assert found["significant"].all()
    assert (found["crossing"].count("age") == 1).all()
    rates = [c["deaths"] / c["exposure"] for c in (population, tilted(population, 70.5))]
    found = mis.crossovers(*rates, ages=(40, 100))
    np.testing.assert_allclose(found["crossover_age"], 70.5, atol=1e-3)
    assert found["z_above"].isnull().all()


def test_rates_that_never_cross_have_no_crossover(population):
    found = mis.crossovers(population, population.sel(sex="female", drop=True))
    assert found["crossover_age"].isnull().all()
    assert not found["significant"].any()


def test_noise_is_seldom_a_significant_crossover(population):
    rng = np.random.default_rng(0)
    base = (population.sel(sex="male", drop=True) / 30).expand_dims(draw=2000)

    def observe(counts):
        return counts.assign(deaths=counts["deaths"].copy(data=rng.poisson(counts["deaths"])))

    null = mis.crossovers(observe(base), observe(base), ages=(60, 110))
    assert null["crossing"].count("age").mean() > 15
    assert null["significant"].mean() < 0.01
    real = mis.crossovers(observe(tilted(base, 75, -0.02)), observe(base), ages=(60, 110))
    assert real["significant"].mean() > 0.95
    assert real["crossover_age"].median() == pytest.approx(75, abs=1)


def test_the_coverage_that_faked_a_crossover_is_recovered(population):
    coverage = 1 - 0.002 * population["age"]
    errors = {"deaths": mis.pattern("african_american"), "population": mis.pattern("costa_rica")}
    reported = mis.misreport(population, errors, coverage={"deaths": coverage})
    needed = mis.crossover_coverage(reported, population, errors)
    assert abs(needed["death_coverage"] - coverage).sel(age=OLD).max() < 0.02

    late = mis.crossover_coverage(reported.sel(age=slice(80, None)), population, errors)
    assert (late["extrapolated_below"] == 80).all()
    assert list(late["age"]) == list(range(80, 111))
    assert abs(late["death_coverage"] - coverage).sel(age=OLD).max() < 0.02

    one = needed.sel(sex="male", age=80)
    census = np.linspace(0.5, 1.5, 100_001)
    deaths = one["death_coverage"].item() * census
    best = ((census - 1) ** 2 + (deaths - 1) ** 2).argmin()
    assert one["nearest_population_coverage"] == pytest.approx(census[best], abs=1e-5)
    assert one["nearest_death_coverage"] == pytest.approx(deaths[best], abs=1e-5)


def test_populations_in_different_groups_are_refused(population):
    with pytest.raises(InputError, match="age groups differ"):
        mis.crossovers(population, population.isel(age=slice(None, None, 5)))


def test_one_code_path(population):
    population = population.sel(age=slice(80, None))
    other, matrix = tilted(population, 90), mis.pattern("costa_rica", ages=(80, 110))
    assert_one_code_path(lambda data: mis.crossovers(data, other), population)
    assert_one_code_path(
        lambda data: mis.crossover_coverage(data, other, matrix), mis.misreport(population, matrix)
    )
