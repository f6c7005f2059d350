"""Ishii's descriptive tools, on death rates by single year of age along the last axis."""

import numpy as np
from numpy.typing import NDArray

from bayesmort.demography import old_age
from bayesmort.demography.life_table import Floats, life_table_from_rates
from bayesmort.demography.modal_age import _ADULT_AGE, modal_age

# The 9 weights that keep a cubic and leave the least variance in third differences.
GREVILLE_WEIGHTS = np.array([-99, -24, 288, 648, 805, 648, 288, -24, -99]) / 2431
_REACH = len(GREVILLE_WEIGHTS) // 2
# A rate from here up has no logit to speak of.
_HIGHEST_LOGISTIC_RATE = 0.99


def greville(values: Floats) -> Floats:
    """Greville's 9-term moving average. NaNs at either end stay; a NaN inside spreads."""
    flat = values.reshape(-1, values.shape[-1])
    smoothed, known = np.full(flat.shape, np.nan), ~np.isnan(flat)
    spans = np.column_stack([known.argmax(axis=1), flat.shape[1] - known[:, ::-1].argmax(axis=1)])
    for start, end in np.unique(spans, axis=0):
        if end - start >= len(GREVILLE_WEIGHTS):
            rows = (spans == (start, end)).all(axis=1)
            padded = _extended(_extended(flat[rows, start:end])[:, ::-1])[:, ::-1]
            windows = np.lib.stride_tricks.sliding_window_view(padded, len(GREVILLE_WEIGHTS), 1)
            smoothed[rows, start:end] = windows @ GREVILLE_WEIGHTS
    return smoothed.reshape(values.shape)


def smooth_rates(rates: Floats, age: NDArray) -> Floats:
    """`greville` from age 1: infants' rate belongs to no smooth curve. No rate falls below 0."""
    first = int(age[0] == 0)
    return np.concatenate([rates[..., :first], np.maximum(greville(rates[..., first:]), 0)], -1)


def mode_of_rates(rates: Floats, age: NDArray) -> Floats:
    """Kannisto's estimate of the adult modal age, from the deaths of the rates' life table.

    NaN if the deaths are highest at an end of the ages, so that any peak between is only noise.
    """
    started = np.logical_or.accumulate(~np.isnan(rates), axis=-1)
    deaths = life_table_from_rates(np.where(started, rates, 0.0), age, np.ones(len(age)))["dx"]
    deaths = np.where(started, deaths, np.nan)
    mode, known = modal_age(deaths, age), ~np.isnan(deaths)
    adult = np.where(known & (age >= _ADULT_AGE), deaths, -1.0)
    top = age[adult.argmax(axis=-1)]
    first, last = age[known.argmax(axis=-1)], age[::-1][known[..., ::-1].argmax(axis=-1)]
    return np.where((first < top) & (top < last) & (mode >= _ADULT_AGE), mode, np.nan)


def age_at_hazard(rates: Floats, age: NDArray, hazards: Floats) -> Floats:
    """The inverse ν of the log rates, with `hazards` for the last axis; NaN if one is not reached.

    Sorting makes noisy rates rise, and leaves rising ones as they are.
    """
    ordered = np.log(np.maximum(np.sort(rates, axis=-1), 1e-300))
    known = ~np.isnan(rates)
    middles = np.sort(np.where(known, age + 0.5, np.nan), axis=-1)
    ages = []
    for level in np.log(hazards):
        below = (ordered <= level).sum(axis=-1, keepdims=True)
        pair = np.clip(below + np.array([-1, 0]), 0, len(age) - 1)
        (low, high), (young, old) = (
            np.moveaxis(np.take_along_axis(part, pair, -1), -1, 0) for part in (ordered, middles)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            ages.append(
                young + (old - young) * (level - low) / np.where(high > low, high - low, np.nan)
            )
    return np.stack(ages, axis=-1)


def logistic_rates(rates: Floats, age: NDArray, wanted: NDArray) -> Floats:
    """The rates at the `wanted` ages on the line through the logits of the oldest rates.

    Those are the rates from 95, which in a life table by the HMD's rules lie on its Kannisto
    curve, or from 80 if fewer than three of them will do. NaN where that too is not enough.
    """
    usable = (rates > 0) & (rates < _HIGHEST_LOGISTIC_RATE)
    late = usable & (age >= old_age.LATEST_START)
    used = np.where(late.sum(-1, keepdims=True) >= 3, late, usable & (age >= old_age.FIRST_AGE))
    count = used.sum(axis=-1, keepdims=True)
    weight = used / np.where(count >= 3, count, np.nan)
    safe = np.where(used, rates, 0.5)
    logit = np.log(safe / (1 - safe))

    def mean(values: Floats) -> Floats:
        return (weight * values).sum(axis=-1, keepdims=True)

    centre = mean(age)
    slope = mean((age - centre) * logit) / mean((age - centre) ** 2)
    return 0.5 + 0.5 * np.tanh((mean(logit) + slope * (wanted - centre)) / 2)


def _extended(values: Floats) -> Floats:
    """Four more values, by Greville's (1981) recurrence, so that the average reaches the end."""
    for _ in range(_REACH):
        values = np.column_stack([values, values[:, : -_REACH - 1 : -1] @ _EXTENSION])
    return values


def _extension_weights() -> Floats:
    """The recurrence whose roots are those of (weights − identity) within the unit circle, and a
    double 1, which continues straight lines."""
    residue = GREVILLE_WEIGHTS - np.eye(len(GREVILLE_WEIGHTS))[_REACH]
    roots = np.roots(np.polydiv(residue, np.poly([1, 1, 1, 1]))[0])
    return -np.poly([1, 1, *roots[np.abs(roots) < 1]]).real[1:].astype(float)


_EXTENSION = _extension_weights()
