"""One law by three estimators."""

from typing import cast

import pandas as pd

from bayesmort.data import MortalityData
from bayesmort.data.groups import single_schedule
from bayesmort.errors import DataError
from bayesmort.fits.parameter_tables import point_table
from bayesmort.fits.plots.checks import plot_intervals
from bayesmort.models.law.model import Law
from bayesmort.util.checks import whole_number
from bayesmort.util.style import Axes


def compare_methods(
    law: Law,
    data: MortalityData,
    *,
    bootstrap: int = 500,
    seed: int | None = None,
    ax: Axes = None,
    progress: bool = True,
) -> tuple[pd.DataFrame, Axes]:
    """The posterior, the maximum-likelihood and the bootstrap 95% intervals for one schedule.

    Returns a table indexed by parameter and method, and the axes on which it is plotted.

    Args:
        law: A pure law.
        data: One schedule.
        bootstrap: The number of bootstrap replicates.
        seed: The same seed gives the same result.
        ax: One axes for each parameter.
        progress: Whether to show progress in a terminal or a notebook.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=2010, age=slice(60, None))
        >>> table, axes = bm.compare_methods(bm.Gompertz(), old, bootstrap=100, seed=1)
        >>> len(table)
        6
    """
    if not isinstance(law, Law):
        raise DataError(f"compare_methods takes a law, such as bm.Mixture(), not {law!r}.")
    law = law._resolved(data)
    single_schedule(data)
    replicates = whole_number("bootstrap", bootstrap, 2)
    point = law.fit(data, "mle", seed=seed, bootstrap=replicates, progress=progress)
    resampled = point.summary()
    tables = {
        "posterior": law.fit(data, seed=seed, progress=progress).summary().assign(flag=""),
        "maximum likelihood": cast(pd.DataFrame, point_table(point.trace)),
        "bootstrap": resampled.assign(mean=resampled["estimate"]),
    }
    columns = ["mean", "sd", "lower95", "upper95", "flag"]
    parts = {name: part[columns] for name, part in tables.items()}
    table = pd.concat(parts, names=["method", "parameter"])
    table = table.rename(columns={"mean": "estimate"}).swaplevel().loc[list(law.priors)]
    return table, plot_intervals(table, ax)
