import gzip
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from xlexis import DataWarning, InputError, read

from us_files import deflate64_zip, nber_csv, nchs_file, nchs_record


def cells(cube):
    """The non-zero squares, as {(state, sex, year, age): deaths}."""
    counts = cube["deaths"].sum("triangle").to_series()
    return counts[counts > 0].round(9).to_dict()


def sample(year):
    rows = [
        ("CO", "female", 0, 2),
        ("CO", "male", 85, 3),
        ("DC", "female", 104, 1),
        ("WY", "male", 9, 1),
    ]
    return pd.DataFrame(rows, columns=["state", "sex", "age", "deaths"]).assign(year=year)


def expected(year):
    weight = 2 if year == 1972 else 1
    return {(r.state, r.sex, year, r.age): weight * r.deaths for r in sample(year).itertuples()}


YEARS = [1959, 1962, 1966, 1968, 1972, 1978, 1979, 1981, 1995, 1996, 2002, 2003, 2004, 2021]


@pytest.mark.parametrize("year", YEARS)
def test_every_era(year, write):
    assert cells(read(write(nchs_file(sample(year)), f"mort{year}.dat"))) == expected(year)


@pytest.mark.parametrize("year", [1959, 1967, 1972, 1978, 1985, 1999, 2004])
def test_nber_copies(year, write):
    assert cells(read(write(nber_csv(sample(year)), f"mort{year}.csv"))) == expected(year)


def test_layouts_follow_the_published_table(data, write):
    table = pd.read_csv(data / "formats" / "nchs" / "layouts.csv").dropna(subset="start")
    for year in YEARS:
        era = table[(table["first_year"] <= year) & (year <= table["last_year"])]
        columns = era.set_index("field")["start"].astype(int).to_dict()
        path = write(nchs_file(sample(year), columns=columns), f"mort{year}")
        assert cells(read(path)) == expected(year)


def test_the_real_record(data):
    cube = read(data / "formats" / "nchs" / "VS14MORT_first_record.txt")
    assert cells(cube) == {("USA", "male", 2014, 87): 1}


def zipped(path, data):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.txt", "Public use file")
        archive.writestr("VS85MORT.DUSMCPUB", data)
    return path.read_bytes()


@pytest.mark.parametrize("how", ["gzip", "zip", "deflate64", "crlf", "ragged", "utf16", "no end"])
def test_wrappers_and_line_ends_across_blocks(how, write, tmp_path, monkeypatch):
    monkeypatch.setattr("xlexis.io._files._source._BLOCK", 334)
    data = nchs_file(sample(1985))
    data = {
        "gzip": lambda: gzip.compress(data),
        "zip": lambda: zipped(tmp_path / "z", data),
        "deflate64": lambda: deflate64_zip("mort", data),
        "crlf": lambda: data.replace(b"\n", b"\r\n") + b"\x1a",
        "ragged": lambda: data.replace(b"  \n", b"\n\n", 3),
        "utf16": lambda: data.decode().encode("utf-16"),
        "no end": lambda: data[:-1],
    }[how]()
    assert cells(read(write(data, "records"))) == expected(1985)


def test_a_damaged_deflate64_member_is_refused(write):
    packed = bytearray(deflate64_zip("mort", nchs_file(sample(1985))))
    packed[packed.rindex(b"PK\x01\x02") + 16] ^= 1  # its checksum
    with pytest.raises(InputError, match="checksum"):
        read(write(bytes(packed)))


@pytest.mark.parametrize("year", [1961, 1975, 1990, 2004])
def test_residence_and_occurrence(year, write):
    records = [("NY", None), ("NY", "FL"), (None, "FL")]
    path = write(b"".join(nchs_record(year, a, "male", 90, occurred=b) for a, b in records), "m")
    by_residence = read(path)
    assert cells(by_residence) == {("NY", "male", year, 90): 2}
    assert "1 records were left out" in by_residence.attrs["notes"]
    by_place = cells(read(path, nchs_by="occurrence"))
    assert by_place == {("FL", "male", year, 90): 2, ("NY", "male", year, 90): 1}


@pytest.mark.parametrize("year", [1990, 2004])
def test_ages_not_stated_are_prorated(year, write):
    ages = [80, 80, 80, 90, None, 135]
    cube = read(write(b"".join(nchs_record(year, "AL", "male", age) for age in ages)))
    assert cells(cube) == {("AL", "male", year, 80): 4.5, ("AL", "male", year, 90): 1.5}


def test_one_digit_years(write):
    data = nchs_file(sample(1978))
    with pytest.raises(InputError, match=r"1968 or 1978.*--nchs-year"):
        read(write(data, "deaths.dat"))
    assert cells(read(write(data, "deaths.dat"), nchs_year=1968)) == expected(1968)
    assert cells(read(write(data, "VS78MORT"))) == expected(1978)
    with pytest.raises(InputError, match="last digit, 8, and the file's name says 1975"):
        read(write(data, "mort1975"))


def test_1967_comes_from_csv_only(write):
    with pytest.raises(InputError, match="1967; use the NBER's CSV"):
        read(write(nchs_file(sample(1966)).replace(b"1966", b"1967"), "records"))


def test_a_users_own_layout(write):
    names = [
        "year",
        "month",
        "resident_status",
        "state_occurrence",
        "state_residence",
        "sex",
        "age",
    ]
    columns = dict(zip(names, [11, 1, 3, 4, 20, 30, 40], strict=True))
    path = write(nchs_file(sample(2015), columns=columns))
    layout = {"year": "11-14", "state_residence": "20-21", "sex": "30", "age": "40-43"}
    assert cells(read(path, nchs_layout=layout)) == expected(2015)
    moved = dict(zip(names, [102, 65, 20, 21, 110, 69, 70], strict=True))
    path = write(nchs_file(sample(2015), columns=moved))
    assert cells(read(path, nchs_layout={"state_residence": "110-111"})) == expected(2015)


def test_records_of_an_unknown_layout_stop_a_folder(write, deaths):
    folder = write(b"12345 67890 " * 10 + b"\n" + (b"99999 00000 " * 10 + b"\n") * 5, "in/x").parent
    with pytest.raises(InputError, match="fit no known NCHS layout"):
        read(deaths, folder)


def test_damaged_records_are_named(write):
    data = nchs_file(sample(1985))
    with pytest.raises(InputError, match=r"line 7: .*truncated"):
        read(write(data[:-20]))
    with pytest.raises(InputError, match="line 7: the record has 21 columns"):
        read(write(data[:-100]))
    with pytest.raises(InputError, match="line 6: '1X4' is no code for age"):
        read(write(data.replace(b"104", b"1X4")))
    with pytest.raises(InputError, match="line 8: a row lacks"):
        read(write(nber_csv(sample(1985))[:-8]))


def test_part_of_a_year_draws_a_warning(write):
    data = b"".join(nchs_record(2004, "AL", "male", 80, month=m) * 200 for m in range(1, 8))
    with pytest.warns(DataWarning, match="2004 stop after month 7"):
        read(write(data))


def test_memory_does_not_grow_with_the_file(write):
    peaks = []
    for copies in (12_000, 60_000):
        path = write(nchs_file(sample(2004)) * copies)
        tracemalloc.start()
        with pytest.warns(DataWarning, match="stop after month"):
            total = read(path)["deaths"].sum().item()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert total == pytest.approx(7 * copies)
    assert np.diff(peaks) < 0.1 * path.stat().st_size
