"""The prior for a recent surface of old-age mortality, behind the likelihood estimator.

The logit of the hazard in each period-cohort parallelogram is a Gaussian process: an age curve, a
trend, yearly shocks, slow swings, cohort effects and noise. The first four are polynomials in
z = (age - 88) / 10. Their parameters maximise the marginal likelihood of the deaths and
populations of the ten countries of Andreev (2004), from the Human Mortality Database: the spreads
over 1960-1994, and the means over 1975-1994, because progress has come to taper more with age.
``benchmarks/fit_surface_prior.py`` repeats both fits.
"""

from dataclasses import dataclass

import numpy as np

_MODES = 80

_FITTED_TO_AGE = 103
_CURVED_TO_AGE = 105  # above it, only the straight part of the age curve goes on


@dataclass(frozen=True)
class Prior:
    """Means, Cholesky factors (their lower triangles, by rows) and standard deviations."""

    curve_mean: tuple[float, ...]
    trend_mean: tuple[float, ...]  # per decade
    curve: tuple[float, ...]
    trend: tuple[float, ...]
    shocks: tuple[float, ...]
    swings: tuple[float, ...]
    cohort_waves: float
    cohort_ripples: float
    age_waves: float
    age_ripples: float
    noise: float


# Trend and swings are widened beyond the fit. That keeps the bias small when progress changes pace,
# as it does within the backtests of 1980-1995 and between simulated regimes.
FITTED = Prior(
    curve_mean=(-1.5776, 1.2412, 0.0232, -0.0043),
    trend_mean=(-0.1287, 0.0586, 0.0164),
    curve=(0.2026, -0.0807, 0.0312, 0.0424, -0.0163, 0.0362, 0.003, 0.0336, 0.0292, 0.0233),
    trend=tuple(1.8 * sd for sd in (0.0505, -0.009, 0.0399, 0.0212, 0.0018, 0.0134)),
    shocks=(0.0366, 0.0166, 0.0039),
    swings=tuple(1.5 * sd for sd in (0.0417, 0.0069, 0.0161)),
    cohort_waves=0.0178,
    cohort_ripples=0.0053,
    age_waves=0.0193,
    age_ripples=0.0031,
    noise=0.0064,
)


def _bell(points: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-0.5 * (np.subtract.outer(points, points) / width) ** 2)


def moments(prior: Prior, years: int, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of the cells, by year and then age, apart from their own noise."""
    z = (np.minimum(ages, _CURVED_TO_AGE) - 88) / 10
    powers = z[:, None] ** np.arange(4)
    straight = np.column_stack([powers[:, 0], (ages - 88) / 10, powers[:, 2:]])
    decades = np.arange(1 - years, 1) / 10

    def by_age(factor: tuple[float, ...], basis: np.ndarray = powers) -> np.ndarray:
        size = int(np.sqrt(2 * len(factor)))
        cholesky = np.zeros((size, size))
        cholesky[np.tril_indices(size)] = factor
        return basis[:, :size] @ cholesky @ cholesky.T @ basis[:, :size].T

    lasting = by_age(prior.curve, straight) + prior.age_waves**2 * _bell(ages, 4)
    lasting += prior.age_ripples**2 * np.eye(ages.size)
    cohort = np.subtract.outer(np.arange(years), ages - ages[0]).ravel() + ages.size - 1
    born = np.arange(cohort.max() + 1)
    by_cohort = prior.cohort_waves**2 * _bell(born, 8)
    by_cohort += prior.cohort_ripples**2 * 0.5 ** np.abs(np.subtract.outer(born, born))
    covariance = (
        np.kron(np.ones((years, years)), lasting)
        + np.kron(np.outer(decades, decades), by_age(prior.trend))
        + np.kron(np.eye(years), by_age(prior.shocks))
        + np.kron(_bell(decades, 0.5), by_age(prior.swings))
        + by_cohort[np.ix_(cohort, cohort)]
    )
    mean = straight @ prior.curve_mean + np.outer(decades, powers[:, :3] @ prior.trend_mean)
    return mean.ravel(), covariance


def modes(
    prior: Prior, years: int, first_age: int, last_age: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The prior as ``mean + basis @ theta + noise``, with theta standard normal.

    Returns the mean (year, age), the basis (year, age, mode) and the variance of the noise. The
    basis keeps the modes that matter most where deaths occur; the noise takes up the rest.
    """
    ages = np.arange(first_age, last_age + 1)
    mean, covariance = moments(prior, years, ages)
    # Level, slope and trend vary more among populations at large than among those fitted, and so
    # do the changes among centenarians, where the fit had few deaths to learn from.
    z, decades = (
        np.tile((ages - 88) / 10, years),
        np.repeat(np.arange(1 - years, 1) / 10, ages.size),
    )
    oldest = np.tile(np.clip(ages - 94, 0, 12) / 10, years)
    covariance += 0.5**2 + 0.15**2 * np.outer(z, z) + 0.06**2 * np.outer(decades, decades)
    covariance += 0.04**2 * np.outer(oldest, oldest) * _bell(decades, 0.5)
    weight = np.tile(np.exp(-np.maximum(ages - 90, 0) / 5), years)
    values, vectors = np.linalg.eigh(covariance * np.outer(weight, weight))
    kept = np.flatnonzero(values > 1e-10)[-_MODES:]
    basis = covariance @ (weight[:, None] * vectors[:, kept] / np.sqrt(values[kept]))
    noise = prior.noise**2 + np.maximum(np.diag(covariance) - (basis**2).sum(axis=1), 0)
    # Beyond the ages fitted, deaths are few, often spread, and the first to be misreported. They
    # must not steer the rest of the surface.
    noise += np.tile(0.02 * np.maximum(ages - _FITTED_TO_AGE, 0), years) ** 2
    shape = (years, ages.size)
    return mean.reshape(shape), basis.reshape(*shape, -1), noise.reshape(shape)
