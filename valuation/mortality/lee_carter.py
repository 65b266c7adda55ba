"""The model ln m(x, t) = alpha(x) + beta(x) kappa(t), and its fit."""

from dataclasses import dataclass

import numpy as np

from thiele.valuation.mortality.observed import Observed
from thiele.valuation.units import FloatArray

_ITERATIONS = 200
_HALVINGS = 30
_SETTLED = 1e-9  # the most by which a full step may still move any ln m
_WIDEST = 100_000  # the most by which the fitted rates of one age may differ, as a factor
_ROUNDING = 1e-9  # of a deviance, relative


class NoFit(ValueError):
    """The data do not determine the model."""


@dataclass(frozen=True, eq=False)
class LeeCarter:
    """m is the central death rate, taken as the force of mortality throughout its year of age and time."""

    alpha: FloatArray  # by age
    beta: FloatArray  # by age
    kappa: FloatArray  # by calendar year

    @property
    def log_rates(self) -> FloatArray:
        return self.alpha[:, None] + np.outer(self.beta, self.kappa)

    def rescaled(self, divisor: float) -> "LeeCarter":
        """The same rates, with beta divided and with kappa adding up to 0."""
        level = self.kappa.mean()
        return LeeCarter(self.alpha + self.beta * level, self.beta / divisor, (self.kappa - level) * divisor)


def deviance(observed: Observed, model: LeeCarter) -> float:
    """The sum of the squared residuals, which the fit minimises; infinite if the rates overflow."""
    with np.errstate(over="ignore", invalid="ignore"):
        total = float(np.sum(observed.residuals(model.log_rates)[observed.used] ** 2))
    return total if np.isfinite(total) else np.inf


def _start(observed: Observed) -> LeeCarter:
    """The first singular vectors of the centred logarithms, each age weighted by its precision."""
    logs = np.log(np.where(observed.rates > 0, observed.rates, np.nan))
    alpha = np.nanmean(logs, axis=1)
    centred = np.nan_to_num(logs - alpha[:, None])
    _, information = observed.score(alpha[:, None] + centred)
    kappa = np.linalg.svd(np.sqrt(information.sum(axis=1))[:, None] * centred, full_matrices=False)[2][0]
    return LeeCarter(alpha, centred @ kappa, kappa)


def _step(observed: Observed, model: LeeCarter) -> tuple[list[FloatArray], bool]:
    """Newton's step in alpha, beta and kappa, and True; where the deviance is not convex, Fisher's and False.

    Shifting kappa, or scaling it against beta, changes no rate. Two terms of rank one hold those directions.
    """
    from scipy.linalg import cho_factor, cho_solve

    beta, kappa = model.beta, model.kappa
    score, weights = observed.score(model.log_rates)
    gradient = np.concatenate([score.sum(axis=1), score @ kappa, beta @ score])
    by_beta, by_kappa = weights @ kappa**2, beta**2 @ weights
    for exact in (True, False):
        alpha_beta, alpha_kappa = np.diag(weights @ kappa), weights * beta[:, None]
        beta_kappa = alpha_kappa * kappa - exact * score
        curvature = np.block(
            [
                [np.diag(weights.sum(axis=1)), alpha_beta, alpha_kappa],
                [alpha_beta, np.diag(by_beta) + by_beta.mean() * np.outer(beta, beta), beta_kappa],
                [alpha_kappa.T, beta_kappa.T, np.diag(by_kappa) + by_kappa.mean()],
            ]
        )
        try:
            return np.split(cho_solve(cho_factor(curvature), gradient), [len(beta), 2 * len(beta)]), exact
        except np.linalg.LinAlgError:
            continue
    raise NoFit("the fit does not converge: the data leave some parameters open")


def _accepted(model: LeeCarter) -> LeeCarter:
    """Where an age has no deaths in many years, the optimum can spend all of kappa on that age alone."""
    if np.ptp(model.log_rates, axis=1).max() > np.log(_WIDEST):
        raise NoFit(f"the fit degenerates: the rate of one age changes by a factor of over {_WIDEST:,}")
    if abs(model.beta.sum()) < 1e-6:
        raise NoFit("beta adds up to 0, so it cannot be scaled to 1")
    return model.rescaled(model.beta.sum())


def fit(observed: Observed) -> LeeCarter:
    """The parameters of least deviance, with sum(beta) = 1 and sum(kappa) = 0.

    Every age needs a positive rate. Raises `NoFit` unless the iteration ends at a strict minimum. It watches
    the rates and not the deviance, which also settles while a rate runs off to 0.
    """
    model = _start(observed)
    if np.abs(model.beta).max() < _SETTLED:
        raise NoFit("the rates are the same in every year")
    for _ in range(_ITERATIONS):
        model = model.rescaled(float(np.linalg.norm(model.beta)))
        (alpha, beta, kappa), exact = _step(observed, model)
        allowed = (1 + _ROUNDING) * deviance(observed, model) + _ROUNDING * observed.used.sum()
        for share in 0.5 ** np.arange(_HALVINGS):
            trial = LeeCarter(
                model.alpha + share * alpha, model.beta + share * beta, model.kappa + share * kappa
            )
            if deviance(observed, trial) <= allowed:
                break
        else:
            break
        if exact and share == 1 and np.abs(trial.log_rates - model.log_rates).max() < _SETTLED:
            return _accepted(trial)
        model = trial
    raise NoFit("the fit does not converge")
