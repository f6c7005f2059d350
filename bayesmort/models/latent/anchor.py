"""The Gaussian approximation that fixes the latent model's coordinates.

Any anchor gives the exact posterior, and a good one gives it quickly.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.inference.whitening import GaussianApproximation, times
from bayesmort.models.latent.counts import Counts
from bayesmort.models.latent.surface import Values
from bayesmort.models.latent.terms import EFFECT, Terms

_MOST_STEPS = 50
# Up to so many populations, each has a class of its own.
_FEW = 32
# How far a member's log information may lie from the first one's, at any knot.
_ALIKE = 0.17
_FEWEST_CLASSES = 24


@dataclass(frozen=True, eq=False)
class Classes:
    """Populations with about the same information, which share one Cholesky factor.

    So a gradient costs the square of the number of knots for each population, and not its cube.
    """

    label: np.ndarray

    @classmethod
    def alike(cls, information: np.ndarray, covariance: np.ndarray) -> Classes:
        count = len(information)
        if count <= _FEW:
            return cls(np.arange(count))
        own = information.diagonal(0, 1, 2)
        relative = np.log1p(np.hstack([own @ np.abs(covariance), own * covariance.diagonal()]))
        label, order = np.full(count, -1), np.argsort(relative.sum(1), kind="stable")
        while (free := order[label[order] < 0]).size:
            near = np.abs(relative[free] - relative[free[0]]).max(1) <= _ALIKE
            label[free[near][: -(-count // _FEWEST_CLASSES)]] = label.max() + 1
        return cls(label)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.label)

    @cached_property
    def _slots(self) -> np.ndarray:
        order = np.argsort(self.label, kind="stable")
        within = np.arange(len(order)) - np.repeat(np.cumsum(self.sizes) - self.sizes, self.sizes)
        return self.label * self.sizes.max() + within[np.argsort(order)]

    @cached_property
    def _members(self) -> np.ndarray:
        """Over (class, member). A spare place points past the last population."""
        members = np.full(len(self.sizes) * self.sizes.max(), len(self.label))
        members[self._slots] = np.arange(len(self.label))
        return members.reshape(len(self.sizes), -1)

    def stacked(self, rows: np.ndarray) -> np.ndarray:
        """From (population, knot) to (class, member, knot), with zeros in the spare places."""
        return np.concatenate([rows, 0 * rows[:1]]).take(self._members, axis=0)

    def rows(self, stacked: np.ndarray) -> np.ndarray:
        return stacked.reshape(-1, stacked.shape[-1]).take(self._slots, axis=0)

    def mean(self, matrices: np.ndarray) -> np.ndarray:
        total = np.zeros((len(self.sizes), *matrices.shape[1:]))
        np.add.at(total, self.label, matrices)
        return total / self.sizes[:, None, None]


@dataclass(frozen=True)
class Estimates:
    """The surfaces over (population, knot), the centre, and the coefficients of the terms."""

    at_knots: np.ndarray
    centre: np.ndarray
    coefficients: np.ndarray


@dataclass(frozen=True, eq=False)
class Anchor:
    """What `ConditionalWhitening` holds fixed.

    Attributes:
        information, linear_term: The Gaussian approximation, by class and by member.
        centre_noise: The centre's posterior covariance beyond that of a mean of known populations.
        determined: How many of its knot values a typical population's data determine.
        rotations: For each block of coefficients, the directions in which they are independent.
        coefficient_terms: The information and the linear term in those directions.
    """

    classes: Classes
    information: np.ndarray
    linear_term: np.ndarray
    estimates: Estimates
    centre_noise: np.ndarray
    determined: float
    rotations: list[np.ndarray]
    coefficient_terms: np.ndarray


def find_anchor(
    counts: Counts, terms: Terms, p: Values, weight: np.ndarray, start: Estimates | np.ndarray
) -> Anchor:
    """Fisher scoring with the hyperparameters `p` fixed, from estimates or from log rates."""
    surface, prior = counts.surface, p["sizes"][terms.block_of] ** -2.0
    covariance, shape = surface.covariance(p), surface.noise_shape(p)
    precision = weight[:, None, None] * np.linalg.inv(covariance)
    is_warm = isinstance(start, Estimates)
    coefficients = start.coefficients.copy() if isinstance(start, Estimates) else 0 * prior
    log_rate = surface.expand(start.at_knots) if isinstance(start, Estimates) else start
    for _ in range(_MOST_STEPS):
        shared = terms.shared_part(terms.values(coefficients))
        score, information = counts.scoring(log_rate + shared, shape)
        approximation = counts.in_knots(log_rate, score, information)
        conditional = np.linalg.inv(approximation.precision + precision)
        joint, linear = _regression(terms, approximation, precision @ conditional)
        leading = np.arange(surface.size, len(linear))
        joint[leading, leading] += prior[: terms.effect_count]
        centre, coefficients[: terms.effect_count] = np.split(
            np.linalg.solve(joint, linear), [surface.size]
        )
        means = centre + terms.covariate_means(terms.values(coefficients))
        at_knots = times(conditional, approximation.linear_term + times(precision, means))
        change = surface.expand(at_knots) - log_rate

        matrices = terms.shared_information(information.sum(0))
        gradient = terms.gradient(0 * at_knots, (score - information * change).sum(0))
        for name in terms.places.keys() - {EFFECT} if is_warm else ():
            at = terms.places[name].ravel()
            step = np.linalg.solve(
                matrices[name] + np.diag(prior[at]), gradient[at] - prior[at] * coefficients[at]
            )
            coefficients[at] += np.clip(step, -0.2, 0.2)
        log_rate = log_rate + np.clip(change, -1, 1)  # A full step can overshoot an exponential.
        if is_warm and np.abs(change).max() < 1e-3:
            break
        is_warm = is_warm or np.abs(change).max() < 0.1

    of_centre = np.linalg.inv(joint[: surface.size, : surface.size])
    excess, directions = np.linalg.eigh(of_centre - covariance / len(weight))
    across = joint[surface.size :, : surface.size]
    matrices[EFFECT] = joint[surface.size :, surface.size :] - across @ of_centre @ across.T
    matrices[EFFECT] -= np.diag(prior[: terms.effect_count])
    classes = (
        Classes(np.arange(len(weight)))
        if "nu" in p
        else Classes.alike(approximation.precision, covariance)
    )
    by_class = classes.mean(approximation.precision)
    change_of_class = by_class[classes.label] - approximation.precision
    return Anchor(
        classes,
        by_class,
        classes.stacked(approximation.linear_term + times(change_of_class, at_knots)),
        Estimates(at_knots, centre, coefficients),
        directions * np.maximum(excess, 0) @ directions.T,
        np.einsum("jkl,jlk->j", conditional, approximation.precision).mean(),
        *_independent(terms, matrices, coefficients, prior),
    )


def _regression(
    terms: Terms, approximation: GaussianApproximation, passed_on: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The precision and the linear term of the centre and the effects, without the deviations."""
    mean, covariance = terms.surface.centre_prior
    information = passed_on @ approximation.precision
    score, prior = times(passed_on, approximation.linear_term), np.linalg.inv(covariance)
    joint, linear = prior + information.sum(0), score.sum(0) + prior @ mean
    if terms.coding is None:
        return joint, linear
    x, patterns, count = terms.coding.matrix, terms.knot_patterns, terms.effect_count
    half = patterns @ information
    across = np.einsum("jt,jpk->tpk", x, half, optimize=True).reshape(count, -1)
    by_term = x[:, :, None, None] * (half @ patterns.T)[:, None]
    own = np.einsum("js,jtpq->sptq", x, by_term, optimize=True).reshape(count, count)
    linear = np.append(linear, x.T @ score @ patterns.T)
    return np.block([[joint, across.T], [across, own]]), linear


def _independent(
    terms: Terms, matrices: dict[str, np.ndarray], coefficients: np.ndarray, prior: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """The prior of a block is the same in all directions, so its information chooses them."""
    rotations, found = [], np.zeros((2, terms.size))
    for block in terms.blocks:
        at = block.places
        name = next(name for name, places in terms.places.items() if at[0] in places)
        own = at - terms.places[name].min()
        information, rotation = np.linalg.eigh(matrices[name][np.ix_(own, own)])
        information = np.maximum(information, 0)
        found[:, at] = information, (information + prior[at]) * (coefficients[at] @ rotation)
        rotations.append(rotation)
    return rotations, found
