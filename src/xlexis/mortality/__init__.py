"""From deaths and exposures to life tables, slopes and laws."""

from xlexis.mortality._comparison import compare_areas
from xlexis.mortality._kannisto import fit_kannisto, smooth_kannisto
from xlexis.mortality._life_tables import cohort_life_table, life_table, nqx
from xlexis.mortality._pooling import pool
from xlexis.mortality._slopes import improvement, poisson_slope

__all__ = [
    "cohort_life_table",
    "compare_areas",
    "fit_kannisto",
    "improvement",
    "life_table",
    "nqx",
    "poisson_slope",
    "pool",
    "smooth_kannisto",
]
