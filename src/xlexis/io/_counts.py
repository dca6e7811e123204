"""What every reader returns: counts in a long table, before any demography is done to them."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from xlexis._errors import InputError
from xlexis.cube._variables import MAX_AGE, MAX_YEAR, MIN_YEAR

Kind = Literal["deaths", "exposure", "population", "population_end", "births"]

UNKNOWN_AGE = -1
LOWER, UPPER, SQUARE = 0, 1, 2


@dataclass
class Counts:
    """One kind of count from one file.

    ``cells`` has a column for each of ``dims``, and these:

    ============  ===========================================================================
    ``year``      for populations, the year of that 1 January or 31 December
    ``age``       ``UNKNOWN_AGE`` where not stated; 0 for births
    ``open``      True where the age starts an open group
    ``triangle``  ``LOWER``, ``UPPER`` or ``SQUARE``
    ``value``     NaN where the file says that it is unknown
    ``lower``     optional: the part of a square known to lie in its lower triangle
    ``line``      where the cell stands in the file, for messages
    ============  ===========================================================================
    """

    source: str
    kind: Kind
    cells: pd.DataFrame
    format: str
    dims: tuple[str, ...] = ("state", "sex")
    names: dict[str, str] = field(default_factory=dict)  # of areas that the package does not know
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        cells = self.cells
        faults = {
            "a negative count ({value:g}); correct it, or leave it empty if it is unknown": cells[
                "value"
            ]
            < 0,
            "an infinite count; correct it": np.isinf(cells["value"]),
            f"the impossible year {{year}}; years run from {MIN_YEAR} to {MAX_YEAR}": ~cells[
                "year"
            ].between(MIN_YEAR, MAX_YEAR),
            f"the impossible age {{age}}; ages run from 0 to {MAX_AGE}": ~cells["age"].between(
                UNKNOWN_AGE, MAX_AGE
            ),
        }
        for message, wrong in faults.items():
            if wrong.any():
                row = cells[wrong].iloc[0]
                raise InputError(f"{self.source}, line {row['line']}: {message.format(**row)}")
        key = [*self.dims, "year", "age", "triangle"]
        twice = cells.duplicated(key)
        if twice.any():
            row = cells[twice].iloc[0]
            first = cells[(cells[key] == row[key]).all(axis=1)].iloc[0]
            cell = " ".join(str(row[dim]) for dim in self.dims)
            raise InputError(
                f"{self.source}, line {row['line']}: {cell}, year {row['year']}, age {row['age']} "
                f"is given twice (also on line {first['line']}); keep one of the two"
            )
