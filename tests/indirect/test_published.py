"""Tables 5-8 of Preston, Elo and Stewart (1999), and Bhat's Table 4 and projection estimates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from indirect.papers import (
    PATTERNS,
    PEOPLE,
    RATES,
    bhat,
    preston,
    printed,
    projected_e5,
    reported,
    west,
)

from xlexis import indirect

from support import ROOT

PROJECTIONS = {
    "forward, female errors": (54.9, ("forward", "female")),
    "backward, female errors": (56.5, ("backward", "female")),
    "forward, male errors": (57.0, ("forward", "male")),
}


@pytest.mark.parametrize(
    ("number", "tolerance", "oldest", "tolerance_there"),
    [(5, 2e-5, 95, 2e-5), (6, 0.01, 90, 0.025), (7, 0.01, 95, 0.03), (8, 0.02, 95, 0.02)],
)
def test_prestons_tables(number, tolerance, oldest, tolerance_there):
    ours, paper = preston(number), printed(f"preston_table{number}")
    gap = (ours - paper[PATTERNS]).abs()
    assert (gap[gap.index < oldest] <= tolerance).all(axis=None)
    assert (gap[gap.index >= oldest] <= tolerance_there).all(axis=None)
    for pattern in PATTERNS[1:]:
        percent = (100 * ours[pattern] / ours["true"]).round()  # ratios are printed to two places
        assert (percent - (100 * paper[f"{pattern}_ratio"]).round()).abs().max() <= 1


def test_conventional_rates_at_the_oldest_ages_are_those_of_prestons_table_4():
    counts = {"annual_deaths": reported(PEOPLE * RATES), "mean_population": reported(PEOPLE)}
    rates = indirect.conventional(xr.Dataset(counts))["mx"].sel(age=[90, 100]).T
    paper = [[0.31080, 0.27375, 0.23071, 0.20769], [0.78615, 0.43702, 0.37788, 0.36399]]
    np.testing.assert_allclose(rates, paper, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("column", "first", "last", "tolerance"),
    [
        ("A_true", 0, 80, 0.006),
        ("B_true", 0, 80, 0.006),
        ("A_period", 10, 80, 0.009),
        ("B_period", 15, 80, 0.07),
        ("A_period_distorted", 10, 10, 0.06),
        ("A_period_distorted", 15, 80, 0.10),
        ("B_period_distorted", 15, 80, 0.13),
        ("A_cohort", 15, 75, 0.23),
        ("B_cohort", 15, 75, 0.17),
        ("A_cohort_distorted", 15, 75, 0.37),
        ("B_cohort_distorted", 15, 75, 0.30),
    ],
)
def test_bhats_table_4(column, first, last, tolerance):
    gap = (bhat()[column] - printed("bhat_table4")[column]).abs().loc[first:last]
    assert (gap.round(3) <= tolerance).all()


def root_mean_square_errors(table):
    estimates = [name for name in table if "true" not in name]
    errors = {name: table[name] - table[f"{name[0]}_true"] for name in estimates}
    return (pd.DataFrame(errors).loc[:75] ** 2).mean() ** 0.5


def test_the_mended_table_4_has_the_printed_root_mean_square_errors():
    found = root_mean_square_errors(printed("bhat_table4"))
    paper = [0.06, 0.12, 2.00, 1.52, 0.59, 0.20, 3.16, 2.15]
    np.testing.assert_allclose(found, paper, rtol=0, atol=0.01)


@pytest.mark.parametrize("case", PROJECTIONS)
def test_bhats_projection_estimates(case):
    paper, arguments = PROJECTIONS[case]
    assert projected_e5(*arguments) == pytest.approx(paper, abs=0.1)


def test_a_higher_open_age_adds_two_years_to_backward_projection_only():
    forward, backward = (
        projected_e5(way, "female", 85) - projected_e5(way, "female")
        for way in ("forward", "backward")
    )
    assert abs(forward) < 0.1
    assert round(backward) == 2


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def side_by_side(paper, ours, names, digits=2):
    def cell(age, name):
        pair = paper.loc[age, name], ours.loc[age, name]
        return "" if np.isnan(pair[0]) else " / ".join(f"{x:.{digits}f}" for x in pair)

    rows = [[age, *(cell(age, name) for name in names)] for age in paper.index]
    return markdown(["Age", *names.values()], rows)


def tables_for_the_docs():
    tables, patterns = {}, {name: name.capitalize() for name in PATTERNS}
    for number in (5, 6, 7, 8):
        paper, digits = printed(f"preston_table{number}"), 5 if number == 5 else 2
        tables[f"preston{number}"] = side_by_side(paper, preston(number), patterns, digits)
    for population in "AB":
        names = {
            name: name[2:].replace("_", ", ").capitalize()
            for name in bhat()
            if name.startswith(population)
        }
        tables[f"bhat{population}"] = side_by_side(printed("bhat_table4"), bhat(), names)
    errors = [root_mean_square_errors(table) for table in (printed("bhat_table4"), bhat())]
    rows = [
        [name.replace("_", ", "), *(f"{e[name]:.2f}" for e in errors)] for name in errors[0].index
    ]
    tables["errors"] = markdown(["Column", "From the printed table", "xlexis"], rows)
    rows = [
        [case, paper, *(f"{projected_e5(*given, as_printed=x):.2f}" for x in (True, False))]
        for case, (paper, given) in PROJECTIONS.items()
    ]
    for way in ("forward", "backward"):
        rows.append([f"{way}, no errors", "", *[f"{projected_e5(way):.2f}"] * 2])
    rows.append(["true", 52.9, *[f"{west(11)['ex'].sel(age=5).item():.2f}"] * 2])
    header = ["Estimate of e5", "Printed", "Matrix as printed", "Columns rescaled to one"]
    return tables | {"projection": markdown(header, rows)}


def test_the_docs_show_our_figures_as_they_are():
    pages = (ROOT / "docs" / "published.md").read_text("utf-8")
    for name, table in tables_for_the_docs().items():
        assert table in pages, f"the table {name} should read:\n{table}"
