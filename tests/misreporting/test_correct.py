import numpy as np
import pytest
import xarray as xr

import xlexis
from xlexis import InputError
from xlexis import misreporting as mis
from xlexis.misreporting._reference import shipped_reference

from support import assert_one_code_path

AGES = (60, 120)


def shifts(shares, first=60):
    """A matrix from the share that errs by each number of years."""
    ages = np.arange(first, 121)
    matrix, index = np.zeros((ages.size, ages.size)), np.arange(ages.size)
    for error, share in shares.items():
        np.add.at(matrix, (np.clip(index + error, 0, ages.size - 1), index), share)
    return xr.DataArray(
        matrix + np.diag(1 - matrix.sum(axis=0)), {"reported_age": ages, "age": ages}
    )


KNOWN = {
    **{
        name: mis.pattern(name, ages=(60, 110))
        for name in ("costa_rica", "african_american", "india")
    },
    "normal": mis.normal_errors(3.04, ages=AGES),
}
INVENTED = {
    "five_more": shifts({5: 0.15}),
    "ten_more": shifts({10: 0.03}),
    "five_either_way": shifts({5: 0.12, -5: 0.12}),
    "up_to_eight_more": shifts(dict.fromkeys(range(1, 9), 0.03)),
    "more_with_age": shifts(
        dict.fromkeys(range(2, 6), np.clip((np.arange(60, 121) - 70) / 300, 0, 1))
    ),
    "laplace": shifts({k: 0.14 * 0.75 ** abs(k) for k in range(-20, 21) if k}),
}
SMALL = {"two_more": shifts({2: 0.4})}


def distorted(cube, matrix, **options):
    return xlexis.reconstruct(cube.assign(deaths=mis.misreport(cube["deaths"], matrix, **options)))


@pytest.fixture(scope="module")
def clean():
    return xlexis.simulate(4, size=150_000, years=(1965, 2011), seed=3)[0]


def test_clean_data_are_left_alone(clean):
    found = mis.correct(xlexis.reconstruct(clean), ["1970-1980"])
    assert (found["pattern"] == "none").all()
    xr.testing.assert_equal(found["ex_corrected"], found["ex"])
    assert (found["ex_corrected_lower"] < found["ex"]).sel(age=95).all()


def test_a_known_pattern_is_found_and_undone(clean):
    periods = ["1970-1979", "2000-2009"]
    true = mis.correct(xlexis.reconstruct(clean), periods)
    found = mis.correct(
        distorted(clean, KNOWN["india"], strength=1.0 * (clean["year"] < 1999)), periods
    )
    early = found.sel(period=periods[0], age=95)
    assert (early["pattern"] == "india").all()
    np.testing.assert_allclose(early["strength"], 1, atol=0.15)
    truth = true["ex"].sel(period=periods[0], age=95)
    assert (abs(early["ex_corrected"] - truth) < 0.2 * abs(early["ex"] - truth)).all()
    assert ((early["ex_corrected_lower"] < truth) & (truth < early["ex_corrected_upper"])).all()
    # Fading errors hide progress. The corrected rates of improvement restore it.
    progress = [
        result[name].sel(period=periods[1], age=slice(90, 99)).mean()
        for result, name in (
            (found, "improvement"),
            (found, "improvement_corrected"),
            (true, "improvement"),
        )
    ]
    assert progress[0] < 0
    assert float(progress[1]) == pytest.approx(float(progress[2]), abs=0.002)


def test_what_no_pattern_fits_is_flagged_but_estimated(clean):
    odd = clean.assign(deaths=clean["deaths"] * xr.where(clean["age"].isin([93, 94]), 1.4, 1))
    found = mis.correct(xlexis.reconstruct(odd), ["1970-1980"])
    assert found["poor_fit"].all()
    assert found["ex_corrected"].sel(age=95).notnull().all()


def test_small_areas_borrow_from_their_group():
    sizes = {"big": 200_000, "other": 200_000, **{f"small{i}": 400 for i in range(8)}}
    cube = distorted(
        xlexis.simulate(list(sizes), size=sizes, years=(1965, 2011))[0], KNOWN["costa_rica"], seed=1
    )
    cube = cube.assign_coords(group=("state", ["G"] * 10))
    alone, together = (
        mis.correct(cube, ["1970-1980"], borrow=b)["probability"][2:].mean()
        for b in (None, "group")
    )
    assert together > alone + 0.15


def test_own_reference_and_patterns():
    # So gentle a slope looks like misreporting, until like areas are named as reliable.
    cube = xlexis.reconstruct(xlexis.simulate(5, size=300_000, slope=0.09, years=(1965, 2011))[0])
    assert (mis.correct(cube, ["1970-1980"])["pattern"] != "none").any()
    assert (
        mis.correct(cube, ["1970-1980"], reference=["S1", "S2", "S3", "S4"])["pattern"].sel(
            state="S5"
        )
        == "none"
    ).all()
    found = mis.correct(
        distorted(cube, INVENTED["ten_more"]),
        ["1970-1980"],
        reference=cube,
        patterns=INVENTED["ten_more"],
    )
    assert float(found["strength"].mean()) == pytest.approx(1, abs=0.1)
    with pytest.raises(InputError, match="names Z"):
        mis.correct(cube, reference=["Z"])


def test_too_few_deaths_get_no_correction():
    found = mis.correct(
        xlexis.reconstruct(xlexis.simulate(size=30)[0], constrain=False), ["1990-1991"]
    )
    assert found["ex_corrected"].isnull().all()


@pytest.mark.parametrize("borrow", ["sex", "group"])
def test_one_code_path(clean, borrow):
    pooled = xlexis.pool(distorted(clean, KNOWN["normal"]), ["1970-1980", "1990-1995"]).isel(
        state=[0, 1]
    )
    assert_one_code_path(
        lambda p: mis.correct(p, borrow=borrow), pooled.assign_coords(group=("state", ["G", "G"]))
    )


@pytest.fixture(scope="module")
def countries(hmd):
    return hmd.drop_vars("exposure").sel(year=slice(1945, None), age=slice(60, None))


def leave_one_out(countries, periods):
    """e95 for each reliable country, clean and distorted, corrected without its own schedules."""
    reliable = countries.drop_sel(state="USA")
    clean = xlexis.reconstruct(reliable)
    cases = {"clean": clean} | {
        name: xlexis.reconstruct(mis.misreport(reliable, m))
        for name, m in (KNOWN | INVENTED | SMALL).items()
    }
    pooled = xr.concat(
        [xlexis.pool(cube, periods) for cube in cases.values()],
        xr.DataArray(list(cases), dims="case"),
    )
    found = [
        mis.correct(pooled.sel(state=[s]), reference=clean.drop_sel(state=s))
        for s in reliable.indexes["state"]
    ]
    return xr.concat(found, "state").sel(age=95)


@pytest.fixture(scope="module")
def scores(countries):
    """For each case: the error in e95 before and after correction, and the intervals' coverage."""
    found = leave_one_out(countries, ["1965-1975", "1985-1995"])
    true, over = found["ex"].sel(case="clean", drop=True), ["state", "sex", "period"]
    before, after = (
        abs(found[name] - true).mean(over).to_series() for name in ("ex", "ex_corrected")
    )
    covered = (
        ((found["ex_corrected_lower"] <= true) & (true <= found["ex_corrected_upper"]))
        .mean(over)
        .to_series()
    )
    return before, after, covered


def test_real_countries_distorted(scores):
    before, after, covered = scores
    assert after["clean"] <= 0.05
    assert (after <= 0.2 * before)[list(KNOWN)].all()
    assert (after <= 0.35 * before)[list(INVENTED)].all()
    for cases in (["clean"], list(KNOWN), list(INVENTED)):
        assert covered[cases].mean() >= 0.9


@pytest.mark.xfail(strict=True, reason="misses its target: see docs/validation.md")
def test_a_small_even_overstatement_is_removed(scores):
    before, after, covered = scores
    assert after["two_more"] <= 0.35 * before["two_more"]
    assert covered["two_more"] >= 0.9


def test_the_united_states_in_the_1960s(countries):
    cube = xlexis.reconstruct(countries)
    found = mis.correct(cube.sel(state="USA"), ["1959-1969"]).squeeze("period")
    assert (found["mx_corrected"].sel(age=slice(80, 105)).diff("age") > 0).all()
    assert found["ex"].sel(age=100).idxmax() == "male"
    assert found["ex_corrected"].sel(age=100).idxmax() == "female"
    xr.testing.assert_allclose(
        mis.fit_reference(cube.drop_sel(state="USA")), shipped_reference(), atol=1e-5
    )


def test_a_quirk_at_the_highest_ages_does_not_move_the_rest(countries):
    """In the HMD's recent French data, the rate jumps at 105."""
    france = xlexis.reconstruct(countries.sel(state="FRATNP")).chunk()
    assert (mis.correct(france, ["2012-2019"])["pattern"] == "none").all()
