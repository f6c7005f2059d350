"""Latent distributions estimated one cell at a time: the smoothed EM, and the normal fit.

The method is that of Gampe, Eilers and Muszyńska, with the smoother of Eilers (2007). Every
function takes `deaths` and `exposure` as (cell, population), both zero where a value is missing.
"""

from dataclasses import dataclass

import numpy as np

GRID_POINTS = 201
# A value of λ smooths over 2√λ grid steps, so it means the same in all cells with this step.
GRID_STEP = 0.015
CANDIDATE_SMOOTHING = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0)
# Each candidate refits a cell once a population, so cross-validation takes a sample of cells.
VALIDATION_FITS = 1200
TOLERANCE = 1e-6
# Unsmoothed, the largest growth of a mass bounds the log-likelihood still to be gained.
NPMLE_TOLERANCE = 1e-4
MAX_STEPS = 20_000
# Cells are taken in blocks whose likelihoods stay in the processor's cache.
BLOCK_VALUES = 300_000
# Products of two such numbers are still normal floats; subnormal ones are many times slower.
NEGLIGIBLE = 1e-120


@dataclass(frozen=True)
class GridEstimate:
    """Masses on a grid of log rates, both (cell, point), and the empirical-Bayes rates."""

    log_rate: np.ndarray
    mass: np.ndarray
    rates: np.ndarray
    steps: np.ndarray
    converged: np.ndarray


@dataclass(frozen=True)
class NormalEstimate:
    """Mean and standard deviation of the log rate by cell, and the empirical-Bayes rates."""

    centre: np.ndarray
    spread: np.ndarray
    rates: np.ndarray
    steps: np.ndarray
    converged: np.ndarray


def whittaker_smoother(points: int, smoothing: float) -> np.ndarray:
    """The symmetric matrix (I + λ²D₂'D₂ + 2λD₁'D₁)⁻¹."""
    identity = np.eye(points)
    first, second = np.diff(identity, 1, axis=0), np.diff(identity, 2, axis=0)
    penalty = smoothing**2 * second.T @ second + 2 * smoothing * first.T @ first
    return _flush(np.linalg.inv(identity + penalty))


def log_rate_grid(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """A grid for each cell, its step widened only if some population's rate is surely off it."""
    from scipy.special import gammaincinv

    observed = exposure > 0
    safe_exposure = np.where(observed, exposure, 1.0)
    middle = np.log((deaths.sum(1) + 0.5) / exposure.sum(1))[:, None]
    at_most = np.log(gammaincinv(deaths + 1, 0.975) / safe_exposure)
    at_least = np.log(np.maximum(gammaincinv(deaths + 1e-9, 0.025), NEGLIGIBLE) / safe_exposure)
    distance = np.where(observed, np.maximum(at_least - middle, middle - at_most), 0).max(1)
    half = GRID_POINTS // 2
    step = np.maximum(GRID_STEP, 1.5 * distance / half)
    return middle + step[:, None] * np.arange(-half, half + 1)


def scaled_likelihood(deaths: np.ndarray, exposure: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Poisson likelihoods (cell, population, point), scaled in log space to a peak of one."""
    log_weight = deaths[..., None] * grid[:, None] - exposure[..., None] * np.exp(grid)[:, None]
    log_weight -= log_weight.max(-1, keepdims=True)
    return np.exp(np.maximum(log_weight, np.log(NEGLIGIBLE)))


def smoothed_em(deaths: np.ndarray, exposure: np.ndarray, smoothing: float) -> GridEstimate:
    """EM with a Whittaker step after each M-step; the NPMLE when `smoothing` is zero."""
    grid = log_rate_grid(deaths, exposure)
    smoother = whittaker_smoother(GRID_POINTS, smoothing) if smoothing else None
    mass, rates = np.empty_like(grid), np.empty(deaths.shape)
    steps = np.empty(len(grid), dtype=int)
    size = max(1, BLOCK_VALUES // (deaths.shape[1] * GRID_POINTS))
    for start in range(0, len(grid), size):
        block = slice(start, start + size)
        weight = scaled_likelihood(deaths[block], exposure[block], grid[block])
        mass[block], steps[block] = _iterate(weight, exposure[block] > 0, smoother)
        mean_rate = _marginal(weight, mass[block] * np.exp(grid[block]))
        rates[block] = mean_rate / _marginal(weight, mass[block])
    return GridEstimate(grid, mass, rates, steps, steps < MAX_STEPS)


def cross_validate(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """For each candidate λ, the mean log probability of a population left out of its cell.

    The scores are relative to the best, and come from cells spread evenly over those given.
    """
    populations = deaths.shape[1]
    count = min(len(deaths), max(1, VALIDATION_FITS // populations))
    # Golden-ratio steps cannot fall in with the rows of a surface, as a fixed stride can.
    cells = np.argsort((np.arange(len(deaths)) * (np.sqrt(5) - 1) / 2) % 1)[:count]
    smoothers = [whittaker_smoother(GRID_POINTS, value) for value in CANDIDATE_SMOOTHING]
    score = np.zeros(len(smoothers))
    for cell in cells:
        observed = exposure[cell] > 0
        counts = deaths[None, cell, observed], exposure[None, cell, observed]
        weight = scaled_likelihood(*counts, log_rate_grid(*counts))
        others = ~np.eye(observed.sum(), dtype=bool)
        for index, smoother in enumerate(smoothers):
            mass, _ = _iterate(weight, others, smoother)
            score[index] += np.log((weight[0] * mass).sum(1)).sum()
    return (score - score.max()) / (exposure[cells] > 0).sum()


def grid_quantile(grid: np.ndarray, mass: np.ndarray, level: float) -> np.ndarray:
    """The quantile along the last axis, each mass spread evenly over its step of the grid."""
    cumulative = np.cumsum(mass, axis=-1)
    index = np.minimum((cumulative < level).sum(-1, keepdims=True), mass.shape[-1] - 1)
    point, height, reached = (
        np.take_along_axis(values, index, -1)[..., 0] for values in (grid, mass, cumulative)
    )
    return point + (grid[..., 1] - grid[..., 0]) * (0.5 - (reached - level) / height)


def _flush(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, NEGLIGIBLE)


def _marginal(weight: np.ndarray, mass: np.ndarray) -> np.ndarray:
    if len(weight) == 1:
        return mass @ weight[0].T
    return (weight @ mass[..., None])[..., 0]


def _growth(weight: np.ndarray, share: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """The factor by which an E-step and an M-step multiply each mass."""
    ratio = share / _marginal(weight, mass)
    return ratio @ weight[0] if len(weight) == 1 else (ratio[:, None] @ weight)[:, 0]


def _extrapolated_step(
    weight: np.ndarray, share: np.ndarray, mass: np.ndarray, growth: np.ndarray
) -> np.ndarray:
    """Three plain steps with a SQUAREM jump (Varadhan and Roland 2008), kept only where it gains.

    Unsmoothed EM needs thousands of steps a cell. The jump is in log masses, which stay valid.
    """
    once = _flush(mass * growth)
    twice = _flush(once * _growth(weight, share, once))
    change = np.log(once / mass)
    bend = np.log(twice / once) - change
    size = np.sqrt((mass * change**2).sum(1) / _flush((mass * bend**2).sum(1)))
    size = np.clip(size, 1, 100)[:, None]
    jump = np.log(mass) + 2 * size * change + size**2 * bend
    # No mass may fall so far in one jump that it could not come back.
    jump = np.exp(np.maximum(jump - jump.max(1, keepdims=True), np.log(twice) - 2))
    jump = _flush(jump * _growth(weight, share, jump))
    gain = (share * np.log(_marginal(weight, jump) / _marginal(weight, twice))).sum(1)
    return np.where(gain[:, None] >= 0, jump, twice)


def _iterate(
    weight: np.ndarray, used: np.ndarray, smoother: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Iterate each row of `used` from uniform masses; a single `weight` serves all rows."""
    share = used / used.sum(1, keepdims=True)
    result = np.empty((len(used), weight.shape[-1]))
    steps = np.full(len(used), MAX_STEPS)
    active, mass = np.arange(len(used)), np.full_like(result, 1 / weight.shape[-1])
    for step in range(1, MAX_STEPS):
        growth = _growth(weight, share, mass)
        if smoother is None:
            updated = _extrapolated_step(weight, share, mass, growth)
            going = growth.max(1) - 1 >= NPMLE_TOLERANCE
        else:
            updated = mass * growth @ smoother
            going = np.abs(updated - mass).max(1) >= TOLERANCE
        mass = updated
        if not going.all():
            done = active[~going]
            result[done], steps[done] = mass[~going], step
            active, mass, share = active[going], mass[going], share[going]
            weight = weight if len(weight) == 1 else weight[going]
        if not len(active):
            break
    result[active] = mass
    return result / result.sum(1, keepdims=True), steps


def normal_fit(deaths: np.ndarray, exposure: np.ndarray) -> NormalEstimate:
    """Maximum likelihood for a normal log rate, by Fisher scoring in the mean and variance.

    A cell without any death has no finite estimate: its centre is -inf and its rates are zero.
    """
    some = deaths.sum(1) > 0
    centre = np.log(np.where(some, deaths.sum(1), 1) / exposure.sum(1))
    variance = np.where(some, 0.04, 0.0)
    steps = np.zeros(len(deaths), dtype=int)
    active, limit = np.flatnonzero(some), 500
    gain, last_widen = np.ones(len(deaths)), np.zeros(len(deaths))
    for _ in range(limit):
        if not len(active):
            break
        y, n, old = deaths[active], exposure[active], variance[active]
        rate, weight = _conditional_rates(y, n, centre[active], old)
        expected = n[..., None] * rate
        residual = y[..., None] - expected
        fitted = (weight * expected).sum(-1)
        information = fitted / (1 + fitted * old[:, None])
        move = (weight * residual).sum((1, 2)) / information.sum(1)
        widen = (weight * (residual**2 - expected)).sum((1, 2)) / (information**2).sum(1)
        # With few large populations scoring may creep or circle: stride out, and halve on turning.
        gain[active] *= np.where(widen * last_widen[active] < 0, 0.5, 1.1)
        last_widen[active] = widen
        new = np.clip(old + gain[active] * widen, np.where(old > 1e-6, old / 4, 0), 4 * old + 1e-4)
        centre[active] += np.clip(move, -1, 1)
        variance[active] = new
        steps[active] += 1
        active = active[np.maximum(np.abs(move), np.abs(np.sqrt(new) - np.sqrt(old))) >= TOLERANCE]
    rate, weight = _conditional_rates(deaths, exposure, centre, variance)
    rates = (weight * rate).sum(-1) * some[:, None]
    return NormalEstimate(
        np.where(some, centre, -np.inf), np.sqrt(variance), rates, steps, steps < limit
    )


def _conditional_rates(
    deaths: np.ndarray, exposure: np.ndarray, centre: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Adaptive Gauss-Hermite nodes and weights for each population's rate, given its deaths."""
    from scipy.special import wrightomega

    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    mean, var = centre[:, None], np.maximum(variance, 1e-14)[:, None]
    # The mode solves y - n·exp(η) = (η - mean)/var, which is Lambert's equation.
    linear = wrightomega(np.log(_flush(var * exposure)) + mean + var * deaths)
    offset = (var * deaths - linear)[..., None] + np.sqrt(var / (1 + linear))[..., None] * nodes
    rate = np.exp(mean[..., None] + offset)
    log_weight = deaths[..., None] * offset - exposure[..., None] * rate
    log_weight += (nodes**2 - offset**2 / var[..., None]) / 2
    weight = weights * np.exp(log_weight - log_weight.max(-1, keepdims=True))
    return rate, weight / weight.sum(-1, keepdims=True)
