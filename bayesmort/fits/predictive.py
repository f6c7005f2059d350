"""The deaths that a fit expects in the cells of its data, and what follows from them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.core.cells import DEATHS, Cells
from bayesmort.core.expected import ExpectedDeaths
from bayesmort.util.summaries import SAMPLE_DIMS, per_chain

# From draws of the posterior's variables to what they expect in each observed schedule.
type Expect = Callable[[xr.Dataset], Iterator[ExpectedDeaths]]

_RESIDUAL_DRAWS = 100


@dataclass(frozen=True, eq=False)
class Predictive:
    """The part of a fit that faces its deaths.

    Attributes:
        draws: The posterior.
        prior: Gives so many draws of the same variables under the prior.
        with_cell_effects: If `expected` takes each cell's own effect as noise, the same with those
            effects. The tests of adequacy simulate deaths from it.
    """

    cells: Cells
    draws: xr.Dataset
    expected: Expect
    prior: Callable[[int, np.random.Generator], xr.Dataset]
    has_overdispersion: bool
    with_cell_effects: Expect | None = None

    def predictions(self, draws: xr.Dataset) -> Iterator[ExpectedDeaths]:
        return (self.with_cell_effects or self.expected)(draws)

    def log_likelihoods(self) -> Iterator[np.ndarray]:
        """The terms of one observed schedule after another, over (chain, draw, term)."""
        return (one.log_likelihood() for one in self.expected(self.draws))

    def residuals(self) -> np.ndarray:
        """Rows of each term's mean, its plain Pearson residual, and its variance's inflation."""
        parts = self.expected(per_chain(self.draws, _RESIDUAL_DRAWS))
        return np.hstack([np.broadcast_arrays(*one.residuals(), one.inflation()) for one in parts])

    def replicated(self, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        counts = [one.replicate(rng) for one in self.expected(draws)]
        pairs = zip(self.cells.observed.values(), counts, strict=True)
        layout = self.cells.layout(
            [observations.replicated_ages[: part.shape[-1]] for observations, part in pairs]
        )
        dims, values = layout.padded(np.concatenate(counts, axis=-1))
        samples = {dim: draws[dim].values for dim in SAMPLE_DIMS}
        return xr.Dataset({DEATHS: ((*SAMPLE_DIMS, *dims), values)}, samples | layout.coords)

    def in_words(self) -> str:
        return self.cells.likelihood.description + ", with overdispersion" * self.has_overdispersion


def dispersion(cells: Cells, residuals: np.ndarray, parameters: float) -> xr.DataArray:
    """Pearson's statistic over its degrees of freedom, for each schedule."""
    dims, squares = cells.terms.padded(residuals**2)
    count = np.isfinite(squares).sum(axis=-1)
    ratio = np.nansum(squares, axis=-1) / np.maximum(count - parameters, 1)
    coords = {dim: cells.terms.coords[dim] for dim in dims[:-1]}
    return xr.DataArray(np.where(count > 0, ratio, np.nan), coords, dims[:-1])


def dispersion_note(dispersion: np.ndarray) -> str:
    low, high = f"{np.nanmin(dispersion):,.1f}", f"{np.nanmax(dispersion):,.1f}"
    return (
        f"Dispersion {low if low == high else f'{low} to {high}'}: the variance of the deaths "
        "around the fit, as a multiple of what chance alone gives."
    )
