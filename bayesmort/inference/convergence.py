"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021) of many variables.

They are tested equal to ArviZ's, which takes 4 ms for each variable and a second to import.
"""

from functools import cache, partial

import numpy as np

from bayesmort.util.threads import in_threads

_BLOCK_VALUES, _FEWEST_DRAWS = 75_000, 4


def r_hat_and_ess(draws: np.ndarray, *, tails: bool = False) -> tuple[np.ndarray, ...]:
    """R-hat and the bulk ESS of draws over (chain, draw, ...).

    `tails` adds the smaller ESS of the 2.5% and the 97.5% quantile.
    """
    flat = draws.reshape(*draws.shape[:2], -1)
    step = max(_BLOCK_VALUES // max(len(flat) * flat.shape[1], 1), 1)
    blocks = [flat[..., first : first + step] for first in range(0, flat.shape[-1], step)]
    found = np.full((2 + tails, flat.shape[-1]), np.nan)
    if blocks and flat.shape[1] >= _FEWEST_DRAWS:
        found = np.hstack(list(in_threads(partial(_statistics, tails=tails), blocks)))
    return tuple(row.reshape(draws.shape[2:])[()] for row in found)


def _statistics(draws: np.ndarray, tails: bool) -> np.ndarray:
    whole, half = np.ascontiguousarray(np.moveaxis(draws, -1, 0), float), draws.shape[1] // 2
    split = np.concatenate([whole[..., :half], whole[..., -half:]], axis=1)
    with np.errstate(all="ignore"):
        bulk, ordered = _normal_scores(split)
        median = ordered[:, ordered.shape[1] // 2 - 1 :][:, :2].mean(axis=1)
        folded = _normal_scores(np.abs(split - median[:, None, None]))[0]
        r_hat = np.fmax(_r_hat(bulk), _r_hat(folded))
        found = [r_hat if len(draws) > 1 else np.nan * r_hat, _ess(bulk)]
        if tails:
            limits = np.quantile(np.sort(whole.reshape(len(whole), -1)), [0.025, 0.975], axis=1)
            found.append(np.minimum(*(_ess(1.0 * (split <= x[:, None, None])) for x in limits)))
    return np.where(np.isnan(whole).any(axis=(1, 2)), np.nan, found)


def _normal_scores(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each variable's ranks, which tied draws share; and its draws in order."""
    rows = series.reshape(len(series), -1)
    order, found, table = np.argsort(rows), np.empty(rows.shape), _score_table(rows.shape[1])
    ordered = np.take_along_axis(rows, order, axis=1)
    rises, place = ordered[:, 1:] > ordered[:, :-1], np.arange(rows.shape[1])
    scores = table[::2]
    if not rises.all():
        first = np.maximum.accumulate(np.insert(rises, 0, True, axis=1) * place, axis=1)
        from_end = np.maximum.accumulate(np.insert(rises[:, ::-1], 0, True, axis=1) * place, axis=1)
        scores = table[first + place[-1] - from_end[:, ::-1]]
    np.put_along_axis(found, order, scores, axis=1)
    return found.reshape(series.shape), ordered


@cache
def _score_table(count: int) -> np.ndarray:
    """At the ranks 1, 1.5, 2, and so on."""
    from scipy.special import ndtri

    return ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))


def _variances(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within chains, and in all."""
    within, length = series.var(axis=2, ddof=1).mean(axis=1), series.shape[2]
    return within, within * (length - 1) / length + series.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(series: np.ndarray) -> np.ndarray:
    within, total = _variances(series)
    return np.sqrt(total / within)


def _ess(series: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence."""
    (within, total), (count, chains, length) = _variances(series), series.shape
    padded = 2 ** (2 * length - 1).bit_length()
    waves = np.fft.rfft(series - series.mean(axis=2, keepdims=True), padded)
    covariance = np.fft.irfft((waves.real**2 + waves.imag**2).mean(axis=1), padded) / length
    lags = 2 * max((length - 1) // 2, 1)
    correlation = 1 - (within[:, None] - covariance[:, :lags]) / total[:, None]
    correlation[:, 0] = 1.0
    pairs = correlation[:, ::2] + correlation[:, 1::2]
    kept = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    time = 2 * (kept * np.minimum.accumulate(pairs[:, :-1], axis=1)).sum(axis=1) - 1
    rows, end = np.arange(count), kept.sum(axis=1)
    following = correlation[rows, 2 * end]
    time += np.where(pairs[rows, end] >= 0, following, np.maximum(following, 0))
    size = chains * length
    is_constant = np.ptp(series, axis=(1, 2)) == 0
    return np.where(is_constant, size, size / np.maximum(time, 1 / np.log10(size)))
