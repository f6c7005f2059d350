"""The groups of a latent fit's ArviZ trace, for each estimator."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesmort.inference.latent.cells import CANDIDATE_SMOOTHING, GridEstimate, NormalEstimate
from bayesmort.inference.latent.panel import Panel
from bayesmort.inference.latent.surface import Surface
from bayesmort.results.summaries import SAMPLE_DIMS

_DIMS = {
    "centre_surface": ("knot",),
    "deviation": ("population", "knot"),
    "weight": ("population",),
    **{f"{name}_profile": (f"{name}_pattern",) for name in ("spread", "local", "noise")},
}
_POSITIONS = {
    "year": "year_position",
    "age": "age_position",
    "year_knots": "year_knot",
    "age_knots": "age_knot",
}


def sampled_trace(
    panel: Panel,
    surface: Surface,
    draws: Mapping[str, np.ndarray],
    statistics: Mapping[str, np.ndarray],
) -> xr.DataTree:
    posterior = _numbered(draws).assign_coords(
        population=panel.coords["population"],
        knot_year=("knot", surface.knot_year),
        knot_age=("knot", surface.knot_age),
    )
    patterns = {
        f"{name}_patterns": (("age_position" if name == "noise" else "knot", f"{name}_pattern"), x)
        for name, x in surface.profiles.items()
        if x.size
    }
    positions = {name: getattr(surface, field) for field, name in _POSITIONS.items()}
    groups = {"posterior": posterior, "sample_stats": _numbered(statistics)}
    return xr.DataTree.from_dict(groups | {"constant_data": xr.Dataset(patterns, positions)})


def surface_of(trace: xr.DataTree) -> Surface:
    """The surface that `sampled_trace` recorded."""
    saved = trace["constant_data"].to_dataset()
    return Surface(
        **{field: saved[name].values for field, name in _POSITIONS.items()},
        saved_profiles={str(name).removesuffix("_patterns"): saved[name].values for name in saved},
    )


def cellwise_trace(
    panel: Panel,
    fitted: np.ndarray,
    estimate: GridEstimate | NormalEstimate,
    smoothing: float | None = None,
    scores: np.ndarray | None = None,
) -> xr.DataTree:
    """`estimate` covers the cells marked in `fitted`, over (year, age); the rest are NaN."""

    def on_cells(values: np.ndarray, *more: str) -> tuple[tuple[str, ...], np.ndarray]:
        full = np.full((*fitted.shape, *values.shape[1:]), np.nan)
        full[fitted] = values
        return (panel.time_name, "age", *more), full

    cells = {"rates": on_cells(estimate.rates, "population"), "steps": on_cells(estimate.steps)}
    if isinstance(estimate, GridEstimate):
        centre = (estimate.mass * estimate.log_rate).sum(1)
        spread = np.sqrt((estimate.mass * (estimate.log_rate - centre[:, None]) ** 2).sum(1))
        cells |= {name: on_cells(getattr(estimate, name), "point") for name in ("log_rate", "mass")}
    else:
        centre, spread = estimate.centre, estimate.spread
    scalars = {} if smoothing is None else {"smoothing": ((), smoothing)}
    posterior = xr.Dataset(
        scalars | {"centre": on_cells(centre), "spread": on_cells(spread)},
        {panel.time_name: panel.year, "age": panel.age},
    )
    groups = {
        "posterior": posterior.expand_dims(chain=[0], draw=[0]),
        "cells": xr.Dataset(cells, panel.coords),
    }
    if scores is not None:
        candidates = {"smoothing": list(CANDIDATE_SMOOTHING)}
        groups["cross_validation"] = xr.Dataset({"score": ("smoothing", scores)}, candidates)
    return xr.DataTree.from_dict(groups)


def flat_draws(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Each variable with its chains laid end to end."""
    return {str(name): x.values.reshape(-1, *x.shape[2:]) for name, x in posterior.items()}


def _numbered(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    draws = xr.Dataset(
        {name: ((*SAMPLE_DIMS, *_DIMS.get(name, ())), x) for name, x in arrays.items()}
    )
    return draws.assign_coords({dim: np.arange(size) for dim, size in draws.sizes.items()})
