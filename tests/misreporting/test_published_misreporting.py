"""The papers' figures beside ours, and the page that lists them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xlexis
from xlexis import misreporting as mis
from xlexis.misreporting._fitting import _fit_one
from xlexis.misreporting._models import membership

from support import ROOT

CODES = {"costa_rica": "CR", "african_american": "AA", "india": "IN"}
KINDS = ("understatement", "symmetric", "overstatement")


class Figure(NamedTuple):
    label: str
    printed: str
    ours: float
    tolerance: float | None  # None where the page explains why the figure cannot be reproduced
    digits: int = 2


def check(figures):
    """Each figure is within its tolerance, and stands on the page as computed here."""
    for label, printed, ours, tolerance, _ in figures:
        if tolerance is not None:
            assert float(ours) == pytest.approx(float(printed), abs=tolerance), label
    page = (ROOT / "docs" / "published.md").read_text("utf-8")
    rows = [f"| {f.label} | {f.printed} | {float(f.ours):.{f.digits}f} |" for f in figures]
    if absent := [row for row in rows if row not in page]:
        pytest.fail("the page of published figures lacks:\n" + "\n".join(absent))


def table(name, *index):
    return pd.read_csv(
        ROOT / "data" / "papers" / f"{name}.csv", index_col=index, comment="#"
    ).to_xarray()


def external(data, name, index="age"):
    return pd.read_csv(data / "published" / "external" / f"{name}.csv", index_col=index)


@pytest.mark.parametrize("kind", KINDS)
def test_preston_tables_3_and_4(kind):
    tables = table("preston_tables3_4", "pattern", "age")
    true, printed = (tables.sel(pattern=name, drop=True) for name in ("true", kind))
    counts = xr.Dataset(
        {"exposure": true["population"], "deaths": true["population"] * true["death_rate"]}
    )
    bias = mis.exact_bias(counts, mis.preston_matrix(kind))
    ours = mis.misreport(counts, mis.preston_matrix(kind))
    for name, column in (("exposure", "population"), ("deaths", "deaths")):
        assert ours[name].values == pytest.approx(printed[column].values, rel=2e-4, abs=1)
    assert bias["reported_mx"].values == pytest.approx(printed["death_rate"].values, abs=1e-5)
    ours, printed, bias = (part.sel(age=100) for part in (ours, printed, bias))
    check(
        [
            Figure(
                f"Population at 100+, {kind}",
                f"{printed['population']:.0f}",
                ours["exposure"],
                max(1, 2e-4 * float(printed["population"])),
                0,
            ),
            Figure(f"Deaths at 100+, {kind}", f"{printed['deaths']:.0f}", ours["deaths"], 1, 0),
            Figure(
                f"Death rate at 100+, {kind}",
                f"{printed['death_rate']:.5f}",
                bias["reported_mx"],
                1e-5,
                5,
            ),
        ]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_preston_matrices(data, kind):
    cells = pd.read_csv(data / "published" / "preston1999_matrices_derived.csv")
    expected = cells[cells["pattern"] == kind].pivot(
        index="reported_age", columns="true_age", values="probability"
    )
    np.testing.assert_allclose(mis.preston_matrix(kind), expected.fillna(0), atol=1e-9)


@pytest.fixture(scope="module")
def india():
    tables = table("bhat_tables2_3", "sex", "age")
    return tables.assign(coverage=xr.where(tables["age"] == 0, 0.9, 1.0))


def test_bhat_table_2_and_true_mean_ages(india):
    ours = mis.misreport(india["estimated"], mis.bhat_matrix(), coverage=india["coverage"])
    ours = 100 * ours / ours.sum("age")
    gap = abs(ours - india["recorded"])
    assert gap.sel(age=0).max() < 0.14
    assert gap.sel(age=slice(5, None)).max() < 0.05
    means = mis.true_mean_age(india["estimated"] * india["coverage"], mis.bhat_matrix())
    mean = means["true_mean_age"].rename(reported_age="age")
    assert abs(mean - india["true_mean_age"]).max() < 0.11
    # Figure 6: men are younger than women of the same reported age, and most so in early adulthood.
    assert (means["sex_difference"] < 0).all()
    assert 25 <= means["sex_difference"].idxmin() <= 45
    # Figure 1: a net upward transfer across every adult age, and half as many men again at 70+.
    upward = mis.net_transfers(india["estimated"] * india["coverage"], mis.bhat_matrix())
    assert (upward["net_upward"].sel(age=slice(20, None), sex="male") > 0).all()
    excess = 100 * upward["relative_upward"].sel(age=70, sex="male")
    figures = [Figure("Excess of men at 70 and over, %", "50", excess, 5, 0)]
    for sex in ("male", "female"):
        for age, name, tolerance in ((0, "0-4", 0.14), (60, "60-64", 0.05), (85, "85+", 0.05)):
            at = {"sex": sex, "age": age}
            recorded, printed = (india[v].sel(at).item() for v in ("recorded", "true_mean_age"))
            figures += [
                Figure(f"Recorded at {name}, {sex}, %", f"{recorded:.2f}", ours.sel(at), tolerance),
                Figure(f"True mean age at {name}, {sex}", f"{printed:.1f}", mean.sel(at), 0.11),
            ]
    check(figures)


def test_bhat_matrices_are_table_3(data):
    cells = pd.read_csv(data / "published" / "bhat_table3.csv", index_col=[0, 1, 2])
    printed = cells["probability"].to_xarray().rename(true_age="age")
    assert abs(mis.bhat_matrix() - printed).max() < 1e-3


@pytest.mark.parametrize(
    ("sex", "level", "rise", "tolerance"),
    [("male", 1.39, 0.067, 0.02), ("female", 1.593, 0.071, 0.04)],
)
def test_bhat_table_3_from_its_margins(india, sex, level, rise, tolerance):
    """The paper's guess is not printed. This one is a parabola about each midpoint."""
    printed, margins = mis.bhat_matrix(sex), india.sel(sex=sex, drop=True)
    ages = printed["age"].values
    edges = np.r_[-np.inf, ages[1:], np.inf][:, None]
    u = np.clip((edges - (ages + 2.5)) / (np.sqrt(5) * (level + rise * (ages + 2.5))), -1, 1)
    guess = printed.copy(data=np.diff(0.75 * u - 0.25 * u**3, axis=0))
    true = margins["estimated"] * margins["coverage"]
    fit = mis.biproportional(true, margins["recorded"], guess=guess)
    gap = abs(fit["matrix"] - printed).max()
    check([Figure(f"Table 3 from its margins, {sex}: largest gap", "0", gap, tolerance, 3)])


def test_bhat_split_of_the_stable_population(data):
    tables = external(data, "coale_demeny_life_tables", None)
    west = tables.query("family.str.lower() == 'west' and sex == 'female' and level == 11")
    lived = west.groupby(west["age"] // 5 * 5)["Lx"].sum()
    stable = lived * np.exp(-0.02 * (lived.index + 2.5))
    stable = stable.groupby(np.minimum(stable.index, 85)).sum().rename_axis("age").to_xarray()
    ours = 100 * mis.error_summary(mis.bhat_matrix("female"), weights=stable)
    printed = {"correct": "58", "overstated": "23", "understated": "19"}
    assert ours["overstated"] > ours["understated"]
    check([Figure(f"Stable population, % {k}", v, ours[k], None, 1) for k, v in printed.items()])


@pytest.fixture(scope="module")
def sao_paulo(data):
    """The paper's stationary population, whose exposure is l(x) itself."""
    rates = external(data, "sao_paulo_smoothed_schedule")["mx"].to_xarray().sel(age=slice(0, 110))
    alive = np.exp(rates - rates.cumsum("age"))
    return xr.Dataset({"deaths": alive * rates, "exposure": alive})


def expectancy_without_tail(rates):
    """The paper's e(x), with nobody above age 110."""
    alive = np.exp(rates - rates.cumsum("age"))
    lived = alive * (1 + np.exp(-rates)) / 2
    return (lived.sum("age") - lived.cumsum("age") + lived) / alive


def test_schmertmann_matrices(data):
    figures = []
    for name, code in CODES.items():
        gap = abs(mis.pattern(name).values - external(data, f"pi_{code}", 0).to_numpy()).max()
        figures.append(Figure(f"Largest gap from the authors' {name} matrix", "0", gap, 1e-6, 6))
    check(figures)


def test_schmertmann_table_2(sao_paulo):
    ours = mis.error_summary(mis.pattern(), weights=sao_paulo["exposure"], ages=(60, None))
    printed = {
        "costa_rica": ("15", "-2.8", "25", "1.9"),
        "african_american": ("24", "-5.5", "3", "1.3"),
        "india": ("40", "-4.4", "60", "4.2"),
    }
    figures = []
    for name, (under, down, over, up) in printed.items():
        one, share = ours.sel(pattern=name), None if name == "india" else 0.5
        figures += [
            Figure(f"% understating, {name}", under, 100 * one["understated"], share, 1),
            Figure(f"Mean understatement, {name}", down, one["mean_understatement"], 0.06),
            Figure(f"% overstating, {name}", over, 100 * one["overstated"], share, 1),
            Figure(f"Mean overstatement, {name}", up, one["mean_overstatement"], 0.05),
        ]
    # The authors' own matrix gives these, and not the 40% and 60% that they print.
    assert ours["understated"].sel(pattern="india") == pytest.approx(0.3427, abs=1e-4)
    assert ours["overstated"].sel(pattern="india") == pytest.approx(0.6571, abs=1e-4)
    check(figures)


def test_schmertmann_table_a1(data):
    reference = external(data, "sao_paulo_fit_reference").to_xarray()
    rates = reference["deaths"] / reference["exposure"]
    alive = np.exp(-rates.cumsum("age"))
    living = (alive + alive.shift(age=1, fill_value=1)) / 2
    names = ("alpha_u", "beta_u", "alpha_o", "beta_o", "rho_u", "rho_o")
    india = mis.fit_parametric(mis.bhat_matrix("male"), weights=living)
    printed = ("-2.946", "0.150", "-2.209", "0.149", "0.774", "0.764")
    # The authors fit the columns as printed, two of which miss one by 0.001. A matrix may not, so
    # only the bare optimiser can repeat that fit.
    cells = pd.read_csv(data / "published" / "bhat_table3.csv").query("sex == 'male'")
    raw = cells.pivot(index="reported_age", columns="true_age", values="probability")
    ages = living["age"].values
    refit = _fit_one(raw.to_numpy(), living.values, ages, membership(ages, raw.index.to_numpy()))
    assert refit[:6] == pytest.approx([float(value) for value in printed], abs=0.003)
    assert abs(india["matrix"] - mis.pattern("india")).max() < 0.01
    figures = [
        Figure(f"{name}, india", value, india[name], None if name == "alpha_u" else 0.003, 3)
        for name, value in zip(names, printed, strict=True)
    ]

    deaths, target = living * rates, mis.preston_matrix()
    american = mis.fit_parametric(target, weights=deaths)
    printed = ("-4.449", "0.046", "-20.901", "0.226", "0.820", "0.212")
    figures += [
        Figure(f"{name}, african_american", value, american[name], None, 3)
        for name, value in zip(names, printed, strict=True)
    ]

    def objective(matrix):
        groups = np.arange(0, 101, 5)
        padded = np.eye(groups.size)
        padded[8:, 8:] = target
        totals = np.add.reduceat(deaths.values, groups)
        ours = mis.group_matrix(matrix, groups, weights=deaths).values
        return (((ours - padded) * totals) ** 2).sum()

    assert american["sum_of_squares"] == pytest.approx(objective(american["matrix"]), rel=1e-6)
    ratio = objective(american["matrix"]) / objective(mis.pattern("african_american"))
    assert 0.99 < ratio <= 1
    check([*figures, Figure("Sum of squares over the authors'", "1", ratio, 0.01, 4)])


def test_schmertmann_figure_1(sao_paulo):
    ages = sao_paulo["age"]
    one_age = 1 - 0.01 * (ages == ages.rename(age="missed"))
    deaths, census, both = (
        mis.linear_bias(sao_paulo, coverage=coverage)["ex_bias"].sel(age=0).sum("cause")
        for coverage in ({"deaths": one_age}, {"population": one_age}, one_age)
    )
    assert (deaths > 0).all()
    np.testing.assert_allclose(census, -deaths)
    np.testing.assert_allclose(both, 0, atol=1e-15)
    assert deaths.idxmax() == 0
    adult = deaths.sel(missed=slice(30, 109))
    peak = int(adult.idxmax())
    assert peak < sao_paulo["deaths"].sel(age=slice(30, None)).idxmax()
    assert (adult.sel(missed=slice(peak, None)).diff("missed") < 0).all()
    assert (adult.sel(missed=slice(None, peak)).diff("missed") > 0).all()
    remaining = xlexis.life_table(sao_paulo)["ex"].sel(age=peak)
    check([Figure("e(x) at the adult age where omissions matter most", "10", remaining, None, 1)])


def test_schmertmann_figure_2(sao_paulo):
    true, errors = [55, 65, 75, 85], np.arange(-10, 11)
    cells = np.tile(np.eye(111), (len(true), errors.size, 1, 1))
    for i, j in np.ndindex(cells.shape[:2]):
        cells[i, j, true[i], true[i]] -= 0.01
        cells[i, j, true[i] + errors[j], true[i]] += 0.01
    ages = np.arange(111)
    matrix = xr.DataArray(cells, {"true": true, "error": errors, "reported_age": ages, "age": ages})
    parts = mis.linear_bias(sao_paulo, matrix)["ex_bias"].sel(age=0)
    for bias in (
        parts.sel(cause="death_ages"),
        parts.sel(cause="population_ages"),
        parts.sum("cause"),
    ):
        assert (np.sign(bias.round(12)) == np.sign(bias["error"])).all()
        assert (bias.diff("error") > 0).all()
        assert abs(bias).max() < 0.02


def test_schmertmann_figures_4_to_7(sao_paulo):
    bias = mis.exact_bias(sao_paulo, mis.pattern())
    ratio = bias["mx_ratio"]
    true, reported = (expectancy_without_tail(bias[name]) for name in ("mx", "reported_mx"))
    gap = (reported - true).sel(age=slice(60, 100))
    ours = bias["ex_bias"].sel(age=slice(60, 100), pattern="india")
    assert reported.sel(age=60).values == pytest.approx([18.821, 17.997, 20.116], abs=1e-3)
    assert abs(bias["reported_ex"] - reported).sel(age=60).max() < 0.01
    assert (ratio.sel(pattern="african_american", age=slice(60, 88)) > 1).all()
    assert (ratio.sel(pattern="india", age=slice(60, 100)).diff("age") < 0).all()
    net = {
        name: 100 * mis.net_transfers(sao_paulo[name], mis.pattern())["relative_net"].sel(age=90)
        for name in ("exposure", "deaths")
    }
    assert list(np.sign(net["exposure"])) == [1, -1, 1]

    wrong = 1 - mis.error_summary(mis.pattern(), weights=sao_paulo["exposure"], ages=(61, None))
    quarter = mis.exact_bias(sao_paulo, mis.scale(mis.pattern(), 0.25 / wrong["correct"]))
    percent = 100 * (expectancy_without_tail(quarter["reported_mx"]) / true - 1).sel(age=80)
    assert percent.values == pytest.approx([1.4, -2.5, 5.2], abs=0.06)
    for source in ("deaths", "population"):  # Figure 7: omissions matter far more
        missed = mis.exact_bias(sao_paulo, coverage={source: 0.75}).sel(age=80)
        assert abs(100 * missed["ex_bias"] / missed["ex"]) > 3 * abs(percent).max()

    cr, aa, ind = range(3)
    check(
        [
            Figure(
                "Net error in exposure at 90, african_american, %", "-20", net["exposure"][aa], 3, 1
            ),
            Figure(
                "Net error in deaths at 90, african_american, %", "-20", net["deaths"][aa], 3, 1
            ),
            Figure("Rate ratio at 100, costa_rica", "0.93", ratio[cr, 100], 0.005, 3),
            Figure("Rate ratio at 100, african_american", "0.95", ratio[aa, 100], 0.005, 3),
            Figure("Rate ratio at 60, india", "0.94", ratio[ind, 60], 0.005, 3),
            Figure("Rate ratio at 100, india", "0.64", ratio[ind, 100], 0.005, 3),
            Figure("True e60", "18.7", bias["ex"][60], 0.05),
            Figure("True e100", "2.7", bias["ex"][100], 0.05),
            Figure("e60, african_american", "18.0", bias["reported_ex"][aa, 60], 0.05),
            Figure("Largest bias in e(x), costa_rica", "0.2", gap[cr].max(), 0.05),
            Figure("Largest bias in e(x), african_american", "-0.7", gap[aa].min(), 0.05),
            Figure("Least bias in e(x), india", "1.3", gap[ind].min(), 0.05),
            Figure("Largest bias in e(x), india", "1.5", gap[ind].max(), 0.05),
            Figure("Least bias in e(x), india, with the open group", "1.3", ours.min(), None),
            Figure("Largest bias in e(x), india, with the open group", "1.5", ours.max(), None),
        ]
    )


def test_schmertmann_figures_8_and_9(data, sao_paulo):
    north, south = (
        external(data, f"{name}_males_2009_2011").to_xarray()
        for name in ("rio_grande_do_norte", "sao_paulo")
    )
    found = mis.crossovers(north, south)
    assert found["significant"]
    assert found["direction"] == -1

    # The counts stop at 99, so they are carried on to 110 at that age's rate.
    last, north = north.sel(age=99, drop=True), north.reindex(age=np.arange(111))
    north = north.fillna(last * np.exp(-last["deaths"] / last["exposure"] * (north["age"] - 99)))
    old = slice(60, 99)
    plain = 100 * mis.crossover_coverage(north, sao_paulo).sel(age=old).mean("age")
    needed = mis.crossover_coverage(north, sao_paulo, mis.pattern())["death_coverage"]
    mean = 100 * needed.sel(age=old).mean("age")
    assert mean.sel(pattern="african_american") < plain["death_coverage"]
    assert plain["death_coverage"] < mean.sel(pattern="costa_rica") < 90
    assert (needed.sel(pattern="india", age=slice(90, 99)) > 1).all()
    assert 110 < plain["nearest_population_coverage"] < 115
    check(
        [
            Figure("Age of the crossover", "40", found["crossover_age"], 1, 1),
            Figure("Deaths registered, complete census, %", "75", plain["death_coverage"], 3, 1),
            Figure(
                "Census coverage, nearest pair, %",
                "110-115",
                plain["nearest_population_coverage"],
                None,
                1,
            ),
            Figure(
                "Deaths registered, nearest pair, %", "80", plain["nearest_death_coverage"], 3, 1
            ),
            Figure("Deaths registered, costa_rica, %", "a little higher", mean[0], None, 1),
            Figure("Deaths registered, african_american, %", "lower", mean[1], None, 1),
        ]
    )


def test_andreev_gu_dupre_simulation(data):
    q = external(data, "us_1959_61_males_qx")["qx"].to_xarray()
    q = q.reindex(age=np.arange(131), fill_value=1.0)
    alive = 1e6 * (1 - q).cumprod("age").shift(age=1, fill_value=1)
    true = xr.Dataset({"deaths": alive * q, "exposure": alive * (1 - q / 2)})
    bias = mis.exact_bias(true, mis.normal_errors(3.04, ages=(0, 130)), method="extinct_cohorts")
    reported = xr.Dataset(
        {"deaths": bias["reported_deaths"], "exposure": bias["reported_exposure"]}
    )
    figures = [Figure("True e0", "66.8", bias["ex"][0], 0.05)]
    for age, before, after in ((25, "45.2", "45.2"), (80, "6.0", "6.4"), (95, "2.4", "2.9")):
        figures.append(Figure(f"True e{age}", before, bias["ex"][age], 0.05))
        figures.append(Figure(f"Misreported e{age}", after, bias["reported_ex"][age], 0.05))
    for age, ratio, tolerance in ((80, "0.95", 0.005), (90, "0.85", 0.005), (100, "0.80", 0.025)):
        figures.append(Figure(f"Rate ratio at {age}", ratio, bias["mx_ratio"][age], tolerance, 3))
    for ages, name, before, after, tolerance in (
        ((60, 79), "60-79", "0.074", "0.073", 0.003),
        ((80, 89), "80-89", "0.083", "0.077", 0.003),
        ((90, 99), "90-99", "0.065", "0.059", 0.003),
        ((100, None), "100+", "0.066", "0.054", None),
    ):
        slopes = [xlexis.poisson_slope(counts, ages)["slope"] for counts in (true, reported)]
        assert slopes[1] < slopes[0]
        figures.append(Figure(f"True slope, {name}", before, slopes[0], tolerance, 4))
        figures.append(Figure(f"Misreported slope, {name}", after, slopes[1], tolerance, 4))
    check(figures)
