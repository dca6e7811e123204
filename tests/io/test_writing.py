import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xlexis import DataWarning, read
from xlexis.io import write_tidy
from xlexis.io._csv import write_csv

LABELS = ["=1+1", "+x", "-x", "@x", "\tx", "\rx", "'=x", "'x", "NA", "01001", "06", "Québec"]
LABELS += ['a,"b"', "Total", "Georgia", " padded ", "#1", "two\nlines"]


def round_trip(cube, tmp_path):
    write_tidy(cube, tmp_path / "cube.csv")
    again = read(tmp_path / "cube.csv")
    xr.testing.assert_equal(again, cube.sortby("state"))
    assert again.attrs.get("synthetic") == cube.attrs.get("synthetic")


def test_labels_stay_text_and_numbers_stay_numbers(tmp_path):
    write_csv(pd.DataFrame({"=label": LABELS, "slope": -0.1 - 0.2}), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert not any(row[0].startswith(tuple("=+-@\t\r")) for row in (header, *rows))
    assert {float(row[1]) for row in rows} == {-0.1 - 0.2}


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def frames():
        yield pd.DataFrame({"a": [1]})
        raise OSError("disk full")

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(OSError, match="disk full"):
        write_csv(frames(), tmp_path / "a.csv")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]


def test_a_synthetic_cube_reads_back_from_lazy_blocks(simulated, tmp_path, monkeypatch):
    monkeypatch.setattr("xlexis.io._tidy_writer._CELLS_AT_A_TIME", 100)
    round_trip(simulated[0].sel(year=slice(2008, None)).chunk(state=2), tmp_path)


def test_any_label_and_dimension_reads_back(simulated, tmp_path):
    cube = simulated[0].sel(year=[2011], age=slice(88, 93)).isel(state=[0] * len(LABELS))
    labels = np.array(LABELS, dtype=object)
    cube = cube.assign_coords(state=labels, name=("state", labels[::-1]))
    round_trip(cube.expand_dims(income=np.array(["=low", "all ages"], object), axis=2), tmp_path)


def test_unknown_cells_borders_and_births_read_back(simulated, tmp_path):
    cube = simulated[0].sel(year=slice(2005, None)).copy(deep=True)
    cube["births"] = cube["official_open_age"] * 11
    cube["official_population_end"][0, :, 2] *= 0.9
    cube["deaths"][1, :, -2:] = np.nan
    cube["deaths"][2, 0, 1, 30, 1] = cube["deaths"][2, 1, 1, -3:] = np.nan
    with pytest.warns(DataWarning, match="unknown at 4 ages"):
        round_trip(cube, tmp_path)


def test_real_cubes_read_back(data, hmd, tmp_path):
    round_trip(hmd.sel(state=["DEUTW", "USA"], year=slice(2010, 2019)), tmp_path)
    round_trip(read(data / "us" / "wonder" / "02.txt", data / "us" / "census"), tmp_path)
