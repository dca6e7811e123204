"""Several inputs in one cube, folders, and limits."""

import hashlib
import json
import zipfile

import pandas as pd
import pytest
import xarray as xr

import xlexis
from xlexis import DataWarning, InputError, read
from xlexis.io import _limits

CELL = {"state": "CO", "sex": "female", "year": 2003, "age": 80}


def total_of(deaths):
    return deaths.groupby(["state", "year", "age"], as_index=False)["deaths"].sum()


def by_triangle(deaths):
    return pd.concat(
        deaths.assign(triangle=t, deaths=deaths["deaths"] / 2) for t in ("lower", "upper")
    )


def test_years_areas_and_ages_join_and_agreeing_overlaps_merge(deaths):
    whole = read(deaths)
    for first in ("year == 2003", "state == 'CO'", "age < 90"):
        xr.testing.assert_equal(read(deaths.query(first), deaths.query(f"not ({first})")), whole)
    twice = read(deaths, deaths.query("year == 2004"))
    xr.testing.assert_equal(twice, whole)
    assert "agree" in twice.attrs["notes"]


def test_disagreeing_overlaps_are_reported_and_settled(deaths):
    other = deaths.copy()
    other.loc[0, "deaths"] += 1

    def kept(*inputs, **options):
        with pytest.warns(DataWarning, match=r"disagree on deaths.*CO female 2003, by up to 1\)"):
            return read(*inputs, **options)["deaths"].sel(CELL).sum().item() - deaths["deaths"][0]

    assert kept(deaths, other) == pytest.approx(0)
    assert kept(deaths, other, overlaps="last") == pytest.approx(1)
    assert kept(deaths, by_triangle(other)) == pytest.approx(1)
    assert kept(deaths, by_triangle(other), overlaps="first") == pytest.approx(0)
    with pytest.raises(InputError, match=r"input 1.*input 2.*disagree"):
        read(deaths, other, overlaps="refuse")


def test_single_ages_beat_an_open_group_that_agrees_with_them(deaths):
    keys = ["state", "sex", "year", "age"]
    closed = deaths.assign(age=deaths["age"].clip(upper=100)).groupby(keys, as_index=False).sum()
    merged = read(closed, deaths, open_age=100)["deaths"]
    xr.testing.assert_equal(merged.sel(age=slice(109)), read(deaths)["deaths"])
    assert (merged.sel(age=slice(110, None)) == 0).all()
    closed.loc[20, "deaths"] += 5
    with pytest.warns(DataWarning, match="by up to 5"):
        read(closed, deaths, open_age=100)


def test_tables_that_name_no_area_must_not_disagree(deaths):
    parts = [part.drop(columns="state") for _, part in deaths.groupby("state")]
    with pytest.raises(InputError, match="neither names its area"):
        read(*parts)


def test_no_death_counts_twice(deaths):
    cube = read(deaths.query("year == 2003"), total_of(deaths))
    assert cube["deaths"].sum().item() == pytest.approx(deaths["deaths"].sum())
    has_data = cube["deaths"].notnull().any(["state", "age", "triangle"])
    assert has_data.values.tolist() == [[True, False], [True, False], [False, True]]
    with pytest.warns(DataWarning, match="one sex were left out"):
        assert read(deaths.query("sex == 'male'"), total_of(deaths))["sex"].item() == "total"
    with pytest.warns(DataWarning, match="differs from the sum of the sexes"):
        read(deaths, total_of(deaths.assign(deaths=deaths["deaths"] + 9)))
    with pytest.raises(InputError, match=r"by race.*counts again"):
        read(deaths, deaths.assign(race="White"))


def test_areas_by_sex_can_be_compared_with_areas_that_have_only_a_total(simulated):
    cube = simulated[0][["deaths"]].sel(year=slice(1990, None), age=slice(80, None))
    table = cube["deaths"].to_series().reset_index()
    lumped = table.query("state == 'A'").groupby(["year", "age", "triangle"], as_index=False)
    mixed = read(table.query("state == 'B'"), lumped["deaths"].sum().assign(state="A"))
    pooled = xlexis.pool(xlexis.reconstruct(mixed, constrain=False), periods=[(1990, 1999)])
    found = pooled["deaths"].sel(sex="total").sum().item()
    assert found == pytest.approx(table.query("state != 'C' and year < 2000")["deaths"].sum())


def test_a_missing_year_is_named_and_spoils_no_other_series(deaths):
    later = deaths.query("state == 'CO' and sex == 'male' and year == 2004").assign(year=2007)
    with pytest.warns(DataWarning, match=r"Years are missing.*: CO male 2005-2006.$"):
        cube = read(deaths, later)
    xr.testing.assert_equal(cube.sel(year=[2003, 2004]), read(deaths))


def test_a_folder_lists_what_it_used_and_passed_over(deaths, write):
    path = write(deaths.to_csv(index=False), "in/sub/deaths.csv")
    write("Deaths by year and age, from the office.\n", "in/README")
    write(b"\x89PNG\r\n\x1a\n\0\0\0", "in/figure.png")
    write(b"\0\5\26", "in/._deaths.csv")
    cube = read(path.parents[1], path)
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    assert json.loads(cube.attrs["inputs"]) == [{"path": str(path), "sha256": digest}]
    assert all(name in cube.attrs["notes"] for name in ("README", "figure.png"))
    write("", "in/lost.csv")
    with pytest.warns(DataWarning, match=r"empty.*lost.csv"):
        read(path.parents[1])
    write("year,age,deaths\n2000,80,-1\n", "in/lost.csv")
    with pytest.raises(InputError, match=r"lost\.csv, line 2"):
        read(path.parents[1])


def test_inputs_without_deaths_are_refused(deaths, tmp_path):
    with pytest.raises(InputError, match=r"no deaths \(only population"):
        read(deaths.rename(columns={"deaths": "population"}))
    for nothing in (deaths.assign(deaths=0), tmp_path):
        with pytest.raises(InputError, match="no deaths"):
            read(nothing)
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "absent")


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_archives_merge_with_other_inputs(suffix, simulated, tmp_path):
    cube = simulated[0].sel(year=slice(2005, None))
    xlexis.save(cube.sel(year=slice(2008)), tmp_path / f"early.{suffix}")
    assert read(tmp_path / f"early.{suffix}")["deaths"].chunks
    xlexis.io.write_tidy(cube.sel(year=slice(2008, None)), tmp_path / "late.csv")
    merged = read(tmp_path)
    xr.testing.assert_equal(merged, cube)
    assert merged.attrs["synthetic"] == cube.attrs["synthetic"]


def test_a_cube_too_large_for_memory_is_refused_before_it_is_made():
    rows = range(20_000)
    frame = pd.DataFrame({"state": [f"a{i}" for i in rows], "race": [f"r{i}" for i in rows]})
    with pytest.raises(InputError, match=r"state 20,000.*race 20,000.*would take"):
        read(frame.assign(year=[1500, 2200] * 10_000, age=80, deaths=1))


def test_unpacked_sizes_are_limited(deaths, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("deaths.csv", deaths.to_csv(index=False))
    deaths.to_csv(tmp_path / "a.csv.gz", index=False)
    monkeypatch.setattr(_limits, "MAX_UNPACKED_BYTES", 3000)
    monkeypatch.setattr(_limits, "MAX_TABLE_BYTES", 3000)
    for name in ("a.zip", "a.csv.gz"):
        with pytest.raises(InputError, match=f"{name}: more than the limit"):
            read(tmp_path / name)
