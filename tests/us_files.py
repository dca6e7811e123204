"""Writers of NCHS, CDC WONDER and Census files, made from the published layouts.

Deaths are frames with the columns state, sex, year, age and deaths.
"""

import struct
import zlib

import inflate64
import numpy as np
import pandas as pd

from xlexis.geography import areas

AREAS = areas()

# The first column of each field, from 1: year, month, status, occurrence, residence, sex, age.
_ERAS = {
    (1959, 1966): (1, 5, 10, 18, 29, 47, 48),
    (1968, 1978): (1, 31, 12, 26, 13, 35, 39),
    (1979, 1995): (1, 55, 20, 21, 31, 59, 64),
    (1996, 2002): (115, 55, 20, 21, 31, 59, 64),
    (2003, 2024): (102, 65, 20, 21, 29, 69, 70),
}
_FIELDS = ("year", "month", "resident_status", "state_occurrence", "state_residence", "sex", "age")


def nchs_codes(year, state, sex, age, month=1, occurred=None):
    """One record's fields. The state None is abroad, and the age None is not stated."""

    def place(label):
        if year >= 2003:
            return "  " if label == "USA" else label or "ZZ"
        return f"{AREAS['nchs'][label] if label else 55:02d}"

    digits = 1 if 1968 <= year <= 1978 else 2 if 1979 <= year <= 1995 else 4
    if year >= 2003:
        coded = "9999" if age is None else "2003" if age == 0 else f"1{age:03d}"
    else:
        coded = "999" if age is None else "203" if age == 0 else f"{age:03d}"
    return {
        "year": str(year)[-digits:],
        "month": f"{month:02d}",
        "resident_status": "1" if state and not occurred else "3" if state else "4",
        "state_occurrence": place(occurred or state),
        "state_residence": place(state),
        "sex": ("MF" if year >= 2003 else "12")[sex == "female"],
        "age": coded,
    }


def nchs_record(year, *args, columns=None, length=120, **kwargs):
    """One record in fixed columns, with its line end."""
    if columns is None:
        starts = next(starts for (a, b), starts in _ERAS.items() if a <= year <= b)
        columns = dict(zip(_FIELDS, starts, strict=True))
    record = bytearray(b" " * length)
    for name, code in nchs_codes(year, *args, **kwargs).items():
        record[columns[name] - 1 : columns[name] - 1 + len(code)] = code.encode()
    return bytes(record) + b"\n"


def _each_cell(deaths):
    cells = deaths[["year", "state", "sex", "age", "deaths"]].itertuples(index=False)
    return ((cell[:4], i % 12 + 1, int(cell[4])) for i, cell in enumerate(cells))


def nchs_file(deaths, **kwargs):
    """A record for each death."""
    return b"".join(
        nchs_record(*cell, month=month, **kwargs) * count
        for cell, month, count in _each_cell(deaths)
    )


def nber_csv(deaths):
    """The same records under the NBER's names, where numbers lose their leading zeros."""
    year = "datayear" if deaths["year"].max() <= 1995 else "year"
    rows = [f'"{year}","monthdth","restatus","stateoc","staters","sex","age","ucod"\n']
    for cell, month, count in _each_cell(deaths):
        codes = nchs_codes(*cell, month=month).values()
        rows.append(
            (",".join(str(int(c)) if c.isdigit() else c for c in codes) + ",4109\n") * count
        )
    return "".join(rows).encode()


def deflate64_zip(name, data):
    """A zip of one member, compressed as Windows does large files."""
    deflater = inflate64.Deflater()
    packed = deflater.deflate(data) + deflater.flush()
    entry = struct.pack(
        "<5H3I2H", 21, 0, 9, 0, 33, zlib.crc32(data), len(packed), len(data), len(name), 0
    )
    member = b"PK\x03\x04" + entry + name.encode() + packed
    listing = b"PK\x01\x02\x15\x00" + entry + bytes(14) + name.encode()
    end = struct.pack("<4H2IH", 0, 0, 1, 1, len(listing), len(member), 0)
    return member + listing + b"PK\x05\x06" + end


def wonder_export(
    deaths, *, by=("state", "sex"), filters=(), zeros=True, suppressed=True, labels=None, sep="\t"
):
    """An export by single age to 100+, with counts of 1-9 withheld and a subtotal each year."""
    names = {"state": "State", "sex": "Sex", "race": "Race", "month": "Month"}
    names = [*(names[dim] for dim in by), "Year", "Single-Year Ages"]
    header = ['"Notes"', *(f'"{name}{code}"' for name in names for code in ("", " Code"))]
    lines = [sep.join([*header, "Deaths", "Population", "Crude Rate"])]
    summed = deaths.assign(age=deaths["age"].clip(upper=100))
    for (*groups, year), cells in summed.groupby([*by, "year"]):
        shown = []
        for dim, label in zip(by, groups, strict=True):
            if dim == "state":
                shown += [AREAS["name"][label], f"{AREAS['fips'][label]:02d}"]
            else:
                shown += [label.title(), label[0].upper()]
        shown = [f'"{text}"' for text in (*shown, (labels or {}).get(year, year), year)]
        counts = cells.groupby("age")["deaths"].sum().reindex(range(101), fill_value=0)
        for age, count in counts.astype(int).items():
            if (count == 0 and not zeros) or (0 < count < 10 and not suppressed):
                continue
            name = {0: "< 1 year", 1: "1 year", 100: "100+ years"}.get(age, f"{age} years")
            value = "Suppressed" if 0 < count < 10 else str(count)
            lines.append(
                sep.join(["", *shown, f'"{name}"', f'"{age}"', value, *["Not Applicable"] * 2])
            )
        lines.append(sep.join(['"Total"', *shown, "", "", f"{counts.sum():.0f}", "1", "1"]))
    footer = ["---", "Dataset: Multiple Cause of Death", "Query Parameters:", *filters]
    footer += [f"Group By: {'; '.join(names)}", "Show Totals: True", f"Show Zero Values: {zeros}"]
    footer += [f"Show Suppressed: {suppressed}", "---", "Query Date: Mar 3, 2025 1:00:00 PM", "---"]
    return "\r\n".join([*lines, *(f'"{line}"' for line in footer), ""]).encode()


def census_file(people, heading="POPESTIMATE{}"):
    """A state file to 85+, from a frame with state, sex, year, age and population on 1 July."""
    table = people.assign(
        age=people["age"].clip(upper=85), sex=people["sex"].map({"male": 1, "female": 2})
    )
    table = table.pivot_table("population", ["state", "sex", "age"], "year", "sum").round()
    table = table.reset_index()
    table = pd.concat(
        [table, table.assign(sex=0).groupby(["state", "sex", "age"], as_index=False).sum()]
    )
    totals = table.assign(age=999).groupby(["state", "sex", "age"], as_index=False).sum()
    table = pd.concat([table, totals]).sort_values(["state", "sex", "age"])
    labels = {
        "STATE": table["state"].map(AREAS["fips"]),
        "NAME": table["state"].map(AREAS["name"]),
        "SEX": table["sex"],
        "AGE": table["age"],
    }
    counts = {heading.format(year): table[year].astype(int) for year in table.columns[3:]}
    columns = {name: column.to_numpy() for name, column in (labels | counts).items()}
    return pd.DataFrame(columns).to_csv(index=False).encode()


def squares(cube):
    """A cube's deaths as a frame."""
    return cube["deaths"].sum("triangle").to_series().reset_index()


def write_panel(cube, truth, folder, seed=0):
    """A simulated panel as the public gets it: NCHS records to 2004, WONDER after, and Census."""
    deaths = squares(cube)
    for year, cells in deaths[deaths["year"] <= 2004].groupby("year"):
        if year == 1972:
            sample = np.random.default_rng(seed).binomial(cells["deaths"].astype(int), 0.5)
            cells = cells.assign(deaths=sample)
        cells = cells[cells["deaths"] > 0]
        name, write = (
            (f"mort{year}.csv", nber_csv) if year == 1967 else (f"mort{year}.dat", nchs_file)
        )
        (folder / name).write_bytes(write(cells))
    (folder / "wonder.txt").write_bytes(wonder_export(deaths[deaths["year"] > 2004]))
    # By 1 July half of each cohort has had its birthday, and it has had half of the year's deaths.
    start, end = truth["population"], truth["population_end"]
    july = (start + end.shift(age=-1, fill_value=0) + start.shift(age=1, fill_value=0) + end) / 4
    july = july.sel(year=slice(2000, None)).rename("population").to_series().reset_index()
    (folder / "census.csv").write_bytes(census_file(july[july["age"] > july["age"].min()]))
