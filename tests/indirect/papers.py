"""The simulations of Preston, Elo and Stewart and of Bhat, rerun with the public functions."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from xlexis import DataWarning, indirect
from xlexis.misreporting import bhat_matrix, misreport, preston_matrix

from support import ROOT

PATTERNS = ["true", "understatement", "symmetric", "overstatement"]
E100 = 1.21


def printed(name):
    return pd.read_csv(ROOT / "data" / "papers" / f"{name}.csv", comment="#", index_col="age")


def by_age(values, first):
    return xr.DataArray(np.array(values, float), {"age": first + 5 * np.arange(len(values))})


# fmt: off
# Preston's Table 1, and the estimated females of Bhat's Table 2.
PEOPLE = by_age([13_339_000, 10_798_000, 8_667_000, 7_270_000, 6_062_000, 5_022_000, 3_774_000,
                 2_530_000, 1_576_000, 609_355, 146_875, 16_920, 705], 40)
RATES = by_age([.00248, .00382, .00581, .00892, .01434, .02440, .04221, .07286, .11863, .19288,
                .31080, .49531, .78615], 40)
INDIA = by_age([15.22, 13.43, 11.91, 10.17, 8.55, 7.37, 6.53, 5.79, 5.05, 4.26, 3.52, 2.83, 2.17,
                1.52, .93, .48, .20, .07], 0)
# fmt: on
COLUMN_SUMS = {
    "female": {
        15: 1.001,
        20: 0.999,
        25: 1.001,
        45: 1.001,
        50: 1.001,
        60: 1.001,
        65: 1.001,
        85: 1.001,
    },
    "male": {
        10: 0.999,
        30: 0.999,
        40: 0.999,
        50: 1.001,
        60: 1.001,
        70: 1.001,
        75: 1.001,
        80: 1.001,
    },
}
SURVIVAL = by_age([*(1 - printed("preston_table5")["true"]), 0], 40)


def reported(counts):
    """The counts as they are, and under each of Preston's patterns."""
    wrong = [misreport(counts, preston_matrix(kind)) for kind in PATTERNS[1:]]
    stack = xr.concat(
        [x.reset_coords(drop=True) for x in [counts, *wrong]], pd.Index(PATTERNS, name="pattern")
    )
    return stack.drop_attrs()


def frame(values):
    return values.transpose("age", "pattern").to_pandas()


def table5():
    study = {"first_census": PEOPLE, "cohort_deaths": PEOPLE * (1 - SURVIVAL)}
    study = xr.Dataset({name: reported(counts) for name, counts in study.items()})
    return frame(indirect.prospective(study)["death_probability"])


def table6():
    later = (PEOPLE * SURVIVAL).shift(age=1).fillna(PEOPLE)
    ratio = reported(PEOPLE) / PEOPLE
    data = xr.Dataset({"first_census": PEOPLE * ratio, "second_census": later * ratio})
    data = data.assign_coords(years_apart=5)
    ex = frame(indirect.variable_r_population(data, open_ex=E100)["ex"])
    # The paper's understatement column starts its parabolas one group later.
    shorter = indirect.variable_r_population(data.sel(age=slice(45, None)), open_ex=E100)
    ex.loc[50:, "understatement"] = frame(shorter["ex"]).loc[50:, "understatement"]
    return ex


def table7():
    ahead, before = (PEOPLE * SURVIVAL).shift(age=1), PEOPLE.shift(age=-1) / SURVIVAL
    growth = (np.log(ahead / before) / 10).fillna(0.0372)
    # The paper weights the open group's deaths at 102.5, as if it were five years wide.
    growth[-1] *= 2.5 / E100
    data = xr.Dataset({"annual_deaths": reported(PEOPLE * RATES), "growth": growth})
    return frame(indirect.variable_r_deaths(data, open_ex=E100)["ex"])


def table8():
    # The two younger cohorts are not printed. An empty group above 100+ lets nobody stay in it.
    people = by_age([18_421_000, 15_880_000, *PEOPLE.values, 0], 30)
    lived = by_age(np.cumprod([1, 0.9925, 0.9896, *SURVIVAL.values]), 30)
    table = xr.Dataset({"lx": lived / 5, "Lx": lived})
    ahead = indirect.project(people, table, years=60, entrants=0)["population"]
    deaths = (ahead.drop_vars("age_width") * RATES).rename(years_ahead="year")
    tables = indirect.extinct_generations(reported(deaths), open_ex=E100)
    return frame(tables["ex"].sel(cohort=-40))


@cache
def preston(number):
    """Our figures for one of Preston's tables, at its ages."""
    ours = {5: table5, 6: table6, 7: table7, 8: table8}[number]()
    return ours.loc[printed(f"preston_table{number}").index]


def west(level):
    return indirect.coale_demeny("West", sex="female", level=level).reset_coords(drop=True)


def censuses(first, second, births):
    data = xr.Dataset({"first_census": first, "second_census": second, "annual_births": births})
    return indirect.group_ages(data, open_age=85).assign_coords(sex="female", years_apart=10)


def population_a():
    """Stable: West level 11, growing at 2% a year."""
    stable = indirect.age_distribution(west(11), by_age([0.02] * 21, 0))
    people = stable["share"]
    return censuses(people, people * np.exp(0.2), stable["birth_rate"] * np.expm1(0.2) / 0.2)


def population_b():
    """India's women at West level 17, as fertility falls. Its age pattern is not printed."""
    shape = by_age([0.10, 0.25, 0.25, 0.19, 0.13, 0.06, 0.02], 15) / 5
    fertility = shape * xr.DataArray([4.5, 3.5], dims="step")
    ahead = indirect.project(
        INDIA.assign_coords(sex="female"), west(17), years=10, fertility=fertility
    ).drop_vars("sex")
    ends = (ahead["population"].sel(years_ahead=t, drop=True) for t in (0, 10))
    return censuses(*ends, ahead["annual_births"].mean())


def distorted(data, sex="female", *, as_printed=True):
    """A tenth of the children under five are missed, and then ages are misreported.

    `bhat_matrix` rescales the columns of Table 3 to sum to one; `as_printed` undoes that.
    """
    shares = {0: 0.9} | (COLUMN_SUMS[sex] if as_printed else {})
    counted = by_age([shares.get(age, 1) for age in data.indexes["age"]], 0)
    return data.assign(
        {
            name: misreport(data[name] * counted, bhat_matrix(sex))
            for name in ("first_census", "second_census")
        }
    )


@cache
def bhat():
    """Our figures for Bhat's Table 4."""
    columns = {}
    for name, data, level in (("A", population_a(), 11), ("B", population_b(), 17)):
        columns[f"{name}_true"] = west(level)["ex"]
        for suffix, counts in (("", data), ("_distorted", distorted(data))):
            for how in ("period", "cohort"):
                with warnings.catch_warnings():
                    if suffix or name == "B":
                        warnings.filterwarnings("ignore", r"l\(x\) rises", DataWarning)
                    table = indirect.preston_bennett(counts, interpolation=how)
                columns[f"{name}_{how}{suffix}"] = table["ex"]
    ours = pd.DataFrame({name: ex.to_series() for name, ex in columns.items()})
    return ours.loc[printed("bhat_table4").index]


def projected_e5(direction, errors=None, open_age=75, **options):
    """The mean of the nine estimates for population A, with one sex's errors or with none."""
    data = distorted(population_a(), errors, **options) if errors else population_a()
    data = indirect.group_ages(data, open_age=open_age)
    return indirect.projection_estimate(data, direction)["ex"].sel(age=5).item()
