"""Every damaged file gives a cube or a clean message. XLEXIS_FUZZ is the number of tries."""

import faulthandler
import gzip
import io
import os
import random
import warnings
import zipfile

import pandas as pd
import pytest

import xlexis
from xlexis.io import write_tidy

from us_files import census_file, deflate64_zip, nber_csv, nchs_file, squares, wonder_export

TRIES = int(os.environ.get("XLEXIS_FUZZ", "25"))
PIECES = [*',;\t\n\r" -+.e0\0\xb2\u0663', "9" * 25, "1e999", "nan", "Total", "---", "100+", "80-84"]
PIECES += ["unknown", "<5", "Suppressed", "2200", "999", "\n\n", "lower", "female", "2004-02-30"]
FORMATS = ["tidy", "converted", "wide", "individuals", "hmd", "wonder", "census", "nchs", "nber"]
FORMATS += ["gzip", "zip", "deflate64", "excel", "parquet"]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    cube, truth = xlexis.simulate(["CO"], years=(2003, 2004), first_age=80, size=300, seed=2)
    deaths = squares(cube).query("age <= 110")
    people = truth["population"].to_series().reset_index()
    path = tmp_path_factory.mktemp("fuzz") / "cube.csv"
    write_tidy(cube.sel(age=slice(86, 93)), path)
    wide = deaths.pivot(index=["year", "age"], columns="sex", values="deaths")
    wide = wide.assign(total=wide.sum(axis=1)).reset_index()
    tidy, records = deaths.to_csv(index=False).encode(), nchs_file(deaths.query("age > 97"))
    book, zipped = io.BytesIO(), io.BytesIO()
    deaths[:20].to_excel(book, index=False)
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("deaths.csv"), tidy[:300].rpartition(b"\n")[0])
    days = pd.DataFrame({"dob": pd.date_range("1910", periods=20, freq="97D"), "sex": "f"})
    return deaths, {
        "tidy": tidy,
        "converted": path.read_bytes(),
        "wide": f"Deaths\n{wide.to_csv(index=False, sep=';', decimal=',')}".encode(),
        "individuals": days.assign(dod="2004-05-17").to_csv(index=False).encode(),
        "hmd": f"Sweden, Deaths, Last modified: 2020\n\n{wide.to_string(index=False)}".encode(),
        "wonder": wonder_export(deaths, by=(), zeros=False, filters=["States: Colorado (08)"]),
        "census": census_file(people),
        "nchs": records,
        "nber": nber_csv(deaths.query("age > 97")),
        "gzip": gzip.compress(tidy, mtime=0),
        "zip": zipped.getvalue(),
        "deflate64": deflate64_zip("mort", records),
        "excel": book.getvalue(),
        "parquet": deaths.to_parquet(),
    }


def damage(data, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(1 + (min(len(data), 150) if rng.random() < 0.25 else len(data)))
        lines = data.splitlines(keepends=True) or [b""]
        line, piece = rng.randrange(len(lines)), rng.choice(PIECES).encode()
        data = rng.choice(
            [
                data[:at],
                data[:at] + data[at + rng.choice([1, 3, 40]) :],
                data[:at] + rng.randbytes(1) + data[at + 1 :],
                data[:at] + piece + data[at:],
                data[:at] + piece + data[at + len(piece) :],
                b"".join(lines[:line] + lines[line + rng.choice([1, 30]) :]),
                b"".join(lines[: line + 1] + lines[line:]),
            ]
        )
    return data


@pytest.mark.parametrize("name", FORMATS)
def test_damage_gives_a_cube_or_a_message(name, samples, write):
    deaths, files = samples
    beside = [deaths] if name == "census" else []
    outcomes = set()
    faulthandler.dump_traceback_later(60 + TRIES, exit=True, file=2)  # a hang ends the run
    try:
        for seed in range(TRIES):
            rng = random.Random(f"{name} {seed}")
            path = write(damage(files[name], rng) if seed else files[name], "damaged")
            options = {"ungroup": rng.random() < 0.3, "absent_is_zero": rng.random() < 0.3}
            try:
                with warnings.catch_warnings(action="ignore", category=xlexis.DataWarning):
                    xlexis.check_cube(xlexis.read(*beside, path, **options))
                outcomes.add("cube")
            except xlexis.InputError as error:
                message = str(error)
                outcomes.add("message" if seed and "damaged" in message else f"{seed}: {message}")
    finally:
        faulthandler.cancel_dump_traceback_later()
    assert outcomes == {"cube", "message"}
