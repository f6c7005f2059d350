"""Lee-Carter as a latent Gaussian model with a block for each group.

The log rates are not linear in b and k together, so their Jacobian at the mode whitens them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.core.cells import Cells
from bayesmort.core.priors import Prior
from bayesmort.inference.alternating import AlternatingPosterior, Proposal
from bayesmort.inference.gaussian.arrow import Arrow, Information
from bayesmort.inference.gaussian.counts import GammaCounts, Noise
from bayesmort.inference.gaussian.field import LatentGaussian, marginal, optimised
from bayesmort.inference.gaussian.predictor import Matrix
from bayesmort.inference.gaussian.prior import Hyperparameters, NormalPrior, Sizes
from bayesmort.models.additive.cohorts import CohortTerm
from bayesmort.models.additive.posterior import first_guess
from bayesmort.models.lee_carter.parts import (
    OF_EACH_GROUP,
    PRIORS,
    PreparedLeeCarter,
    sum_variance,
)

OVERDISPERSION = "overdispersion"


@dataclass(frozen=True, eq=False)
class Bilinear:
    """Cells lie over (group, year × age).

    A block has a, and the coordinates of own_k. The border has those of b, then the steps, the
    drift, and the cohorts' coefficients.

    Attributes:
        patterns: The groups' own, over (group, age).
        cohorts: The design of the cohort effects, over (year × age, coefficient).
    """

    patterns: np.ndarray
    years: int
    cohorts: Matrix

    @cached_property
    def shape(self) -> Arrow:
        groups, ages = self.patterns.shape
        border = ages - 1 + self.years + self.cohorts.shape[1]
        return Arrow(groups, ages, self.own_basis.shape[1], border)

    @cached_property
    def age_basis(self) -> np.ndarray:
        return _zero_sums(self.patterns.shape[1])

    @cached_property
    def own_basis(self) -> np.ndarray:
        return _zero_sums(self.years) if len(self.patterns) > 1 else np.zeros((self.years, 0))

    @cached_property
    def path(self) -> np.ndarray:
        """From the steps to k."""
        sums = np.tri(self.years, self.years - 1, -1)
        return sums - sums.mean(axis=0)

    def split(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The model's variables, over any leading axes."""
        groups, ages = self.patterns.shape
        local = x[..., : self.shape.local].reshape(*x.shape[:-1], groups, -1)
        border = x[..., self.shape.local :]
        drift = ages + self.years - 2
        offset = border[..., : ages - 1] @ self.age_basis.T
        steps = border[..., ages - 1 : drift]
        return {
            "a": local[..., :ages],
            "b_offset": offset,
            "b": 1 + offset,
            "drift": border[..., drift],
            "steps": steps,
            "k": steps @ self.path.T,
            "own_k": local[..., ages:] @ self.own_basis.T,
            "cohorts": border[..., drift + 1 :],
        }

    def __call__(self, coefficients: np.ndarray) -> np.ndarray:
        p = self.split(coefficients)
        shared = p["k"][:, None] * p["b"]
        if len(p["cohorts"]):
            shared += (self.cohorts @ p["cohorts"]).reshape(shared.shape)
        log_rates = p["own_k"][:, :, None] * self.patterns[:, None]
        log_rates += p["a"][:, None]
        log_rates += shared
        return log_rates.reshape(len(log_rates), -1)

    def transposed(self, coefficients: np.ndarray, by_cell: np.ndarray) -> np.ndarray:
        p = self.split(coefficients)
        by_cell = by_cell.reshape(len(by_cell), self.years, -1)
        by_shared = by_cell.sum(axis=0)
        by_own = (by_cell @ self.patterns[..., None])[..., 0] @ self.own_basis
        parts = (
            np.hstack([by_cell.sum(axis=1), by_own]).ravel(),
            p["k"] @ by_shared @ self.age_basis,
            by_shared @ p["b"] @ self.path,
            [0.0],
            self._by_cohorts @ by_shared.ravel(),
        )
        return np.concatenate(parts)

    def information(self, coefficients: np.ndarray, weights: np.ndarray) -> Information:
        p = self.split(coefficients)
        shared = np.hstack(
            [
                np.kron(p["k"][:, None], self.age_basis),
                np.kron(self.path, p["b"][:, None]),
                np.zeros((weights.shape[1], 1)),
                self.cohorts.toarray(),
            ]
        )
        levels = np.tile(np.eye(len(p["b"])), (self.years, 1))
        blocks, coupling = [], []
        for pattern, own in zip(self.patterns, weights, strict=True):
            local = np.hstack([levels, np.kron(self.own_basis, pattern[:, None])])
            blocks.append(local.T * own @ local)
            coupling.append(local.T * own @ shared)
        border = shared.T * weights.sum(axis=0) @ shared
        return Information(np.array(blocks), np.array(coupling), border)

    @cached_property
    def _by_cohorts(self) -> Matrix:
        return self.cohorts.T


def _zero_sums(count: int) -> np.ndarray:
    """Orthonormal columns that each add up to 0."""
    from scipy.linalg import helmert

    return helmert(count).T


@dataclass(frozen=True)
class _Precisions:
    """Of the fixed priors, of the steps, of the cohorts, and of three parts of each own_k.

    An autoregression's sum of squares is ρ Σ(differences)² + (1 - ρ)² Σ(values)² + ρ (1 - ρ) (the
    two ends)², so its rows are the same for every ρ.
    """

    years: int
    groups: int
    cohorts: int

    def __call__(self, sizes: Sizes) -> tuple[np.ndarray, float]:
        shared = np.array([1.0, sizes["step_size"], sizes.get("cohort_sd", 1.0)])
        constant = -float(np.log(shared) @ [0, self.years - 1, self.cohorts])
        if self.groups == 1:
            return shared[: 2 + bool(self.cohorts)] ** -2, constant
        kept, step = ([sizes[f"{name} {g}"] for g in range(self.groups)] for name in OF_EACH_GROUP)
        rho = np.array(kept)
        own = np.column_stack([rho, (1 - rho) ** 2, rho * (1 - rho)]) / np.square(step)[:, None]
        constant += (
            0.5 * np.log(sum_variance(rho, self.years)) - (self.years - 1) * np.log(step)
        ).sum()
        return np.append(shared**-2, own), constant


def _prior(predictor: Bilinear) -> NormalPrior:
    from scipy import sparse

    shape = predictor.shape
    groups, ages = predictor.patterns.shape
    identity = sparse.eye_array(shape.size, format="csr")
    local = np.arange(shape.local).reshape(groups, -1)
    ends = np.cumsum([ages - 1, predictor.years - 1, 1])
    offsets, steps, drift, cohorts = np.split(np.arange(shape.local, shape.size), ends)
    level = PRIORS["a"].arguments
    # Each has its rows, their target, and their group.
    parts = [
        (identity[local[:, :ages].ravel()] / level["sigma"], level["mu"] / level["sigma"], 0),
        (identity[offsets], 0.0, 0),
        (identity[drift] / PRIORS["drift"].arguments["sigma"], 0.0, 0),
        (identity[steps] - identity[drift.repeat(len(steps))], 0.0, 1),
        (identity[cohorts], 0.0, 2),
    ]
    basis = predictor.own_basis
    for group in range(groups if groups > 1 else 0):
        for at, rows in enumerate((np.diff(basis, axis=0), np.eye(basis.shape[1]), basis[[0, -1]])):
            parts.append(
                (sparse.csr_array(rows) @ identity[local[group, ages:]], 0.0, 3 * group + 3 + at)
            )
    rows, targets, numbers = zip(*parts, strict=True)
    counts = [part.shape[0] for part in rows]
    return NormalPrior(
        shape,
        sparse.vstack(rows, format="csr"),
        np.repeat(targets, counts),
        np.repeat(numbers, counts),
        _Precisions(predictor.years, groups, len(cohorts)),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Indices(LatentGaussian):
    predictor: Bilinear
    cohorts: CohortTerm

    def variables(self, records: np.ndarray) -> dict[str, np.ndarray]:
        found = super().variables(records.astype(float))
        groups = range(self.prior.shape.blocks)
        if len(groups) == 1:
            del found["own_k"]
            return found | {"a": found["a"][..., 0, :]}
        for name in OF_EACH_GROUP:
            found[name] = np.stack([found.pop(f"{name} {group}") for group in groups], axis=-1)
        return found

    def named(self, kept: np.ndarray, sizes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        found = self.predictor.split(kept)
        cohorts = self.cohorts.variables(found.pop("cohorts"))
        return found | cohorts


def lee_carter_posterior(
    prepared: PreparedLeeCarter, priors: Mapping[str, Prior], rng: np.random.Generator
) -> AlternatingPosterior:
    from scipy import sparse

    surface = prepared.surface
    years, groups, ages = surface.deaths.shape
    designs = [incidence @ root for incidence, root in prepared.cohorts.designs()]
    cohorts = sparse.hstack([sparse.csr_array((surface.deaths.size, 0)), *designs], format="csr")
    first_group = np.arange(surface.deaths.size).reshape(years, groups, ages)[:, 0].ravel()
    predictor = Bilinear(prepared.patterns, years, cohorts[first_group])
    sizes = {
        name: priors[name] for name in ("step_size", "cohort_sd", OVERDISPERSION) if name in priors
    }
    if groups > 1:
        sizes |= {f"{name} {g}": priors[name] for name in OF_EACH_GROUP for g in range(groups)}
    model = Indices(
        hyperparameters=Hyperparameters(sizes),
        prior=_prior(predictor),
        predictor=predictor,
        counts=_counts(
            prepared.cells, prepared.places, (groups, years, ages), OVERDISPERSION in priors
        ),
        cohorts=prepared.cohorts,
    )
    guess = first_guess(surface.deaths, surface.exposure).swapaxes(0, 1).reshape(groups, -1)
    model, hyper = optimised(model, np.zeros(predictor.shape.size), guess, rng)
    posterior = AlternatingPosterior.of(model, Proposal([marginal(model, hyper, rng)]))
    posterior.auxiliary = ("b_offset",)
    posterior.is_easy = not designs
    return posterior


def _counts(
    cells: Cells, places: np.ndarray, shape: tuple[int, int, int], is_overdispersed: bool
) -> GammaCounts:
    groups, years, ages = shape
    year, group = places
    rows = ((group * years + year)[:, None] * ages + np.arange(ages)).ravel()
    noise = Noise(np.zeros((1, 1), int), np.ones(1), np.zeros(1), OVERDISPERSION, is_overdispersed)
    return GammaCounts.of(cells, rows, (groups, years * ages), noise)
