"""Closed populations under a known law of mortality, integrated on a fine grid."""

import numpy as np
import xarray as xr

FINE = 20  # cells a year
AGE = (np.arange(130 * FINE) + 0.5) / FINE
FIVE_YEAR = np.arange(0, 86, 5)
SINGLE = np.arange(101)
UNEVEN = np.r_[0, 1, 5:40:5, 40:60, 60:91:5]


class Population:
    """Makeham mortality that never changes, and births that grow and may come in waves."""

    def __init__(self, growth=0.02, level=6e-5, waves=0.0, background=0.002):
        self.growth, self.level, self.waves, self.background = growth, level, waves, background

    @classmethod
    def random(cls, seed):
        rng = np.random.default_rng(seed)
        return cls(
            rng.uniform(-0.01, 0.03), rng.uniform(3e-5, 9e-5), background=rng.uniform(1e-3, 5e-3)
        )

    def hazard(self, age):
        return self.background + self.level * np.exp(0.09 * age)

    def alive(self, age):
        return np.exp(-self.background * age - self.level * np.expm1(0.09 * age) / 0.09)

    def births(self, time):
        return 1e5 * np.exp(self.growth * time) * (1 + self.waves * np.sin(2 * np.pi * time / 23))

    def density(self, time):
        return self.births(time - AGE) * self.alive(AGE)

    def grouped(self, density, ages):
        return xr.DataArray(np.add.reduceat(density, ages * FINE) / FINE, {"age": ages})

    def table(self, ages=SINGLE):
        lived = self.grouped(self.alive(AGE), ages)
        lx = lived.copy(data=self.alive(ages))
        return xr.Dataset({"lx": lx, "Lx": lived, "ex": lived[::-1].cumsum()[::-1] / lx})

    def censuses(self, ages=FIVE_YEAR, years=10):
        times = (np.arange(40) + 0.5) * years / 40
        mean = np.mean([self.density(time) for time in times], axis=0)
        counts = {
            "first_census": self.grouped(self.density(0), ages),
            "second_census": self.grouped(self.density(years), ages),
            "annual_deaths": self.grouped(mean * self.hazard(AGE), ages),
            "annual_births": self.births(times).mean(),
        }
        return xr.Dataset(counts, {"years_apart": years, "sex": "female"})

    def error(self, table, first, last):
        """The largest relative error of a table's e(x) at these ages, or NaN if one is missing."""
        ex = table["ex"].sel(age=slice(first, last))
        return abs(ex / self.table()["ex"].sel(age=ex["age"].values) - 1).max(skipna=False).item()


def panel(ages=FIVE_YEAR):
    """Two areas by two sexes, all different."""
    cells = [[Population(r, level).censuses(ages) for level in (5e-5, 8e-5)] for r in (0.0, 0.02)]
    cells = [[cell.drop_vars("sex") for cell in row] for row in cells]
    data = xr.combine_nested(cells, ["state", "sex"], coords="minimal", compat="override")
    return data.assign_coords(state=["A", "B"], sex=["female", "male"])
