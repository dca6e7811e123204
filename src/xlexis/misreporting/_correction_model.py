r"""Numpy kernels of the correction: one Bayesian fit for each candidate, and their average.

True rates m give life-table deaths d. Real deaths are d times G, the size of each age's cohorts
relative to a stationary population. A candidate moves them between ages, and the method of extinct
cohorts turns the result into the rates that we would see:

.. math:: \tilde d = G^{-1} (I + s (P - I)) \, G \, d, \qquad
          \tilde q_x = \tilde d_x / \sum_{y \ge x} \tilde d_y

The true schedule has the reference as its prior, and is integrated out by Laplace's method.
"""

import numpy as np
from scipy.special import chdtrc, expit, ndtr

from xlexis.cube._kernels import from_top
from xlexis.cube._variables import OLD_AGE
from xlexis.misreporting._candidates import TRUE_AGES, Candidates
from xlexis.misreporting._reference import FITTED_AGES, NOISE, curve_terms

SHOWN_AGES = np.arange(OLD_AGE, 111)
CURVE = 4  # coefficients of the true schedule
_FITTED = slice(OLD_AGE - TRUE_AGES[0], FITTED_AGES[-1] + 1 - TRUE_AGES[0])
# A fifth term lets the deaths below 80, which the fit does not see, rise faster or slower.
_TERMS = np.column_stack([curve_terms(TRUE_AGES), np.minimum(TRUE_AGES - OLD_AGE, 0) / 10]).T
# Heaping at tens and at fives changes single rates, and hardly any life expectancy.
_HEAPS = np.array(
    [
        (digit == FITTED_AGES % 10) - 0.25 * np.isin((FITTED_AGES - digit) % 10, (8, 9, 1, 2))
        for digit in (0, 5)
    ]
)
# No pattern is exactly right: the bias that it causes may be larger or smaller, or tilted.
_SLACK = np.array([np.ones(FITTED_AGES.size), (FITTED_AGES - 95) / 10])
_NUISANCE_SD = np.array([0.15, 0.05, 0.05, 0.15, 0.1])  # in the order of the three above
# The error of a pattern outside the candidates, as a share of e(x) and of the correction. Chosen
# so that intervals keep their coverage on real countries distorted by such patterns.
_UNFORESEEN = (0.012, 0.08)
# Above 103, sources often group or estimate ages, so single rates stray further.
_NOISE = NOISE + 0.03 * np.maximum(FITTED_AGES - 103, 0)
_KEPT = 24  # candidates that enter the average


def _cohort_sizes(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """G at the true ages: a quadratic fitted to the log of exposure over the life table's L."""
    rate = np.where(exposure > 0, np.minimum(deaths / exposure, 1.5), 0)
    survival = np.log((1 - rate / 2) / (1 + rate / 2))
    lived = np.cumsum(survival, axis=1) - survival - np.log1p(rate / 2)
    observed = np.where(exposure > 0, np.log(exposure) - lived, 0)
    weight = np.where(FITTED_AGES <= 105, 1 / (0.03**2 + 1 / exposure), 0)
    terms = curve_terms(FITTED_AGES)[:, :3]
    normal = terms.T @ (terms * weight[..., None]) + np.diag([1e-9, 1 / 0.5**2, 1 / 0.05**2])
    fit = np.linalg.solve(normal, ((weight * observed) @ terms)[..., None])[..., 0]
    return np.exp(fit[:, 1:] @ _TERMS[1:3])


def _reported(
    theta: np.ndarray, sizes: np.ndarray, candidates: Candidates
) -> tuple[np.ndarray, np.ndarray]:
    """Log reported rates (series, candidate, age), and their derivatives (..., parameter, age)."""
    size = len(_TERMS)
    rate = expit(theta[..., :size] @ _TERMS)
    q = rate / (1 + rate / 2)
    dying = ((1 - rate) * (1 - q / 2))[..., None, :] * _TERMS
    living = -(q / (1 - q))[..., None, :] * dying
    deaths = (np.cumprod(1 - q, axis=-1) * q / (1 - q) * sizes[:, None])[..., None, :]
    true = np.concatenate([deaths, deaths * (np.cumsum(living, axis=-1) - living + dying)], axis=-2)
    seen = true[..., _FITTED.start :].copy()
    for i, moves in enumerate(candidates.moves[:, _FITTED.start :]):
        at = np.flatnonzero(candidates.pattern == i)
        chosen = true[:, at]
        moved = (chosen.reshape(-1, TRUE_AGES.size) @ moves.T).reshape(*chosen.shape[:-1], -1)
        seen[:, at] += candidates.strength[at, None, None] * moved
    seen /= sizes[:, None, None, _FITTED.start :]
    seen, alive = seen[..., : FITTED_AGES.size], from_top(seen)[..., : FITTED_AGES.size]
    q = seen[..., 0, :] / alive[..., 0, :]
    slopes = (seen[..., 1:, :] / seen[..., :1, :] - alive[..., 1:, :] / alive[..., :1, :]) / (
        1 - q / 2
    )[..., None, :]
    log_rate = np.log(q / (1 - q / 2))
    bias = (log_rate - np.log(rate[..., _FITTED]))[..., None, :] * _SLACK
    linear = np.concatenate([np.broadcast_to(_HEAPS, bias.shape), bias], axis=-2)
    return log_rate + (theta[..., None, size:] @ linear)[..., 0, :], np.concatenate(
        [slopes, linear], axis=-2
    )


def fit_candidates(
    deaths: np.ndarray,
    exposure: np.ndarray,
    recorded: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    *,
    candidates: Candidates,
) -> dict[str, np.ndarray]:
    """Fisher scoring of a negative binomial likelihood, for every series and candidate at once."""
    sizes = _cohort_sizes(deaths, exposure)
    deaths, exposure = ((counts * recorded)[:, None] for counts in (deaths, exposure))
    centre = np.pad(mean, [(0, 0), (0, _NUISANCE_SD.size)])[:, None]
    prior = np.tile(np.diag(np.r_[np.zeros(CURVE), _NUISANCE_SD**-2]), (len(mean), 1, 1, 1))
    prior[:, 0, :CURVE, :CURVE] = np.linalg.inv(covariance)
    theta = np.repeat(centre, candidates.pattern.size, axis=1)
    for _ in range(14):
        log_rate, slopes = _reported(theta, sizes, candidates)
        expected = exposure * np.exp(log_rate)
        damping = 1 / (1 + _NOISE**2 * expected)
        restraint = (prior @ (theta - centre)[..., None])[..., 0]
        precision = (slopes * (expected * damping)[..., None, :]) @ slopes.swapaxes(-1, -2) + prior
        pull = (slopes @ ((deaths - expected) * damping)[..., None])[..., 0] - restraint
        step = np.linalg.solve(precision, pull[..., None])[..., 0]
        gain = (step * pull).sum(axis=-1) / 2
        penalty = (restraint * (theta - centre)).sum(axis=-1)
        # A fit that has settled stays as it is, so that no series depends on its neighbours.
        moving = gain > 1e-3
        if not moving.any():
            break
        theta = theta + moving[..., None] * step / np.maximum(
            1, 2.5 * np.abs(step).max(axis=-1, keepdims=True)
        )
    # Twice the log-likelihood short of a perfect fit, plus the schedule's distance from the
    # reference.
    own = np.where(deaths > 0, deaths * np.log(deaths / expected), 0)
    shared = (deaths + _NOISE**-2) * np.log((deaths + _NOISE**-2) / (expected + _NOISE**-2))
    misfit = 2 * (own - shared).sum(axis=-1) + penalty
    cells = np.maximum((expected > 1).sum(axis=-1), 1)
    # Where even the best candidate fits badly, the data say that much less about which is right.
    dispersion = np.fmax(np.fmin.reduce(misfit / cells, axis=1, keepdims=True), 1)
    evidence = -(misfit / dispersion + np.linalg.slogdet(precision)[1]) / 2
    return {
        "evidence": np.where(np.isfinite(evidence), evidence, -np.inf),
        "theta": theta[..., :CURVE],
        "covariance": np.linalg.inv(precision)[..., :CURVE, :CURVE],
        "misfit": misfit / cells,
        "p_value": chdtrc(cells, misfit),
    }


def _schedules(
    theta: np.ndarray, covariance: np.ndarray
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The mean and standard deviation of log m(x) and of e(x), for each fitted candidate."""
    terms = _TERMS[:CURVE, _FITTED.start :]
    rate = expit(theta @ terms)
    q = rate / (1 + rate / 2)
    alive = np.cumprod(1 - q, axis=-1) / (1 - q)
    expectancy = from_top(alive * (1 - q / 2)) / alive
    # A change in q at one age costs the years that its survivors would have lived.
    lost = alive * (expectancy - 0.5) / (1 - q) * q * (1 - rate) * (1 - q / 2)
    slopes = {
        "mx": (1 - rate)[..., None, :] * terms,
        "ex": -from_top(lost[..., None, :] * terms) / alive[..., None, :],
    }
    return {
        name: (
            mean[..., : SHOWN_AGES.size],
            np.sqrt((slopes[name] * (covariance @ slopes[name])).sum(axis=-2))[
                ..., : SHOWN_AGES.size
            ],
        )
        for name, mean in (("mx", np.log(rate)), ("ex", expectancy))
    }


def _quantile(weight: np.ndarray, mean: np.ndarray, sd: np.ndarray, share: float) -> np.ndarray:
    """A quantile of a mixture of normals along axis 1, by bisection."""
    low, high = (mean - 3 * sd).min(axis=1), (mean + 3 * sd).max(axis=1)
    for _ in range(13):
        middle = (low + high) / 2
        under = (weight * ndtr((middle[:, None] - mean) / sd)).sum(axis=1) < share
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return (low + high) / 2


def average(
    posterior: np.ndarray,
    theta: np.ndarray,
    covariance: np.ndarray,
    misfit: np.ndarray,
    p_value: np.ndarray,
    direct: np.ndarray,
    *,
    candidates: Candidates,
) -> dict[str, np.ndarray]:
    """Average the likeliest candidates. Their disagreement widens the intervals.

    So does the chance that none of them is right, the more the further they move e(x) from its
    ``direct`` value.
    """
    rows = np.arange(len(posterior))[:, None]
    kept = np.argsort(-np.nan_to_num(posterior), axis=1)[:, :_KEPT]
    weight = posterior[rows, kept]
    weight = (weight / weight.sum(axis=1, keepdims=True))[..., None]
    # A schedule that fits worse than chance allows is that much less certain.
    widened = covariance[rows, kept] * np.maximum(misfit[rows, kept], 1)[..., None, None]
    result = {}
    schedules = _schedules(theta[rows, kept], widened)
    expectancy = schedules["ex"][0]
    moved = np.nan_to_num(direct[:, None] / expectancy - 1)
    unforeseen = np.hypot(_UNFORESEEN[0], _UNFORESEEN[1] * moved) * (kept > 0)[..., None]
    for name, (mean, sd) in schedules.items():
        sd = np.hypot(sd, unforeseen * (1 if name == "mx" else expectancy))
        back = np.exp if name == "mx" else np.asarray
        centre = (weight * mean).sum(axis=1)
        result[name] = back(centre)
        result[f"{name}_se"] = np.sqrt(
            (weight * (sd**2 + (mean - centre[:, None]) ** 2)).sum(axis=1)
        )
        result[f"{name}_lower"] = back(_quantile(weight, mean, sd, 0.025))
        result[f"{name}_upper"] = back(_quantile(weight, mean, sd, 0.975))
    result["mx_se"] *= result["mx"]
    by_pattern = posterior @ (candidates.pattern[:, None] == np.arange(candidates.names.size))
    best = np.where(by_pattern[:, 0] >= 0.5, 0, 1 + np.nan_to_num(by_pattern[:, 1:]).argmax(axis=1))
    within = posterior * (candidates.pattern == best[:, None])
    likeliest = np.nan_to_num(within).argmax(axis=1)
    return result | {
        "pattern": candidates.names[best],
        "strength": within @ candidates.strength / within.sum(axis=1),
        "probability": 1 - by_pattern[:, 0],
        "misfit": misfit[rows[:, 0], likeliest],
        "p_value": p_value[rows[:, 0], likeliest],
    }
