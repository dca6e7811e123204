"""Building, summarising and estimating matrices."""

import numpy as np
import pytest
import xarray as xr

from xlexis import DataWarning, InputError
from xlexis import misreporting as mis

from support import assert_one_code_path


@pytest.mark.parametrize("seed", range(5))
def test_every_model_gives_probabilities_on_any_range(seed):
    rng = np.random.default_rng(seed)
    first = int(rng.integers(0, 100))
    ages = (first, int(rng.integers(first + 1, 131)))
    theta = (*(rng.normal(size=4) * [3, 0.1, 3, 0.1]), *rng.random(2))
    for matrix in (
        mis.pattern(ages=ages),
        mis.parametric_matrix(*theta, ages=ages),
        mis.normal_errors(5 * rng.random(), mean=rng.normal(), ages=ages),
        mis.heaping(rng.random(), digits=[0, 2, 8], ages=ages),
    ):
        assert matrix.dims[-2:] == ("reported_age", "age")
        assert tuple(matrix["age"][[0, -1]]) == ages
        assert matrix.min() >= 0
        np.testing.assert_allclose(matrix.sum("reported_age"), 1, atol=1e-12)


def test_six_parameter_model_follows_its_formula():
    column = mis.parametric_matrix(-1, 0.01, -2, 0.02, 0.3, 0.6, ages=(50, 60)).sel(age=53)
    under, over = np.exp(-1 + 0.53), np.exp(-2 + 1.06)
    down, up = 0.3 ** np.arange(3, 0, -1), 0.6 ** np.arange(1, 8)
    expected = np.r_[under * down / down.sum(), 1, over * up / up.sum()] / (1 + under + over)
    np.testing.assert_allclose(column, expected)


def test_normal_errors_match_simulated_people():
    rng, n = np.random.default_rng(0), 400_000
    matrix = mis.normal_errors(3.0, mean=0.7, ages=(60, 80))
    for age in (60, 70, 79):
        reported = np.clip(np.floor(age + rng.random(n) + rng.normal(0.7, 3, n)), 60, 80)
        shares = np.bincount(reported.astype(int) - 60, minlength=21) / n
        np.testing.assert_allclose(matrix.sel(age=age), shares, atol=0.003)


def test_normal_errors_may_grow_with_age():
    age = mis.pattern("india")["age"].reset_coords(drop=True)
    matrix = mis.normal_errors(0.05 * age)
    np.testing.assert_allclose(matrix.sel(age=60), mis.normal_errors(3).sel(age=60))
    assert matrix[0, 0] == pytest.approx(1)


def test_heaping_gives_the_stated_whipple_index():
    heaped = mis.heaping(0.3).sum("age").sel(reported_age=slice(23, 62))
    assert 500 * heaped[2::5].sum() / heaped.sum() == pytest.approx(100 * (1 + 4 * 0.3))
    halfway = mis.heaping(0.4, digits=[0]).sel(age=85, reported_age=[80, 85, 90])
    np.testing.assert_allclose(halfway, [0.2, 0.6, 0.2])


def test_scaling_is_linear_and_takes_labels():
    matrix = mis.pattern("costa_rica")
    strength = xr.DataArray([[0, 1], [0.5, 1.5]], {"state": ["A", "B"], "year": [2000, 2001]})
    expected = np.eye(111) + strength.values[..., None, None] * (matrix.values - np.eye(111))
    np.testing.assert_allclose(mis.scale(matrix, strength), expected, atol=1e-15)
    assert_one_code_path(lambda s: mis.scale(matrix, s), strength)
    assert mis.scale(mis.preston_matrix(), 0.5)["age_width"][-1] == np.inf


@pytest.mark.parametrize("groups", [5, [0, 1, 5, 40, 85]])
def test_grouping_commutes_with_misreporting(population, groups):
    deaths, matrix = population["deaths"], mis.pattern()
    grouped = mis.group_matrix(matrix, groups, weights=deaths)
    starts = grouped["age"].values

    def merge(counts):
        merged = counts.isel(age=starts)
        return merged.copy(data=np.add.reduceat(counts.values, starts, axis=-1))

    xr.testing.assert_allclose(
        mis.misreport(merge(deaths), grouped),
        merge(mis.misreport(deaths, matrix)),
        check_dim_order=False,
    )


def test_groups_without_people_or_below_the_first_age_still_sum_to_one(population):
    weights = population["exposure"].where(population["age"] < 100, 0)
    grouped = mis.group_matrix(mis.pattern("india"), range(60, 111, 10), weights=weights)
    np.testing.assert_allclose(grouped.sum("reported_age"), 1)


def test_fit_recovers_known_parameters(population):
    theta = {
        "alpha_u": -3,
        "beta_u": 0.03,
        "alpha_o": -4,
        "beta_o": 0.04,
        "rho_u": 0.6,
        "rho_o": 0.8,
    }
    weights = population["exposure"].sel(age=slice(50, None))
    truth = mis.parametric_matrix(**theta, ages=(50, 110))
    grouped = mis.group_matrix(truth, 5, weights=weights)
    with pytest.warns(DataWarning, match="could not be fitted to male"):
        fit = mis.fit_parametric(grouped, weights=weights.where(weights["sex"] == "female"))
    assert {k: fit[k].sel(sex="female").item() for k in theta} == pytest.approx(theta, rel=1e-4)
    np.testing.assert_allclose(fit["matrix"].sel(sex="female"), truth, atol=1e-6)
    assert fit["rho_u"].sel(sex="male").isnull()


@pytest.mark.parametrize("seed", range(4))
def test_biproportional_undoes_any_scaling_of_rows(random_matrix, seed):
    rng, truth = np.random.default_rng(seed), random_matrix(seed, range(0, 60, 5))
    true = xr.DataArray(rng.uniform(1, 9, 12), {"age": truth["age"]})
    guess = truth * xr.DataArray(rng.uniform(0.3, 3, 12), dims="reported_age")
    guess /= guess.sum("reported_age")
    fit = mis.biproportional(true, 7 * mis.misreport(true, truth), guess=guess)
    np.testing.assert_allclose(fit["matrix"], truth, atol=1e-6)


def test_margins_that_cannot_be_met_give_no_matrix(random_matrix):
    guess = random_matrix(0, range(10))
    true = xr.DataArray([100.0] + [1] * 9, {"age": range(10)})
    reported = xr.DataArray([true, true[::-1]], {"state": ["A", "B"], "age": range(10)})
    with pytest.warns(DataWarning, match="could not be met for B"):
        fit = mis.biproportional(true, reported, guess=guess, sweeps=3000)
    assert list(fit["converged"]) == [True, False]
    assert fit["matrix"].sel(state="B").isnull().all()


@pytest.mark.parametrize("seed", range(4))
def test_summaries_match_a_table_of_everyone(random_matrix, seed):
    ages = np.arange(70, 82)
    matrix = random_matrix(seed, ages)
    counts = xr.DataArray(np.random.default_rng(seed).uniform(1, 99, 12), {"age": ages})
    people, error = matrix.values * counts.values, ages[:, None] - ages
    summary = mis.error_summary(matrix, weights=counts)
    assert summary["overstated"] == pytest.approx(people[error > 0].sum() / people.sum())
    assert summary["correct"] == pytest.approx(people.trace() / people.sum())
    assert summary["mean_error"] == pytest.approx(np.average(error, weights=people))
    assert summary["mean_understatement"] == pytest.approx(
        np.average(error[error < 0], weights=people[error < 0])
    )
    np.testing.assert_allclose(mis.error_summary(matrix)["correct"], matrix.values.diagonal())
    np.testing.assert_allclose(
        mis.true_mean_age(counts, matrix)["true_mean_age"], people @ (ages + 0.5) / people.sum(1)
    )
    transfers = mis.net_transfers(counts, matrix)
    np.testing.assert_allclose(transfers["imports"], people.sum(1) - people.diagonal())
    np.testing.assert_allclose(transfers["exports"], people.sum(0) - people.diagonal())
    crossing = [people[i:, :i].sum() - people[:i, i:].sum() for i in range(12)]
    np.testing.assert_allclose(transfers["net_upward"], crossing, atol=1e-10)


def test_summaries_have_one_code_path(population):
    counts, matrix = population["deaths"], mis.pattern("costa_rica")
    wide = mis.normal_errors(4, ages=(80, 90))
    for method in (
        lambda c: mis.error_summary(matrix, weights=c, ages=(60, None)),
        lambda c: mis.true_mean_age(c, matrix),
        lambda c: mis.net_transfers(c, matrix),
        lambda c: mis.group_matrix(matrix, 5, weights=c),
        lambda c: mis.biproportional(*[c.sel(age=slice(80, 90))] * 2, guess=wide),
    ):
        assert_one_code_path(method, counts)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: mis.pattern("peru"), "choose from costa_rica"),
        (lambda: mis.pattern("india", ages=(90, 60)), "first, last"),
        (lambda: mis.preston_matrix("both"), "choose from understatement"),
        (lambda: mis.bhat_matrix("total"), "choose from female"),
        (lambda: mis.normal_errors(-1), "zero or more"),
        (lambda: mis.heaping(30), "between 0 and 1"),
        (lambda: mis.heaping(0.1, digits=[10]), "last digits"),
        (lambda: mis.parametric_matrix(0, 0, 0, 0, 1.5, 0.5), "rho_u"),
        (lambda: mis.scale(mis.pattern("india"), 1.5), "more than everyone"),
        (lambda: mis.scale(mis.pattern("india"), [0.1, 0.2]), "number or a DataArray"),
    ],
)
def test_bad_arguments_are_refused(call, reason):
    with pytest.raises(InputError, match=reason):
        call()
