"""The numbers by which a saved fit is pinned. Run this file to record those of new fixtures."""

import json
import sys
from pathlib import Path

import numpy as np

import bayesmort as bm

FIXTURES = Path(__file__).parent / "fixtures"
# The saved fits that a released fault touched, and words of the warning that they open with.
TOUCHED = {
    "format-2/touched-standard": "shape of a standard",
    "format-2/touched-gap": "filled in missing ages",
    "format-2/touched-periods": "forecasts are too early",
    "format-2/touched-total": "'total' twice",
    "format-2/lee-carter": "own index",
    "format-2/lee-carter-forecast": "own index",
    "format-2/lee-carter-with-a-gap": "to the prior alone",
}


def moments(prefix, dataset):
    """A plain and a weighted mean of each variable; the second notices a change of order."""
    found = {}
    for name, variable in dataset.data_vars.items():
        if variable.dtype.kind in "OUT":
            continue
        values = variable.values.astype(float).ravel()
        values = values[np.isfinite(values)]
        if values.size:
            weights = np.linspace(0, 1, values.size)
            found[f"{prefix}/{name}"] = [values.mean(), (weights * values).mean()]
    return found


def numbers_of(fit):
    found = moments("life_table", fit.life_table()) | moments("measures", fit.measures())
    found["summary"] = fit.summary()["mean"].tolist()
    for name, group in fit.trace.children.items():
        if name != "prior":
            found |= moments(f"trace/{name}", group.to_dataset())
    if fit._is_forecast:
        return found
    if type(fit).__name__ in ("LawFit", "LinearDifferenceFit", "RatesFit", "FlexibleFit"):
        found |= moments("residuals", fit.residuals())
    if hasattr(fit, "departure"):
        found |= moments("departure", fit.departure().to_dataset())
    if type(fit).__name__ in ("SurfaceFit", "ProjectableFit", "AdditiveFit"):
        found |= moments("residuals", fit.residuals())
    if hasattr(fit, "forecast"):
        found |= moments("forecast", fit.forecast(20).measures())
    if getattr(fit.model, "trend", None) == "random-walk" and hasattr(fit, "plot_parameters"):
        plain = fit.forecast(20, half_life=None, jump_off="fitted")
        found |= moments("plain forecast", plain.measures())
    return found


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        entries = (
            f" {json.dumps(k)}: {json.dumps(v)}" for k, v in numbers_of(bm.load(path)).items()
        )
        path.with_suffix(".json").write_text("{\n" + ",\n".join(entries) + "\n}\n")
