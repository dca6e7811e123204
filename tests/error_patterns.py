"""Patterns of misreporting to distort deaths with."""

import numpy as np
import xarray as xr

from xlexis import misreporting as mis

AGES = (60, 120)


def shifts(shares, first=60):
    """A matrix from the share that errs by each number of years."""
    ages = np.arange(first, 121)
    matrix, index = np.zeros((ages.size, ages.size)), np.arange(ages.size)
    for error, share in shares.items():
        np.add.at(matrix, (np.clip(index + error, 0, ages.size - 1), index), share)
    return xr.DataArray(
        matrix + np.diag(1 - matrix.sum(axis=0)), {"reported_age": ages, "age": ages}
    )


KNOWN = {
    **{
        name: mis.pattern(name, ages=(60, 110))
        for name in ("costa_rica", "african_american", "india")
    },
    "normal": mis.normal_errors(3.04, ages=AGES),
}
INVENTED = {
    "five_more": shifts({5: 0.15}),
    "ten_more": shifts({10: 0.03}),
    "five_either_way": shifts({5: 0.12, -5: 0.12}),
    "up_to_eight_more": shifts(dict.fromkeys(range(1, 9), 0.03)),
    "more_with_age": shifts(
        dict.fromkeys(range(2, 6), np.clip((np.arange(60, 121) - 70) / 300, 0, 1))
    ),
    "laplace": shifts({k: 0.14 * 0.75 ** abs(k) for k in range(-20, 21) if k}),
}
SMALL = {"two_more": shifts({2: 0.4})}


def random_pattern(rng):
    """5-40% err at 85, and more with age, by up to 3-10 years. Half to all of them overstate."""
    share, upwards, reach = rng.uniform(0.05, 0.4), rng.uniform(0.5, 1), rng.integers(3, 11)
    sizes = rng.dirichlet(np.ones(reach)) * 0.85 ** np.arange(reach)
    by_age = share * np.exp(rng.uniform(0, 0.03) * (np.minimum(np.arange(60, 121), 105) - 85))
    return shifts(
        {
            sign * years: by_age * side * size
            for years, size in enumerate(sizes / sizes.sum(), start=1)
            for sign, side in ((1, upwards), (-1, 1 - upwards))
        }
    )
