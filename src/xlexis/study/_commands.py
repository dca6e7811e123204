"""What the commands other than ``run`` do."""

import io
import json
import tempfile
from collections.abc import Mapping, Sequence
from filecmp import cmp
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xlexis._errors import InputError
from xlexis.geography import aggregates
from xlexis.io._archive import check_replaceable, save
from xlexis.io._demo import demo_panel
from xlexis.io._read import read
from xlexis.io._store_places import Place
from xlexis.io._tidy_writer import write_tidy
from xlexis.misreporting import fit_reference
from xlexis.mortality._pooling import parse_periods
from xlexis.quality import fit_norms
from xlexis.study._folder import Folder
from xlexis.study._run import run
from xlexis.survivors import backtest, backtest_summary, reconstruct

Options = Mapping[str, Any]


def demo(out: str, seed: int, report: bool) -> xr.Dataset:
    """The whole job on the synthetic panel, for the two periods of the paper."""
    return run(
        demo_panel(seed)[0],
        out=out,
        periods=["1959-1969", "2000-2011"],
        correct=True,
        report=report,
    )


def convert(inputs: Sequence[str], out: str, overwrite: bool, options: Options) -> xr.Dataset:
    """Read the inputs, and write one archive or tidy CSV file."""
    place, is_csv = Place.of(out), out.lower().endswith(".csv")
    if not place.name.lower().endswith((".csv", ".zarr", ".nc")):
        raise InputError(f"{out}: end the name with .zarr, .nc or .csv, to choose the format")
    if is_csv and not place.local:
        raise InputError(f"{out}: CSV is written to local files only; use .zarr or .nc for a URL")
    if not is_csv:
        check_replaceable(place)
    cube = read(*inputs, **options)
    if not is_csv:
        save(cube, out)
    elif overwrite or not place.exists():
        write_tidy(cube, place.url)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            write_tidy(cube, Path(scratch, "new.csv"))
            if not cmp(Path(scratch, "new.csv"), place.url, shallow=False):
                raise InputError(f"{out} exists, with other content; move it, or add --overwrite")
    return cube


def _truth(inputs: Sequence[str], truth: str | None, options: Options) -> tuple[xr.Dataset, Any]:
    """The cube, and the truth as :func:`xlexis.backtest` takes it."""
    cube = read(*inputs, **options).compute()
    if truth in (None, "official", "extinct"):
        return cube, truth
    with tempfile.TemporaryDirectory() as scratch:  # a table of populations is read beside deaths
        save(cube[["deaths"]], deaths := Path(scratch, "deaths.zarr"))
        joined = read(deaths, str(truth), **options)
    if "official_population" not in joined:
        raise InputError(f"{truth} holds no populations for the areas and years of the deaths")
    return cube, joined


def run_backtest(
    inputs: Sequence[str],
    out: str,
    methods: Sequence[str],
    years: str | None,
    truth: str | None,
    options: Options,
) -> pd.DataFrame:
    """Write every case, their summary and a figure. Returns the summary."""
    from matplotlib.figure import Figure

    from xlexis.plot import backtest_errors

    folder = Folder(out, "backtest.nc", "backtest.csv", "backtest_summary.csv", "backtest.png")
    cube, known = _truth(inputs, truth, options)
    result = backtest(
        cube, methods, years=parse_periods([years])[0] if years else None, truth=known
    )
    cases = (
        result.reset_coords(drop=True)
        .to_dataframe(list(result["error"].dims))
        .dropna(subset="error")
    )
    summary = backtest_summary(result).to_dataframe(["estimator", "age"])
    mark = {"data": "synthetic"} if "synthetic" in result.attrs else {}
    save(result, (folder.place / "backtest.nc").url)
    folder.write_table("backtest.csv", cases.round(4).reset_index().assign(**mark))
    folder.write_table(
        "backtest_summary.csv", summary := summary.round(4).reset_index().assign(**mark)
    )
    figure = Figure((6.4, 4.4), dpi=150, layout="constrained")
    backtest_errors(result, ax=figure.subplots())
    figure.savefig(picture := io.BytesIO(), format="png")
    folder.write("backtest.png", picture.getvalue())
    return summary


def refit_references(
    inputs: Sequence[str], out: str, areas: Sequence[str], options: Options
) -> list[str]:
    """Write the parameters that ship with the package. Returns the areas that they come from."""
    folder = Folder(out, "norms.json", "reference.json")
    cube = read(*inputs, **options)
    states = list(cube.indexes["state"])
    chosen = list(areas) or aggregates(states).get("EJ", states)
    if absent := sorted(set(chosen) - set(states)):
        raise InputError(f"the inputs have no area {absent[0]}")
    reliable = reconstruct(cube.sel(state=chosen))
    attrs = {"areas": " ".join(chosen)}
    if "synthetic" in cube.attrs:
        attrs["synthetic"] = cube.attrs["synthetic"]
    elif chosen == aggregates(states).get("EJ"):
        attrs["source"] = "Human Mortality Database (MPIDR, UC Berkeley, INED), CC BY 4.0"
    fits = {"norms.json": fit_norms(reliable), "reference.json": fit_reference(reliable)}
    for name, fit in fits.items():
        fitted = fit.drop_attrs().round(7).assign_attrs(attrs)
        folder.write(name, json.dumps(fitted.to_dict()).encode() + b"\n")
    return chosen
