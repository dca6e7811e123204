r"""Departures from the prior surface whose size each population has to show for itself.

Two things differ between populations by far more than one variance can express:

- The size and age profile of yearly shocks. Large ones tilt and bend the curve in their own ways.
- Lasting bumps in the curve, such as those left where ages are rounded or overstated.

Both are added to the logit of q in :mod:`_surface`, with z = (x - 88) / 10:

.. math:: \sum_{k=0}^{2} \sqrt{v_k} \, \mathrm{jolt}_k(t) \, z^k + \sqrt{v_3} \, \mathrm{bump}(x)

Jolts are independent between years, and bumps have Matérn's correlation over age. The factors v
belong to the series. Were they held at 1 in a rough population, the fit would read its roughness
as trends and as differences between cohorts, and carry those into the survivors.
"""

import numpy as np

from xlexis.survivors import _surface

_BUMP_MODES = 12


def modes(prior: _surface.Prior, years: int, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The basis (year, age, mode) at v = 1, and whether each mode is of each kind (mode, kind)."""
    z = (np.clip(ages, *_surface.FITTED_AGES) - 88) / 10
    yearly = [
        sd * z[:, None] ** power * np.eye(years)[:, None] for power, sd in enumerate(prior.jolts)
    ]
    covariance = prior.bumps**2 * _surface.matern(np.subtract.outer(ages, ages), prior.bump_width)
    bumps = _surface.leading(covariance, _surface.focus(prior, ages), _BUMP_MODES)
    basis = np.concatenate([*yearly, np.broadcast_to(bumps, (years, *bumps.shape))], axis=-1)
    sizes = [part.shape[-1] for part in (*yearly, bumps)]
    return basis, np.repeat(np.eye(len(sizes)), sizes, axis=0)


def factors(
    mean: np.ndarray, variance: np.ndarray, current: np.ndarray, kinds: np.ndarray, weight: float
) -> np.ndarray:
    r"""Better factors v, from the modes' posterior under the ``current`` ones: all (series, mode).

    .. math:: v' = \frac{\nu + \sum_i m_i^2}{\nu + \sum_i (1 - s_i^2 / v)}

    The sums run over the modes of one kind, with means m and variances s². The lower one counts
    the modes that the data determine. The fixed point is the most probable ln v, under a scaled
    inverse chi-squared prior with :math:`\nu`, the ``weight``, degrees of freedom.
    """
    determined = np.maximum(1 - variance / current, 0)
    return ((weight + mean**2 @ kinds) / (weight + determined @ kinds)) @ kinds.T
