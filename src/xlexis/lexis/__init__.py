"""Operations on the Lexis grid. Each conserves deaths."""

from xlexis.lexis._cohorts import (
    age_cohort_deaths,
    period_cohort_deaths,
    remaining_deaths,
    to_cohort,
    to_period,
)
from xlexis.lexis._exposure import exposure
from xlexis.lexis._open_ages import prorate_unknown, spread_open
from xlexis.lexis._triangles import split_squares

__all__ = [
    "age_cohort_deaths",
    "exposure",
    "period_cohort_deaths",
    "prorate_unknown",
    "remaining_deaths",
    "split_squares",
    "spread_open",
    "to_cohort",
    "to_period",
]
