import zipfile

import numpy as np
import pytest
import xarray as xr

from xlexis import DataWarning, InputError, read
from xlexis.cube import Origin

STAMP = "\tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)"


def hmd_file(statistic="Deaths (period 1x1)", years=(1958, 1959), country="Hungary", top="110+"):
    """Females are 111 less their age, times the year's place in the list; males are twice that."""
    lines = [f"{country}, {statistic}, {STAMP}", "", "  Year   Age   Female   Male   Total"]
    for i, year in enumerate(years, 1):
        for age in range(111):
            counts = "   ".join(f"{k * i * (111 - age):.2f}" for k in (1, 2, 3))
            lines.append(f"  {year}   {top if age == 110 else age}   {counts}")
    return "\n".join(lines) + "\n"


def test_both_folder_layouts_and_zips(write, tmp_path):
    files = {"Deaths_1x1": hmd_file(), "Population": hmd_file("Population size (abridged)")}
    files["Mx_1x1"] = hmd_file("Death rates (period 1x1)")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, text in files.items():
            write(text, f"by_country/HUN/STATS/{name}.txt")
            write(text, f"by_statistic/{name}/HUN.{name}.txt")
            archive.writestr(f"HUN/STATS/{name}.txt", text)
    cube = read(tmp_path / "by_country")
    assert (cube["state"].item(), cube["name"].item()) == ("HUN", "Hungary")
    assert cube["deaths"].sel(sex="male", year=1959, age=80).sum().item() == pytest.approx(124)
    assert cube["official_population"].sel(sex="female", year=1958, age=110).item() == 1
    assert "Mx_1x1" in cube.attrs["notes"]
    xr.testing.assert_equal(read(tmp_path / "by_statistic"), cube)
    xr.testing.assert_equal(read(tmp_path / "all.zip"), cube)


def test_a_change_of_borders(write):
    people = write(hmd_file("Population size", ["1958", "1959-", "1959+", "1960"]), "p")
    cube = read(write(hmd_file()), people).sel(sex="female", age=100).squeeze()
    assert cube["official_population"].values.tolist() == [11, 33]
    assert cube["official_population_end"].values.tolist() == [22, 44]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("110+", "110"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").replace("   ", "\t"),
        lambda text: text.replace("period 1x1", "abridged"),
    ],
)
def test_variants_give_the_same_cube(change, write):
    xr.testing.assert_equal(read(write(change(hmd_file()))), read(write(hmd_file())))


def test_missing_stays_missing(write):
    text = hmd_file().replace("1958   90   21.00   42.00   63.00", "1958   90   .   .   .")
    with pytest.warns(DataWarning, match="Hungary female 1958"):
        cube = read(write(text))
    assert cube["deaths"].isnull().sum() == 4


def test_an_empty_open_group_spreads_into_zeros(write):
    cube = read(write(hmd_file(years=[1958]).replace("110+   1.00   2.00   3.00", "110+ 0 0 0")))
    assert (cube["deaths"].sel(age=slice(110, None)) == 0).all()


def test_births_improve_the_split(write):
    rows = "".join(f"{y} {n} {n} {2 * n}\n" for y, n in ((1877, 1000), (1878, 3000), (1958, 9000)))
    births = write(f"Hungary, Births (1-year){STAMP}\n\nYear Female Male Total\n{rows}", "b")
    plain, informed = (read(write(hmd_file()), *more) for more in ((), [births]))
    cell = {"state": "Hungary", "sex": "female", "year": 1958}
    assert informed["births"].sel(cell) == 9000
    gain = (informed["deaths"] - plain["deaths"]).sel(cell).sel(age=[80, 70], triangle="lower")
    # The protocol's coefficient on the share of births, which is 3/4 in place of 1/2.
    assert gain[0] / 31 - gain[1] / 41 == pytest.approx(0.7372 * 0.25, abs=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-9], "line 225: 4 fields.*truncated"),
        (lambda text: text[:-4] + "9\n", "line 225: .*do not make the total"),
        (lambda text: text[: text.index("  1959   50")], "1959 lacks some ages"),
        (lambda text: text[: text.index("  1958")], "no rows"),
        (lambda text: text[:90], "truncated"),
        (lambda text: text.replace("1958   90   21", "1958   90   -21"), "line 94: a negative"),
        (lambda text: text.replace("1958   90   21", "1958   90   2l"), "line 94: cannot read"),
        (lambda text: text.replace("1958   90", "1958   89"), "line 94: .*given twice"),
        (lambda text: text.replace("(period", "(cohort"), "by cohort"),
    ],
)
def test_bad_files_are_named(change, message, write):
    with pytest.raises(InputError, match=f"Deaths.txt.*{message}"):
        read(write(change(hmd_file()), "Deaths.txt"))


def test_a_truncated_zip_is_named(write, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("Deaths_1x1.txt", hmd_file())
    with pytest.raises(InputError, match=r"b\.zip: unreadable or truncated"):
        read(write((tmp_path / "a.zip").read_bytes()[:-40], "b.zip"))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("AUS.Deaths_5x1.txt", "five-year groups"),
        ("AUS.Deaths_5x10.txt", "grouped into periods"),
        ("USA.Population5.txt", "five-year groups"),
        ("USA.fltper_5x1.txt", "a life table"),
        ("BEL.Population.txt", r"no deaths \(only population"),
    ],
)
def test_real_files_that_cannot_serve(name, message, data):
    with pytest.raises(InputError, match=message):
        read(data / "formats" / "hmd" / name)


def test_real_older_and_sister_releases(data):
    formats = data / "formats" / "hmd"
    japan = read(formats / "JMD.Deaths_1x1.excerpt.txt").sel(state="JPN", sex="female", year=1947)
    assert japan["deaths"].sel(age=0).sum().item() == pytest.approx(93851.04)
    old = read(data / "hmd" / "USA" / "Deaths_1x1.txt", formats / "USA.Population.v5.txt")
    assert old["official_population"].sel(sex="female", year=2014, age=110).item() == 55.70
    assert (old["official_open_age"].sel(year=2014) == 110).all()


def test_triangles_are_preferred_and_can_be_recovered_from_squares(data, hmd):
    folder, old = data / "hmd" / "NOR", {"year": slice(1960, 2000), "age": slice(80, 105)}
    exact = hmd.sel(state=["NOR"]).sel(old)
    assert not (exact["death_origin"] & Origin.SPLIT).any()
    files = folder / "Deaths_1x1.txt", folder / "Population.txt"
    np.testing.assert_allclose(read(*files)["deaths"].sel(old), exact["deaths"], atol=0.25)
    regressed = read(*files, hmd_triangles=False)["deaths"].sel(old)
    assert abs(regressed - exact["deaths"]).max() > 10
