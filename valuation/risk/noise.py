"""Seeded paths of the noises, by year. They do not depend on who draws them, nor for how many years."""

import numpy as np

from thiele.valuation.drivers.transitions import moments
from thiele.valuation.model.analyses import BiometricNoise, InterestNoise, Variance
from thiele.valuation.model.process import Diffusion
from thiele.valuation.units import FloatArray

_A_YEAR = 4  # steps
_STEP = 1 / _A_YEAR
BLOCK = 2000  # paths


def _yearly_means(path: FloatArray) -> FloatArray:
    """By the trapezoidal rule, from steps by paths to paths by years."""
    return np.asarray((0.5 * (path[1:] + path[:-1])).reshape(-1, _A_YEAR, path.shape[1]).mean(axis=1).T)


def _factors(noise: BiometricNoise, shocks: FloatArray) -> FloatArray:
    """For a lever on the level if the noise is relative, else for one that acts as a shift."""
    motion = np.vstack([np.zeros(shocks.shape[1]), shocks.cumsum(axis=0)]) * noise.volatility * _STEP**0.5
    if not noise.additive:
        return _yearly_means(1 + motion).clip(0)
    times = np.arange(len(motion))[:, None] * _STEP
    levels = _yearly_means(np.exp(motion - 0.5 * noise.volatility**2 * times))
    return np.asarray(levels / np.column_stack([np.ones(len(levels)), levels[:, :-1]]))


def _added_force(noise: InterestNoise, shocks: FloatArray) -> FloatArray:
    """Vasicek's steps are exact. CIR's are lognormal, with the exact mean and variance."""
    law = Diffusion(not noise.cir, noise.start, noise.mean, noise.speed, noise.volatility)
    path = np.full((len(shocks) + 1, shocks.shape[1]), float(noise.start))
    deviations, expected = np.zeros_like(path), path[0, :1]
    for step, shock in enumerate(shocks):
        (mean, variance), expected = moments(law, path[step], _STEP), moments(law, expected, _STEP)[0]
        if noise.cir:
            spread = np.log1p(variance / np.maximum(mean, 1e-100) ** 2)
            path[step + 1] = mean * np.exp(np.sqrt(spread) * shock - spread / 2)
        else:
            path[step + 1] = mean + np.sqrt(variance) * shock
        deviations[step + 1] = path[step + 1] - expected
    return noise.weight * _yearly_means(deviations)


def draw(request: Variance, block: int, years: int) -> tuple[dict[str, FloatArray], FloatArray]:
    """For a block of paths: each biometric noise's factors by path and year, and by path and whole t the
    factor by which the noise on interest multiplies the discount factor."""
    paths = min(BLOCK, request.paths - block * BLOCK)
    values, vectors = np.linalg.eigh(request.correlations)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    normal = np.random.default_rng([request.seed, block]).standard_normal((years * _A_YEAR, len(root), paths))
    factors, force = {}, np.zeros((paths, years + 1))
    for (name, noise), shocks in zip(request.noises.items(), (root @ normal).swapaxes(0, 1), strict=True):
        if isinstance(noise, InterestNoise):
            force[:, 1:] += _added_force(noise, shocks)
        else:
            factors[name] = _factors(noise, shocks)
    return factors, np.exp(-force.cumsum(axis=1))
