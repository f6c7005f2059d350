"""The flexible law's posterior: modes in the law's parameters, and the departure whitened."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmort.compiler.density import LogDensity
from bayesmort.core.likelihoods import Expectation
from bayesmort.core.observations import Observations
from bayesmort.core.suppressed import WithinLimits
from bayesmort.demography.graduation import graduate
from bayesmort.inference.hopping import HoppingPosterior
from bayesmort.inference.modes import LocalMode, add_modes, find_modes
from bayesmort.inference.multimodal import MultimodalPosterior
from bayesmort.inference.settings import Job
from bayesmort.inference.whitening import GaussianApproximation
from bayesmort.models.flexible.departure import Sizes
from bayesmort.models.flexible.design import IRREGULAR, SMOOTH, Design
from bayesmort.models.flexible.kernel import LIKELIHOOD, PRIOR, VALUE_ONLY, flexible_density
from bayesmort.models.law.coordinates import Coordinates
from bayesmort.models.law.formula import likelihood_of
from bayesmort.models.law.prior_draws import spread_over_priors
from bayesmort.models.law.vector_code import coordinate_map
from bayesmort.util.arrays import sum_from

# The first approximation is centred between the data and their graduation, which counts for so
# many deaths at each age.
_GRADUATED_DEATHS = 20.0


@dataclass(frozen=True, eq=False)
class Whitened:
    """The coordinates of `kernel`, with the likelihood approximated at the log rates `centre`."""

    design: Design
    observations: Observations
    law: Coordinates
    sizes: Coordinates
    centre: np.ndarray
    parts: int = PRIOR | LIKELIHOOD

    @cached_property
    def density(self) -> LogDensity:
        maps = (coordinate_map(self.law), coordinate_map(self.sizes))
        return flexible_density(
            self.design, self.observations, maps, self._approximation(), self.parts
        )

    @property
    def marginal(self) -> LogDensity:
        """Of the law's coordinates and the sizes', by Laplace's approximation."""
        return replace(self.density, size=len(self.law.names) + len(self.sizes.names))

    def variables(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        count, (smooth, irregular, _) = len(self.law.names), self._latent(positions)
        with np.errstate(all="ignore"):
            found = self.law.constrain(positions[..., :count])[0]
            found |= self.sizes.constrain(positions[..., count:])[0]
        white = smooth @ np.linalg.inv(self.design.smooth_root).T
        return found | {SMOOTH: white, IRREGULAR: irregular}

    def centred_at(self, position: np.ndarray) -> Whitened:
        whole = np.pad(position, (0, self.density.size - len(position)))
        return replace(self, centre=self._latent(whole)[2])

    @property
    def value_only(self) -> LogDensity:
        return replace(self.density, table=np.append(self.density.table[:-1], VALUE_ONLY))

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        with np.errstate(all="ignore"):
            parts = (self.law, self.sizes)
            return np.hstack([c.unconstrain(spread_over_priors(c.law, count, rng)) for c in parts])

    def _latent(self, positions: np.ndarray) -> list[np.ndarray]:
        knots, rows = len(self.design.smooth_root), len(self.centre)
        return np.split(
            self.density.recorded(positions, knots + 2 * rows), [knots, knots + rows], axis=-1
        )

    def _unseen(self, dying: np.ndarray) -> np.ndarray:
        """Those at risk whom the multinomial does not count, as they die at ages without data."""
        dying = np.where(np.isfinite(np.diff(self.design.edges)[self.design.seen]), dying, 1.0)
        deaths = np.append(dying, 1.0) * np.append(1.0, np.cumprod(1 - dying))
        cells = self.observations.cell[self.design.seen.start : self.design.seen.stop + 1]
        missing = cells == self.observations.cell_count
        later = sum_from(deaths * missing, np)[:-1]
        return later * self.observations.total / deaths[~missing].sum()

    def _approximation(self) -> GaussianApproximation:
        deaths, exposure, width = _by_row(self.design, self.observations)
        if self.design.is_poisson:
            information = exposure * np.exp(self.centre)
            deaths, kept = self._suppressed(deaths, (information,))
            score = deaths - information
        else:
            hazard = width * np.exp(self.centre)
            dying = -np.expm1(-hazard)
            exposure = exposure + self._unseen(dying) * (exposure > 0)
            deaths, kept = self._suppressed(
                deaths, (exposure * dying, exposure * (1 - dying), exposure)
            )
            score = hazard * (deaths / dying - exposure)
            information = exposure * hazard**2 * (1 - dying) / dying
        return GaussianApproximation(
            self.centre[:, None], score[:, None], (kept * information)[:, None, None]
        )

    def _suppressed(
        self, deaths: np.ndarray, expected: Expectation
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's deaths, given the limits of suppressed ones, and the information left."""
        observations, kept = self.observations, np.ones(len(deaths))
        if not observations.spare.any():
            return deaths, kept
        rows = np.flatnonzero(np.isin(observations.cell[self.design.seen], observations.term))
        own = tuple(part[rows] for part in expected)
        within = WithinLimits(likelihood_of(self.design.law), observations, own)
        deaths[rows], kept[rows] = within.mean(), within.information_left()
        return deaths, kept


def flexible_modes(
    design: Design, observations: Observations, sizes: Sizes, job: Job
) -> tuple[Whitened, list[LocalMode]]:
    """The coordinates around the best mode, and all modes. `observations` are by age group."""
    coordinates = (Coordinates.of(design.law), Coordinates.of(sizes))
    first = Whitened(design, observations, *coordinates, _first_centre(design, observations))
    modes = find_modes(first.marginal, lambda n, _: first.starts(n, job.rng))
    whitened = first.centred_at(modes[0].position)
    known = np.array([mode.position for mode in modes])
    return whitened, add_modes(whitened.marginal, [], known)


def flexible_posterior(
    design: Design, observations: Observations, sizes: Sizes, job: Job
) -> MultimodalPosterior:
    job.report("Searching for modes", 0.0)
    whitened, modes = flexible_modes(design, observations, sizes, job)
    return HoppingPosterior(
        transform=whitened,
        modes=modes,
        value_only=whitened.value_only,
        mode_parameters=lambda found: {name: v for name, v in found.items() if not v.ndim},
    )


def _by_row(design: Design, observations: Observations) -> tuple[np.ndarray, ...]:
    """Deaths, exposures or numbers at risk, and widths. A row without a term has zero counts."""
    counts = np.zeros((2, observations.cell_count + 1))
    counts[:, observations.term] = observations.deaths, observations.exposure
    width = np.diff(design.edges)[design.seen]
    return *counts[:, observations.cell[design.seen]], np.where(np.isfinite(width), width, 1.0)


def _first_centre(design: Design, observations: Observations) -> np.ndarray:
    deaths, exposure, width = _by_row(design, observations)
    if not design.is_poisson:
        if (
            observations.cell[design.seen.stop] == observations.cell_count
            and not design.has_open_class
        ):
            # Survivors are not counted, so a typical death rate has to tell how many there are.
            last = np.flatnonzero(exposure)[-1]
            typical = design.usual.log_reference(design.schedule.age[design.seen][last])
            exposure = exposure + (exposure > 0) * deaths[last] / width[last] / np.exp(typical)
        exposure = width * (exposure - deaths / 2)
    smooth = graduate(design.schedule.age[design.seen] + width / 2, deaths, exposure)
    return np.log(smooth * (deaths + _GRADUATED_DEATHS) / (exposure * smooth + _GRADUATED_DEATHS))
