"""Refit the prior of the likelihood estimator, and print it for `survivors/_surface.py`.

    python benchmarks/fit_surface_prior.py FOLDER

FOLDER holds deaths by triangle and populations for the ten countries of Andreev (2004). Only the
years 1960-1994 are used. The fit takes a few minutes.
"""

import sys
from dataclasses import astuple, fields, replace

import numpy as np
from scipy import linalg, optimize, special

import xlexis
from xlexis.survivors._surface import Prior, moments

YEARS, AGES = 20, np.arange(80, 104)
START = Prior(
    curve_mean=(-1.4, 1.15, 0.0, 0.0),
    trend_mean=(-0.1, 0.03, 0.0),
    curve=(0.2, 0.0, 0.08, 0.0, 0.0, 0.03, 0.0, 0.0, 0.0, 0.02),
    trend=(0.06, 0.0, 0.03, 0.0, 0.0, 0.01),
    shocks=(0.03, 0.0, 0.01),
    swings=(0.02, 0.0, 0.01),
    cohort_waves=0.01,
    cohort_ripples=0.007,
    age_waves=0.007,
    age_ripples=0.007,
    noise=0.007,
)


def linearise(deaths, at_risk):
    """Each cell as a normal reading of its logit hazard, about a rough smooth fit."""
    z = np.tile((AGES - 88) / 10, YEARS)
    year = np.repeat(np.eye(YEARS), AGES.size, axis=0)
    decades = year @ np.arange(1 - YEARS, 1) / 10
    design = np.column_stack([z[:, None] ** np.arange(4), decades, decades * z, year])
    penalty = np.r_[0, 0, 30, 100, 1, 10, np.full(YEARS, 300)]
    theta = np.r_[-1.3, 1.1, np.zeros(design.shape[1] - 2)]
    for _ in range(25):
        hazard = special.expit(design @ theta)
        q = 1 - np.exp(-hazard)
        link = hazard * (1 - hazard) / q
        weight, score = at_risk * q * (1 - q) * link**2, (deaths - at_risk * q) * link
        normal = (design.T * weight) @ design + np.diag(penalty)
        theta += np.linalg.solve(normal, design.T @ score - penalty * theta)
    cells = np.flatnonzero(weight > 0.3)
    return cells, (design @ theta)[cells] + score[cells] / weight[cells], 1 / weight[cells]


def unpack(vector):
    values = astuple(START)
    parts = np.split(vector, np.cumsum([np.size(value) for value in values])[:-1])
    return Prior(
        *(tuple(p) if isinstance(v, tuple) else p[0] for p, v in zip(parts, values, strict=True))
    )


def with_noise(vector):
    prior = unpack(vector)
    mean, covariance = moments(prior, YEARS, AGES)
    return mean, covariance + prior.noise**2 * np.eye(mean.size)


def loss(vector, surfaces):
    """Minus the log marginal likelihood, and its gradient."""
    mean, covariance = with_noise(vector)
    value, by_mean, by_covariance = 0, np.zeros_like(mean), np.zeros_like(covariance)
    for cells, readings, variance in surfaces:
        block = np.ix_(cells, cells)
        factor = linalg.cho_factor(covariance[block] + np.diag(variance))
        inverse = linalg.cho_solve(factor, np.eye(cells.size))
        weights = inverse @ (readings - mean[cells])
        value += weights @ (readings - mean[cells]) / 2 + np.log(np.diag(factor[0])).sum()
        by_mean[cells] -= weights
        by_covariance[block] += (inverse - np.outer(weights, weights)) / 2
    nudged = (with_noise(vector + step) for step in 1e-7 * np.eye(vector.size))
    gradient = [by_mean @ (m - mean) + np.vdot(by_covariance, c - covariance) for m, c in nudged]
    return value, np.array(gradient) / 1e-7


def fit(cube, last_years):
    deaths = xlexis.lexis.period_cohort_deaths(cube["deaths"])
    surfaces = []
    for last in last_years:
        window = {"year": slice(last - YEARS + 1, last), "age": AGES}
        counts = (
            array.sel(window)
            .transpose(..., "year", "age")
            .to_numpy()
            .reshape(-1, YEARS * AGES.size)
            for array in (deaths, cube["official_population"])
        )
        surfaces += [linearise(*series) for series in zip(*counts, strict=True)]
    start = np.hstack(astuple(START))
    scale = np.clip(0.15 * np.abs(start), 0.002, 0.04)

    def scaled(point):
        value, gradient = loss(point * scale, surfaces)
        return value, gradient * scale

    best = optimize.minimize(
        scaled, start / scale, jac=True, method="L-BFGS-B", options={"maxfun": 120}
    )
    return unpack(best.x * scale)


def main(folder):
    cube = xlexis.read(folder)
    recent = fit(cube, [1994])
    prior = replace(
        fit(cube, [1979, 1994]), curve_mean=recent.curve_mean, trend_mean=recent.trend_mean
    )
    for field in fields(prior):
        print(f"{field.name} = {np.round(getattr(prior, field.name), 4).tolist()}")


if __name__ == "__main__":
    main(sys.argv[1])
