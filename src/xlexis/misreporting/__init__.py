"""What wrong ages and missing records do to counts, death rates and life expectancy."""

from xlexis.misreporting._misreport import misreport
from xlexis.misreporting._models import (
    group_matrix,
    heaping,
    normal_errors,
    parametric_matrix,
    scale,
)
from xlexis.misreporting._published import bhat_matrix, pattern, preston_matrix

__all__ = [
    "bhat_matrix",
    "group_matrix",
    "heaping",
    "misreport",
    "normal_errors",
    "parametric_matrix",
    "pattern",
    "preston_matrix",
    "scale",
]
