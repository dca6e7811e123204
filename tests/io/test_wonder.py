import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xlexis
from xlexis import DataWarning, InputError, read
from xlexis.cube import Origin

from us_files import squares, wonder_export

CALIFORNIA = "california_2018_2025_provisional.txt"


@pytest.fixture(scope="module")
def panel():
    cube, _ = xlexis.simulate(["AK", "VT"], years=(2005, 2011), first_age=0, size=1500, seed=5)
    return squares(cube)


def to_100(cube):
    whole = cube["deaths"].sum("triangle", skipna=False)
    return whole.groupby(whole["age"].clip(max=100)).sum(skipna=False)


def truth(panel):
    closed = panel.assign(age=panel["age"].clip(upper=100))
    return closed.groupby(["state", "sex", "year", "age"])["deaths"].sum().to_xarray()


@pytest.mark.parametrize(
    ("zeros", "shown"), [(True, True), (True, False), (False, True), (False, False)]
)
def test_withheld_cells_are_filled_flagged_and_near_the_truth(zeros, shown, panel, write):
    cube = read(write(wonder_export(panel, zeros=zeros, suppressed=shown)))
    found, real = to_100(cube).to_numpy(), truth(panel).to_numpy()
    hidden = (real < 10) & ((real > 0) | (not zeros and not shown))
    flags = cube["death_origin"].isel(triangle=0).sel(age=slice(100)) & Origin.IMPUTED
    assert ((flags.to_numpy() > 0) == hidden).all()
    np.testing.assert_allclose(found[~hidden], real[~hidden], atol=1e-9)
    assert (found[hidden] > (1 if zeros or shown else 0)).all()
    assert (found[hidden] < 9).all()
    hidden[..., :50] = False  # the simulator's law is no model of the young
    assert found[hidden].sum() == pytest.approx(real[hidden].sum(), rel=0.06)
    assert np.abs(found - real)[hidden].mean() < 0.75 * np.abs(5 - real[hidden]).mean()


def test_totals_are_never_used(panel, write):
    lines = wonder_export(panel).splitlines(keepends=True)
    without = b"".join(line for line in lines if not line.startswith(b'"Total"'))
    xr.testing.assert_equal(read(write(without)), read(write(b"".join(lines))))


def test_csv_and_resaved_exports_are_the_same(panel, write):
    export = wonder_export(panel)
    expected = read(write(export))
    xr.testing.assert_equal(read(write(wonder_export(panel, sep=","))), expected)
    sheet = pd.read_csv(io.BytesIO(export), sep="\t")
    xr.testing.assert_equal(read(write(sheet.to_csv(index=False, sep=";", decimal=","))), expected)
    xr.testing.assert_equal(read(sheet), expected)


def test_the_footer_names_the_state_sex_and_race(panel, write):
    filters = ["States: Vermont (50)", "Gender: Female", "Race: Asian or Pacific", "Islander"]
    cube = read(write(wonder_export(panel.query("state == 'VT'"), by=(), filters=filters)))
    labels = [cube[dim].item() for dim in ("state", "sex", "race")]
    assert labels == ["VT", "female", "Asian or Pacific Islander"]
    assert read(write(wonder_export(panel, by=())))["state"].item() == "USA"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("UCD - ICD-10 Codes: I00-I99 (Diseases of the circulatory system)", "one cause of death"),
        ("Place of Death: Hospice facility; Other", "only some of the deaths"),
        ("Ten-Year Age Groups: 25-34 years; 35-44 years", "no old ages"),
        ("Five-Year Age Groups: 80-84 years; 85-89 years", "not all the old ages"),
    ],
)
def test_an_export_that_cannot_serve_is_refused(line, message, panel, write):
    with pytest.raises(InputError, match=f"input.csv: .*{message}"):
        read(write(wonder_export(panel, filters=["States: Alaska (02); Vermont (50)", line])))


def test_an_export_without_its_footer_is_refused(panel, write):
    with pytest.raises(InputError, match="footer"):
        read(write(wonder_export(panel).partition(b'"---"')[0]))


def test_part_years_are_left_out(panel, write):
    labelled = wonder_export(panel, labels={2011: "2011 (provisional and partial)"})
    filtered = wonder_export(panel, filters=["Year/Month: 2010; Jan., 2011; Feb., 2011"])
    for export in (labelled, filtered):
        with pytest.warns(DataWarning, match=r"incomplete.* year 2011 was left out"):
            assert read(write(export))["year"].max() == 2010


def test_final_figures_replace_provisional_ones(panel, write):
    early = wonder_export(
        panel.assign(deaths=panel["deaths"] + 20), labels={2011: "2011 (provisional)"}
    )
    final = write(wonder_export(panel.query("year == 2011")), "final")
    with pytest.warns(DataWarning, match="disagree"):
        cube = read(write(early), final)
    xr.testing.assert_equal(cube["deaths"].sel(year=[2011]), read(final)["deaths"])


def rows(path):
    table = pd.read_csv(path, sep="\t", dtype=str)
    return table.assign(Deaths=pd.to_numeric(table["Deaths"], errors="coerce")).dropna(
        subset="Deaths"
    )


def test_the_real_provisional_export(data):
    path = data / "formats" / "wonder" / CALIFORNIA
    with pytest.warns(DataWarning, match="provisional year 2025 was left out"):
        cube = read(path)
    assert (cube["state"].item(), cube["year"].max().item()) == ("CA", 2024)
    listed = rows(path).query("`Year Code` != '2025'")["Deaths"].sum()
    assert cube["deaths"].sum().item() == pytest.approx(listed)


def test_the_real_export_by_race(data):
    path = data / "formats" / "wonder" / "race_gender_age_year_2004_2008.txt"
    found = read(path)["deaths"].sel(race="White", sex="male", year=2006).sum().item()
    listed = rows(path).query("Race == 'White' and Gender == 'Male' and Year == '2006'")
    assert found == pytest.approx(listed["Deaths"].sum())


def test_the_real_export_by_month_and_five_year_group(data):
    path = data / "formats" / "wonder" / "xls_export_is_tsv.xls"
    with pytest.raises(InputError, match="five-year groups"):
        read(path)
    found = read(path, ungroup=True)["deaths"].sel(year=2022, age=slice(85, 89)).sum().item()
    total = rows(path).query("Notes == 'Total' and Year == '2022'")
    stated = total.set_index("Five-Year Age Groups Code")["Deaths"]["85-89"]
    assert found == pytest.approx(stated, rel=1e-4)  # unknown ages are 3 in 100,000


def test_the_real_export_of_one_cause(data):
    with pytest.raises(InputError, match=r"one cause of death.*Neoplasms"):
        read(data / "formats" / "wonder" / "csv_export_2018_2023.csv")
