"""The table of a fit's parameters, for a posterior or for a point estimate."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.inference.convergence import r_hat_and_ess
from bayesmort.util.summaries import Z95, labels, summarise


def parameter_table(draws: xr.Dataset, method: str, trace: xr.DataTree) -> pd.DataFrame:
    """A lone point estimate has its standard errors and Wald intervals, as far as they are kept."""
    if method == "nuts":
        return summarise(draws, r_hat_and_ess)
    table = summarise(draws).assign(r_hat=np.nan, ess=np.nan)
    if (point := point_table(trace)) is None:
        return table
    flags = {"flag": point["flag"]} if "flag" in point else {}
    if draws.sizes["draw"] > 1:
        return table.assign(estimate=point["mean"], **flags)
    table.update(point)
    return table.assign(**flags)


def point_table(trace: xr.DataTree) -> pd.DataFrame | None:
    if "estimate" in trace:
        estimates = trace["estimate"].to_dataset()
    elif "optimum" in trace and "standard_error" in trace["optimum"]:  # Of polynomials.
        errors = trace["optimum"].to_dataset()["standard_error"]
        both = [trace["posterior"].to_dataset()["coefficient"][0, 0].values, errors.values]
        coords = {"statistic": ["estimate", "se"], "term": trace["posterior"].indexes["term"]}
        estimates = xr.DataArray(both, coords).to_dataset(name="coefficient")
    else:
        return None
    statistics = estimates["statistic"].values
    tables = (
        pd.DataFrame(x.values.reshape(len(statistics), -1).T, labels(x[0]), statistics)
        for x in estimates.transpose("statistic", ...).values()
    )
    table = pd.concat(tables).rename(columns={"estimate": "mean", "se": "sd"})
    if "lower95" not in table:
        margin = Z95 * table["sd"]
        return table.assign(lower95=table["mean"] - margin, upper95=table["mean"] + margin)
    flags = [table.pop("on_bound") > 0, table.pop("unidentified") > 0]
    return table.assign(flag=np.select(flags, ["on bound", "not identified"], ""))
