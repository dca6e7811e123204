"""The two main jobs, on real files."""

import json

import numpy as np
import pandas as pd
import pytest

import xlexis

from support import xlexis_command

KEYS = ["state", "sex", "period"]
TOLERANCES = {"e80": 0.04, "e95": 0.08, "q80_89": 0.004, "slope_80_89": 0.002, "slope_90_99": 0.005}
# Andreev, Gu and Dupre (2017): slopes at 80-89, 90-99 and 100+, where the text gives them.
PRINTED = {
    ("USA", "male", "1959-1969"): (0.083, 0.057, -0.042),
    ("USA", "female", "1959-1969"): (0.099, 0.069, -0.027),
    ("EJ", "male", "1959-1969"): (0.088, 0.070, 0.022),
    ("EJ", "female", "1959-1969"): (0.099, 0.074, 0.033),
    ("USA", "male", "2000-2011"): (0.105, None, 0.042),
    ("USA", "female", "2000-2011"): (0.116, None, 0.061),
    ("EJ", "male", "2000-2011"): (0.108, None, 0.063),
    ("EJ", "female", "2000-2011"): (0.132, 0.104, 0.067),
}
PERIODS = ("--period", "1959-1969", "--period", "2000-2011")


def summary_of(out, *arguments):
    done = xlexis_command("run", *arguments, "--out", out)
    assert done.exit_code == 0, done.output
    assert "Warning" not in done.output
    return pd.read_csv(out / "summary.csv").set_index(KEYS).sort_index()


def gaps(summary, data):
    expected = pd.read_csv(data / "expected/countries.csv").set_index(KEYS).sort_index()
    assert list(summary.index) == list(expected.index)
    return (summary - expected)[list(TOLERANCES)].abs()


@pytest.fixture(scope="module")
def national(data, tmp_path_factory):
    return summary_of(tmp_path_factory.mktemp("out"), data / "hmd", *PERIODS, "--no-report")


def test_sixteen_areas_equal_the_hmds(national, data):
    found = gaps(national, data)
    assert not (found > pd.Series(TOLERANCES)).any(axis=None)
    blank = found.stack().loc[lambda gap: gap.isna()].index
    assert set(blank) <= {("ISL", "male", "1959-1969", "e95")}  # under 100 deaths


def test_the_regression_alone_serves_all_but_iceland(data, tmp_path):
    summary = summary_of(tmp_path, data / "hmd", *PERIODS, "--no-report", "--no-hmd-triangles")
    assert (gaps(summary, data).drop("ISL") <= pd.Series(TOLERANCES)).all(axis=None)


@pytest.mark.parametrize("series", PRINTED)
def test_the_papers_slopes(national, series):
    names = ("slope_80_89", "slope_90_99", "slope_100_plus")
    for name, printed, tolerance in zip(names, PRINTED[series], (0.005, 0.005, 0.01), strict=True):
        assert printed is None or national.loc[series, name] == pytest.approx(
            printed, abs=tolerance
        )


def test_states_beside_countries(data, tmp_path):
    summary = summary_of(tmp_path, data / "us", data / "hmd", "--period", "2000-2011", "--correct")
    total = summary.xs(("total", "2000-2011"), level=["sex", "period"])
    assert len(total) == 65 + 3
    expected = pd.read_csv(data / "expected/states_e80_2000_2011.csv", index_col="state")["total"]
    states = total.loc[expected.index]
    assert (states["e80"] - expected).abs().mean() <= 0.05
    assert states["e80"].corr(expected) >= 0.99
    assert states["e80"].idxmax() == "HI"
    assert total.loc["US", "deaths"] == pytest.approx(states["deaths"].sum())
    assert states[["e100", "slope_100_plus"]].isna().all(axis=None)  # 100+ is an open group
    assert "migration" in total.loc["FL", "reasons"]
    assert (tmp_path / "report.html").stat().st_size < 5e6
    with xlexis.open_cube(tmp_path / "cube.zarr") as cube:
        assert {len(file["sha256"]) for file in json.loads(cube.attrs["inputs"])} == {64}


def test_backtest_command(data, tmp_path):
    deaths, people = data / "backtest/deaths.csv", data / "backtest/population.csv"
    done = xlexis_command(
        "backtest",
        deaths,
        "--truth",
        people,
        "--period",
        "1980-1995",
        "--survivors",
        "andreev",
        "--out",
        tmp_path,
    )
    assert done.exit_code == 0, done.output
    cases = pd.read_csv(tmp_path / "backtest.csv").query("age == 90")
    assert len(cases) == 320
    # The mean errors that Andreev (2004) prints for DA(3), females and males.
    np.testing.assert_allclose(cases.groupby("sex")["error"].mean(), [0.8, 0.4], atol=0.7)
