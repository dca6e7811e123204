"""Draw the README's two figures: python docs/make_figures.py DATA, with DATA/us and DATA/hmd."""

import sys
from pathlib import Path

import xlexis
from xlexis import misreporting, plot

data, out = Path(sys.argv[1]), Path(__file__).parent / "figures"
out.mkdir(exist_ok=True)

states = xlexis.pool(xlexis.reconstruct(xlexis.read(data / "us")), ["2000-2011"])
ax = plot.area_map(xlexis.life_table(states)["ex"].sel(age=80))
ax.set_title("Life expectancy at 80, both sexes, 2000-2011")
ax.figure.savefig(out / "states.png", dpi=110)

nation = xlexis.reconstruct(xlexis.read(data / "hmd" / "USA"))
ax = plot.death_rates(misreporting.correct(nation, ["1959-1969"]))
ax.set_title("United States, 1959-1969: rates that fall with age")
ax.figure.savefig(out / "correction.png", dpi=125)
