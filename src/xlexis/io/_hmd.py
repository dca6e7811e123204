"""Text files of the Human Mortality Database and of its national sister databases."""

import re

import numpy as np
import pandas as pd

from xlexis._errors import InputError
from xlexis.geography import find_area
from xlexis.io._counts import LOWER, SQUARE, UPPER, Counts, Kind
from xlexis.io._source import NotAnInput, Source

_HEADER = re.compile(
    r"^[ \t]*Year[ \t]+(Age[ \t]+(Cohort[ \t]+)?)?"
    r"(Female[ \t]+Male[ \t]+Total|m\(?x\)?[ \t]+q.*)\s*$",
    re.MULTILINE | re.IGNORECASE,
)
_STATISTIC = re.compile(
    r"Death rates|Deaths|Exposure|Population size|Population(?!\s*,)|Births"
    r"|Life tables|Life expectancy",
    re.IGNORECASE,
)
_KINDS: dict[str, Kind] = {
    "deaths": "deaths",
    "exposure": "exposure",
    "population": "population",
    "population size": "population",
    "births": "births",
}
_CODE = re.compile(r"[A-Z]{3}[A-Z_]{0,5}")
_TOP_AGE = 110


def is_hmd(head: str) -> bool:
    """Whether a file opens with an HMD title and header."""
    header = _HEADER.search(head[:2000].replace("\r", "\n"))
    return (header is not None and "Last modified" in head[: header.start()]) or (
        header is not None and "\t" not in header[0].strip()
    )


def _area(source: Source, name: str) -> str:
    """The HMD code: from the file's name or folder in either layout, otherwise from the title."""
    *folders, file = source.parts
    known = find_area(re.sub(r",\s*Total Population$", "", name, flags=re.IGNORECASE))
    if known:
        return known
    folders = [folder.removesuffix(".zip") for folder in folders if folder != "STATS"]
    for candidate in (file.split(".")[0], *folders[-1:]):
        if _CODE.fullmatch(candidate) and candidate not in ("HMD", "JMD", "DATA"):
            return candidate
    if not name:
        raise InputError(
            f"{source}: the title does not name the country; name the file like SWE.{file}"
        )
    return name


def _rows(source: Source, body: str, columns: list[str], first_line: int) -> pd.DataFrame:
    """Split the rows into fields, as text."""
    lines = body.split("\n")
    fields = [line.split() for line in lines]
    widths = np.fromiter(map(len, fields), int, len(fields))
    wrong = np.flatnonzero((widths != len(columns)) & (widths > 0))
    if wrong.size:
        at = wrong[0]
        cause = (
            "the file is truncated; fetch it again"
            if not widths[at + 1 :].any()
            else "mend the row"
        )
        raise InputError(
            f"{source}, line {first_line + at}: {widths[at]} fields where the header has "
            f"{len(columns)} ({lines[at].strip()[:60]!r}); {cause}"
        )
    if not widths.any():
        raise InputError(f"{source}: no rows follow the header; the file is truncated")
    table = pd.DataFrame([row for row in fields if row], columns=columns, dtype=object)
    return table.assign(line=first_line + np.flatnonzero(widths))


def _labels(
    source: Source, rows: pd.DataFrame, column: str, pattern: str
) -> tuple[np.ndarray, np.ndarray]:
    """Read a column of whole numbers that may carry a sign after them."""
    codes, distinct = pd.factorize(rows[column])
    matches = [re.fullmatch(pattern, text) for text in distinct]
    if None in matches:
        at = matches.index(None)
        line = rows["line"].to_numpy()[codes == at][0]
        raise InputError(
            f"{source}, line {line}: cannot read the {column} {distinct[at]!r}; mend it"
        )
    found = [match for match in matches if match]
    return np.array([int(m[1] or -1) for m in found])[codes], np.array([m[2] for m in found])[codes]


def _numbers(source: Source, rows: pd.DataFrame, column: str) -> np.ndarray:
    text = rows[column].to_numpy()
    missing = text == "."
    try:
        values = np.where(missing, "nan", text).astype(float)
    except ValueError:
        values = pd.to_numeric(rows[column], errors="coerce").to_numpy(dtype=float)
    wrong = np.flatnonzero(np.isnan(values) & ~missing)
    if wrong.size:
        raise InputError(
            f"{source}, line {rows['line'].iloc[wrong[0]]}: {text[wrong[0]]!r} is not a number; "
            "mend it, or write . for an unknown count"
        )
    return values


def _refuse_groupings(source: Source, title: str, rows: pd.DataFrame) -> None:
    if "age" in rows and any(re.fullmatch(r"\d+-\d+", age) for age in rows["age"].unique()):
        raise NotAnInput(
            f"{source}: ages are in five-year groups; use the file of single ages (1x1)"
        )
    if re.search(r"\(cohort", title, re.IGNORECASE):
        raise NotAnInput(f"{source}: counts by cohort, not by calendar year; use the period file")


def _check_whole(source: Source, cells: pd.DataFrame) -> None:
    """Every year of an HMD file lists the same ages, so a shorter one has lost rows."""
    sizes = cells.groupby(["year", "sign"], sort=False)["line"].agg(["size", "last"])
    short = sizes[sizes["size"] < sizes["size"].max()]
    if len(sizes) == 1 and not cells["open"].any() and cells["age"].iloc[0] == 0:
        short = sizes
    if len(short):
        raise InputError(
            f"{source}, line {short['last'].iloc[0]}: the year {short.index[0][0]} lacks some ages; "
            "the file is truncated or has lost rows, so fetch it again"
        )


def _check_total(
    source: Source, line: np.ndarray, female: np.ndarray, male: np.ndarray, total: np.ndarray
) -> None:
    """A row whose sexes do not add up has been cut short or mistyped."""
    wrong = np.flatnonzero(
        (np.abs(female + male - total) > 1.5 + 1e-3 * total) & (female >= 0) & (male >= 0)
    )
    if wrong.size:
        at = wrong[0]
        raise InputError(
            f"{source}, line {line[at]}: {female[at]:g} females and {male[at]:g} males do not "
            f"make the total {total[at]:g}; the row is damaged or truncated, so mend it"
        )


def read_hmd(source: Source) -> list[Counts]:
    """Read deaths, populations, births or exposures. The columns decide the grouping."""
    text = source.text().replace("\r\n", "\n").replace("\r", "\n")
    header = _HEADER.search(text)
    assert header is not None
    title = text[: header.start()].strip()
    columns = header[0].lower().split()
    statistic = _STATISTIC.search(title) or _STATISTIC.search(source.parts[-1])
    kind = _KINDS.get(statistic[0].lower()) if statistic else None
    if "female" not in columns:
        raise NotAnInput(f"{source}: a life table, which holds no counts of deaths; use Deaths_1x1")
    if statistic is None or kind is None or ("age" not in columns) != (kind == "births"):
        held = statistic[0].lower() if statistic else "an unnamed statistic"
        raise NotAnInput(f"{source}: holds {held}, not deaths, populations, births or exposures")
    end = header.start() + len(header[0].rstrip())
    rows = _rows(source, text[end:], columns, text.count("\n", 0, end) + 1)
    if any(re.fullmatch(r"\d+-\d+", year) for year in rows["year"].unique()):
        raise NotAnInput(
            f"{source}: years are grouped into periods such as {rows['year'].iloc[0]}; "
            "use the file of single years and ages (1x1)"
        )
    _refuse_groupings(source, title, rows)

    year, sign = _labels(source, rows, "year", r"(\d{1,6})([+-]?)")
    cells = pd.DataFrame({"year": year, "sign": sign, "age": 0, "open": False, "triangle": SQUARE})
    cells["line"] = rows["line"]
    if "age" in rows:
        cells["age"], plus = _labels(source, rows, "age", r"(\d{1,6})(\+?)")
        cells["open"] = (plus == "+") | (
            (cells["age"] == _TOP_AGE) & (cells["age"].max() == _TOP_AGE)
        )
    if "cohort" in rows:
        cohort, _ = _labels(source, rows, "cohort", r"(?:(\d{1,6})|\.)()")
        lag = (year - cells["age"] - cohort).where(cohort >= 0, SQUARE)
        wrong = ~lag.isin([LOWER, UPPER]) & ~((cohort < 0) & cells["open"])
        if wrong.any():
            line = cells["line"][wrong].iloc[0]
            raise InputError(
                f"{source}, line {line}: the cohort does not fit the year and age; mend it"
            )
        cells["triangle"] = lag

    name = title[: statistic.start()].strip(" ,\t") if statistic.string is title else ""
    area = _area(source, name)
    female, male, total = (_numbers(source, rows, sex) for sex in ("female", "male", "total"))
    values = {"female": female, "male": male}
    if np.isnan(female).all() and np.isnan(male).all():
        values = {"total": total}
    long = pd.concat([cells.assign(state=area, sex=sex, value=v) for sex, v in values.items()])
    # "1959-" is 31 December 1958 in the old borders, and "1959+" is 1 January 1959 in the new.
    before = (long["sign"] == "-") & (kind == "population")
    long = long.drop(columns="sign")
    names = {area: name} if name else {}
    found = [Counts(str(source), kind, long[~before].reset_index(drop=True), "hmd", names=names)]
    if before.any():
        ends = long[before].assign(year=lambda cells: cells["year"] - 1).reset_index(drop=True)
        found.append(Counts(str(source), "population_end", ends, "hmd"))
    _check_whole(source, cells)
    _check_total(source, cells["line"].to_numpy(), female, male, total)
    return found
