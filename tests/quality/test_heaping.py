import numpy as np
import pytest
import xarray as xr

from xlexis import InputError, quality

from support import assert_one_code_path, peer

AGES = np.arange(111)
EVEN = xr.DataArray(np.full(111, 100.0), {"age": AGES})
ROUND = EVEN.where(EVEN["age"] % 10 == 0, 0)

# DemoTools names the first and last heaped age where we name the whole range.
CALLS = {
    "whipple(ageMin=25;ageMax=60;digit=c(0;5))": lambda c: quality.whipple(c, (23, 62)),
    "whipple(ageMin=25;ageMax=65;digit=c(0;5))": lambda c: quality.whipple(c, (23, 67)),
    "whipple(ageMin=25;ageMax=60;digit=0)": lambda c: quality.whipple(c, (23, 62), digits=[0]),
    "myers(ageMin=10;ageMax=89;method='orig')": lambda c: quality.myers(c, (10, 89)),
    "myers(ageMin=23;ageMax=82;method='orig')": lambda c: quality.myers(c, (23, 82)),
    **{f"kannisto(Agei={x})": lambda c, x=x: quality.kannisto_heaping(c, x) for x in (80, 90, 95)},
    "jdanov(Agei=c(85;90;95))": lambda c: quality.jdanov(c, (85, 90, 95)),
    "jdanov(Agei=c(95;100;105))": quality.jdanov,
    **{
        f"coale_li(ageMin=65;ageMax=95;terms=5;digit={d})": lambda c, d=d: quality.coale_li(
            c, (65, 95), digit=d
        )
        for d in (0, 5)
    },
}


@pytest.mark.parametrize("call", CALLS)
def test_equals_demotools(data, call):
    expected = peer("heaping_out", "series", "call")["value"].sel(call=call).dropna("series")
    found = CALLS[call](peer("heaping_in", "series", "age")["value"])["index"]
    np.testing.assert_allclose(found.sel(series=expected["series"]), expected, rtol=1e-9)


def test_the_ends_of_each_scale():
    for index, none, full in (
        (quality.whipple, 1, 5),
        (quality.myers, 0, 90),
        (quality.jdanov, 100, 500),
        (quality.coale_li, 1, 5),
    ):
        assert [float(index(counts)["index"]) for counts in (EVEN, ROUND)] == pytest.approx(
            [none, full], abs=1e-9
        )
    assert float(quality.kannisto_heaping(EVEN + ROUND)["index"]) == pytest.approx(2**0.8)
    assert np.isnan(quality.kannisto_heaping(ROUND)["index"])


def test_the_open_group_is_left_out_and_the_range_is_returned():
    piled = EVEN.where(EVEN["age"] != 100, 1e6)
    for found, value, last in (
        (quality.whipple(piled, (83, 102), open_age=100), 1, 99),
        (quality.myers(piled, (75, 104), open_age=100), 0, 94),
        (quality.jdanov(piled, open_age=100), 100, 97),
        (quality.coale_li(piled, (80, 105), open_age=100), 1, 95),
    ):
        assert [float(found["index"]), found["last_age"]] == pytest.approx([value, last], abs=1e-9)
    with pytest.raises(InputError, match="outside the data"):
        quality.whipple(EVEN.sel(age=slice(80, None)))


def test_what_we_made_is_no_evidence(simulated):
    cube = simulated[0].sel(year=2000)
    made = cube.assign(
        death_origin=(cube["death_origin"] + 1 + 2 * (cube["age"] >= 92)).astype(np.uint8)
    )
    assert (quality.whipple(made, (83, 102))["last_age"] == 91).all()
    assert quality.triangle_ratio(made)["index"].isnull().all()
    sides = cube["deaths"].sel(age=slice(80, 99)).sum("age")
    np.testing.assert_allclose(quality.triangle_ratio(cube)["index"], sides[..., 1] / sides[..., 0])


@pytest.mark.parametrize(
    "index",
    [
        quality.myers,
        quality.jdanov,
        quality.coale_li,
        quality.heaping_by_age,
        quality.triangle_ratio,
    ],
)
def test_one_code_path(simulated, index):
    assert_one_code_path(index, simulated[0].sel(year=slice(2008, None)))
