import datetime
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xlexis import DataWarning, InputError, read


def cells(cube):
    counts = cube["deaths"].squeeze(["state", "sex"], drop=True).to_series()
    return counts[counts != 0].to_dict()


@pytest.fixture(scope="module")
def records():
    rng = np.random.default_rng(8)
    died = pd.Timestamp("1999-01-01") + pd.to_timedelta(rng.integers(0, 1096, 400), "D")
    born = died - pd.to_timedelta(rng.integers(29_300, 38_000, 400), "D")
    return pd.DataFrame({"id": range(400), "birth_date": born, "death_date": died})


@pytest.mark.parametrize(
    ("born", "died", "cell"),
    [
        ("1920-06-15", "2000-06-14", (2000, 79, "upper")),
        ("1920-06-15", "2000-06-15", (2000, 80, "lower")),
        ("1920-02-29", "2001-02-28", (2001, 80, "upper")),
        ("1920-02-29", "2001-03-01", (2001, 81, "lower")),
        ("1920-02-29", "2004-02-29", (2004, 84, "lower")),
        ("1921-03-01", "2004-02-29", (2004, 82, "upper")),
        ("1920-12-31", "2001-01-01", (2001, 80, "upper")),
        ("1600-01-01", "1690-12-31", (1690, 90, "lower")),
    ],
)
def test_birthdays_and_leap_days(born, died, cell, write):
    cube = read(write(f"dob,dod\n{born},{died}\n"))
    assert cells(cube) == {cell: 1}
    assert not cube["death_origin"].any()


def test_triangles_equal_a_count_of_birthdays(records):
    expected = Counter()
    for born, died in zip(
        records["birth_date"].dt.date, records["death_date"].dt.date, strict=True
    ):
        later = datetime.timedelta(born.day - 1)
        days = [
            datetime.date(y, born.month, 1) + later for y in range(born.year + 1, died.year + 1)
        ]
        had = [day for day in days if day <= died]
        expected[died.year, len(had), "lower" if had[-1].year == died.year else "upper"] += 1
    assert cells(read(records)) == expected


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d%b%Y", "%B %d, %Y", "%Y-%m-%d %H:%M"]
)
def test_spellings_of_dates(form, records, write):
    path = write(records.to_csv(index=False, date_format=form))
    xr.testing.assert_equal(read(path), read(records))


def test_excel_dates(records, tmp_path):
    recent = records[records["birth_date"] > "1901"]  # Excel has no dates before 1900
    recent.to_excel(tmp_path / "a.xlsx", index=False)
    xr.testing.assert_equal(read(tmp_path / "a.xlsx"), read(recent))


def test_ambiguous_dates_need_the_option(write):
    path = write("Date of birth,Date of death\n01/02/1920,02/01/2000\n")
    with pytest.raises(InputError, match=r"line 2: '01/02/1920'.*--date-order"):
        read(path)
    assert cells(read(path, date_order="dmy")) == {(2000, 79, "upper"): 1}
    assert cells(read(path, date_order="mdy")) == {(2000, 80, "lower"): 1}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2001-01-01,2000-01-01", "death comes before birth"),
        ("1921-02-29,2000-01-01", "cannot read '1921-02-29'"),
        ("21-02-20,2000-01-01", "four-digit year"),
        ("1821-02-20,2000-01-01", "impossible age 178"),
        ("1921-02-20,2000-0", "cannot read '2000-0'"),
    ],
)
def test_bad_records_are_named(row, message, write):
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        read(write(f"dob,dod\n1920-01-01,2000-01-01\n{row}\n"))


def test_the_living_are_left_out_and_a_year_without_records_is_zero(write):
    rows = "f,1910-01-01,2000-05-05\nm,1910-01-01,2001-05-05\nm,1915-01-01,\nf,,2000-07-07\n"
    cube = read(write("sex,dob,dod\n" + rows))
    assert cube["deaths"].sum(["age", "triangle"], skipna=False).values.tolist() == [
        [[2, 0], [0, 1]]
    ]
    assert "1 records without a date of death" in cube.attrs["notes"]


def test_part_of_a_year_draws_a_warning(records):
    with pytest.warns(DataWarning, match=r"only part of a year.*2001"):
        read(records[records["death_date"] < "2001-07"])


def test_a_large_register_without_a_year_has_lost_it(records):
    with pytest.warns(DataWarning, match="Years are missing"):
        cube = read(records[records["death_date"].dt.year != 2000])
    assert cube["deaths"].sel(year=2000).isnull().all()
