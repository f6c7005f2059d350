"""Leave-one-out densities by PSIS (Vehtari, Gelman and Gabry 2017), through ArviZ."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


def psis(log_likelihood: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """PSIS-LOO of terms over (chain, draw, unit).

    The columns are `elpd`, the in-sample `lpd`, `pareto_k`, whether it was `refitted`, and whether
    it is still `unreliable`.
    """
    from arviz_stats.base import array_stats
    from scipy.special import logsumexp

    terms = np.moveaxis(log_likelihood, -1, 0).reshape(len(index), -1).astype(float)
    count = terms.shape[1]
    lpd = logsumexp(terms, axis=1) - np.log(count)
    elpd, pareto_k = lpd.copy(), np.zeros(len(index))
    varying = np.ptp(terms, axis=1) > 1e-9
    with warnings.catch_warnings(action="ignore"):
        elpd[varying], pareto_k[varying], _ = array_stats.loo(terms[varying], chain_axis=None)
    good_k = min(1 - 1 / np.log10(count), 0.7)
    columns = {"elpd": elpd, "lpd": lpd, "pareto_k": pareto_k, "refitted": False}
    return pd.DataFrame(columns | {"unreliable": ~(pareto_k <= good_k)}, index)


def repair(table: pd.DataFrame, rows: Sequence[int], elpd: object, reliable: object) -> None:
    """Enters the results of a refit into a table from `psis`."""
    at = table.index[list(rows)]
    table.loc[at, "elpd"], table.loc[at, "refitted"] = elpd, True
    table.loc[at, "unreliable"] = ~np.asarray(reliable)


def rank(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """ArviZ's comparison table, unrounded."""
    elpds = pd.DataFrame({name: table["elpd"] for name, table in tables.items()})
    # ArviZ exponentiates the pointwise values to stack them, and at a badly fitted age of a large
    # population they all underflow. A shift at each age leaves weights and differences as they are.
    shifted = elpds.sub(elpds.max(axis=1), axis=0)
    ranked = _compared(shifted)
    # The floor on the values keeps ArviZ's optimiser from dividing by zero.
    ranked["weight"] = _compared(shifted.clip(lower=-30.0))["weight"]
    ranked["elpd"], ranked["se"] = elpds.sum(), elpds.std(ddof=0) * np.sqrt(len(elpds))
    ranked["p"] = pd.Series(
        {n: (table["lpd"] - table["elpd"]).sum() for n, table in tables.items()}
    )
    return ranked


def _compared(elpds: pd.DataFrame) -> pd.DataFrame:
    import arviz as az

    with warnings.catch_warnings(action="ignore"):
        return az.compare({n: _elpd_data(c) for n, c in elpds.items()}, round_to="none")


def _elpd_data(pointwise: pd.Series) -> Any:
    import xarray as xr
    from arviz_stats.utils import ELPDDataLOO

    return ELPDDataLOO(
        elpd=float(pointwise.sum()),
        se=float(pointwise.std(ddof=0) * np.sqrt(len(pointwise))),
        p=0.0,
        n_samples=1,
        n_data_points=len(pointwise),
        scale="log",
        warning=False,
        good_k=0.7,
        elpd_i=xr.DataArray(pointwise.to_numpy(), dims="unit"),
    )
