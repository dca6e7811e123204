"""Census files, and populations on other days than 1 January."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xlexis import InputError, read

from us_files import census_file

STEPS = 240
AGES = np.arange(121)
YEARS = range(2000, 2004)


def density(age, time):
    """People by exact age: cohorts of smoothly varying size, under Gompertz mortality."""
    born = 1e6 * np.exp(0.01 * (time - age - 1920) + 0.05 * np.sin((time - age) / 4))
    return born * np.exp(-(0.06 / 0.11) * np.exp(0.11 * (age - 80)))


def alive(time):
    return density(AGES[:, None] + (np.arange(STEPS) + 0.5) / STEPS, time).mean(axis=1)


def closed(counts):
    return np.r_[counts[:85], counts[85:].sum()]


def frame(name, years, values):
    rows = [
        pd.DataFrame({"state": "CO", "sex": sex, "year": year, "age": AGES, name: values(year)})
        for year in years
        for sex in ("female", "male")
    ]
    return pd.concat(rows, ignore_index=True)


@pytest.fixture(scope="module")
def died():
    def birthdays(year):
        return density(AGES[:, None], year + (np.arange(STEPS) + 0.5) / STEPS).mean(axis=1)

    lower = frame("deaths", YEARS, lambda t: birthdays(t) - alive(t + 1))
    upper = frame("deaths", YEARS, lambda t: alive(t) - np.r_[birthdays(t)[1:], 0])
    return pd.concat([lower.assign(triangle="lower"), upper.assign(triangle="upper")])


def july(years, scale=1):
    return frame("population", years, lambda year: scale * alive(year + 0.5))


def female(cube, name, year):
    return cube[name].sel(state="CO", sex="female", year=year, age=slice(70, 85)).to_numpy()


def test_july_counts_move_to_the_true_new_year(died, write):
    cube = read(died, write(census_file(july(YEARS))))
    for year in YEARS:  # the first 1 January and the last 31 December have a count on one side only
        start, end = (closed(alive(t))[70:] for t in (year, year + 1))
        np.testing.assert_allclose(female(cube, "official_population", year), start, rtol=0.002)
        np.testing.assert_allclose(female(cube, "official_population_end", year), end, rtol=0.002)
    assert (cube["official_open_age"] == 85).all()
    assert cube["official_population"].sel(age=slice(86, None)).isnull().all()
    following = cube["official_population"].isel(year=slice(1, None)).to_numpy()
    np.testing.assert_array_equal(cube["official_population_end"][:, :, :-1], following)


def test_a_census_day_count_moves_both_ways(died, write):
    april = frame("population", [2000], lambda year: alive(year + 0.25))
    cube = read(died, write(census_file(april, "CENSUS{}POP")))
    for name, time in (("official_population", 2000), ("official_population_end", 2001)):
        np.testing.assert_allclose(female(cube, name, 2000), closed(alive(time))[70:], rtol=0.003)
    assert cube["official_population"].sel(year=2002).isnull().all()


def test_releases_are_moved_apart_and_the_later_is_kept(died, write):
    old = write(census_file(july([2000, 2001, 2002])), "old")
    new = write(census_file(july([2001, 2002, 2003], scale=1.1), "POPEST{}_CIV"), "new")
    for files in ((old, new), (new, old)):
        cube = read(died, *files)
        ratios = [female(cube, "official_population", t)[10] / alive(t)[80] for t in YEARS]
        np.testing.assert_allclose(ratios, [1, 1, 1.1, 1.1], rtol=0.002)


def test_an_exact_new_year_beats_a_moved_one(died, write):
    exact = frame("population", [2002], lambda year: 2 * alive(year))
    cube = read(died, write(census_file(july(YEARS))), exact)
    np.testing.assert_allclose(
        female(cube, "official_population_end", 2001), 2 * alive(2002)[70:86]
    )


def test_populations_by_sex_are_summed_for_total_deaths(died):
    total = died.groupby(["state", "year", "age", "triangle"], as_index=False)["deaths"].sum()
    people = frame("population", [2004], alive)
    cube = read(total, pd.concat([people, people.assign(state="NY"), people.assign(year=1990)]))
    assert dict(cube.sizes) == {"state": 1, "sex": 1, "year": 4, "age": 121, "triangle": 2}
    np.testing.assert_allclose(cube["official_population_end"][0, 0, -1], 2 * alive(2004))
    xr.testing.assert_equal(read(total, *(part for _, part in people.groupby("sex"))), cube)


def test_a_tables_day_comes_from_its_heading_title_or_the_option(died, write):
    people = july(YEARS)
    expected = read(died, people, population_date="07-01")
    np.testing.assert_allclose(
        female(expected, "official_population", 2002), alive(2002)[70:86], rtol=0.002
    )
    xr.testing.assert_equal(
        read(died, people.rename(columns={"population": "Mid-year pop"})), expected
    )
    xr.testing.assert_equal(read(died, write("On 1 July\n" + people.to_csv(index=False))), expected)
    eve = read(died, people, population_date="12-31")
    np.testing.assert_array_equal(female(eve, "official_population", 2002), alive(2001.5)[70:86])


def test_files_by_race_and_origin_are_summed(died, write):
    path = write(census_file(july(YEARS)))
    table = pd.read_csv(path).query("AGE != 999")
    counts = [name for name in table if name.startswith("POPEST")]
    table[counts] /= 6
    parts = pd.concat(table.assign(ORIGIN=o, RACE=r) for o in range(3) for r in range(1, 7))
    xr.testing.assert_allclose(read(died, parts), read(died, path))
    with pytest.raises(InputError, match="do not add up to the whole"):
        read(died, parts.query("RACE < 6"))


def test_damaged_census_files_are_refused(died, write):
    lines = census_file(july(YEARS)).splitlines(keepends=True)
    with pytest.raises(InputError, match="some ages are missing"):
        read(died, write(b"".join(lines[:-9])))
    lines[5] = lines[5].replace(b"\n", b"0\n")
    with pytest.raises(InputError, match="line 88: the ages above do not add up"):
        read(died, write(b"".join(lines)))


def test_the_national_file_comes_close_to_the_hmds_new_year(data, hmd):
    formats = data / "formats"
    cube = read(formats / "wonder" / "national_1999_2020.txt", formats / "census")
    chosen = {"state": "USA", "year": slice(2011, 2019), "age": slice(60, 75)}
    expected = hmd["official_population"].sel(chosen).sum("sex")
    found = cube["official_population"].sel(chosen).squeeze("sex")
    assert abs(found / expected - 1).mean() < 0.01
    assert (cube["official_open_age"].sel(year=slice(2010, 2020)) == 100).all()
