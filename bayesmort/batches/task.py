"""One fit of a batch, as a worker does it."""

import gc
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import MortalityData
from bayesmort.data.cautions import CAUTION
from bayesmort.data.rates.by_age import cautions_of
from bayesmort.data.selection import runs
from bayesmort.errors import DataError
from bayesmort.fits.file_format import encode_fit
from bayesmort.fits.fit import Fit
from bayesmort.fits.model import Model
from bayesmort.inference.diagnostics import NOTABLE_SHARE
from bayesmort.inference.settings import Settings
from bayesmort.util.summaries import labels, summarise
from bayesmort.util.threads import at_most

# Population, sex, year and the name of the model. An axis that the fit spans is None.
type Key = tuple[str | None, str | None, int | None, str]

STATISTICS = ["kind", "name", "mean", "sd", "lower95", "upper95"]
CHECKS = ["status", "r_hat", "ess", "divergences", "modes", "message", "adequacy", "missed_ages"]
# The entry of `checks` that marks the machine's trouble, and not the fit's.
RETRY = "retry"
WORKER_DIED = "Every worker that tried this fit died."
_AT_OPTIMUM = ("log_likelihood", "aic", "bic")


@dataclass(frozen=True)
class Task:
    key: Key
    model: Model
    data: MortalityData
    method: str
    settings: Settings
    usual_draws: bool
    save_fit: bool


@dataclass(frozen=True)
class Outcome:
    """Plain data, with the saved fit as bytes: a worker may not share the user's disk."""

    key: Key
    checks: dict[str, Any]
    rows: list[list[object]]
    fit_file: bytes | None = None

    @classmethod
    def interrupted(cls, key: Key, cause: str) -> "Outcome":
        message = f"{cause} Run the batch again to retry it."
        return cls(key, {"status": "error", "message": message, RETRY: True}, [])

    @property
    def is_final(self) -> bool:
        """Early journals have no mark, but had only this one message for a lost worker."""
        return not (self.checks.get(RETRY) or self.checks.get("message") == WORKER_DIED)


def run_task(task: Task) -> Outcome:
    if not any(one.observed.any() for one in task.data.schedules()):
        return Outcome(task.key, {"status": "no data"}, [])
    try:
        draws = task.model._default_draws(task.method) if task.usual_draws else task.settings.draws
        fit = task.model._fit(task.data, task.method, replace(task.settings, draws=draws))
        saved = encode_fit(vars(fit)) if task.save_fit else None
        with at_most(task.settings.cores):
            outcome = Outcome(task.key, _checks(fit), _rows(fit), saved)
        # A tree's nodes refer to each other, so its draws would pile up until a rare collection.
        fit.trace.children = {}
        if None in task.key[:2] or len(task.data.years) > 1:
            del fit
            gc.collect()
        return outcome
    except (MemoryError, OSError) as error:
        return Outcome.interrupted(task.key, f"The machine failed: {error!r}.")
    except Exception as error:  # One schedule must not stop thousands.
        message = str(error) if isinstance(error, DataError) else repr(error)
        return Outcome(task.key, {"status": "error", "message": message}, [])


def _checks(fit: Fit) -> dict[str, object]:
    checks = fit.diagnostics
    return {
        "status": "ok" if checks.ok else "failed checks",
        "r_hat": checks.r_hat,
        "ess": checks.ess,
        "divergences": checks.divergences,
        "modes": sum(mode.share >= NOTABLE_SHARE for mode in checks.modes) or np.nan,
        "message": " ".join(checks.problems),
        "adequacy": {True: "ok", False: "fails", None: None}[fit.adequacy.ok],
        "missed_ages": runs(fit.adequacy.ages),
        "observed": _expectancies(fit, "observed"),
        CAUTION: cautions_of(fit._rates),
        "versions": fit.versions,
    }


def _expectancies(fit: Fit, kind: str) -> dict[str, float]:
    """The observed or the fitted ones that are known, labelled as the fit's measures are."""
    found = {}
    for column, values in fit.adequacy.life_expectancy.filter(like=kind).items():
        name = str(column).removesuffix(f"_{kind}")
        for place, value in values.dropna().items():
            label = ", ".join(map(str, place if isinstance(place, tuple) else [place]))
            found[f"{name}[{label}]" if any(values.index.names) else name] = value
    return found


def _rows(fit: Fit) -> list[list[object]]:
    statistics: dict[str, float] = {}
    if "fit_statistics" in fit.trace and "dispersion" in fit.trace["fit_statistics"]:
        dispersion = fit.trace["fit_statistics"].to_dataset()["dispersion"]
        statistics = dict(zip(labels(dispersion), dispersion.values.ravel().tolist(), strict=True))
    if "optimum" in fit.trace:
        statistics |= {
            name: float(fit.trace["optimum"].to_dataset()[name].sum()) for name in _AT_OPTIMUM
        }
    measures = summarise(fit.measures())
    # A latent model's measures belong to no one population.
    fitted = _expectancies(fit, "fitted").items()
    statistics |= {f"fitted_{name}": value for name, value in fitted if name not in measures.index}
    tables = {
        "parameter": fit.summary(),
        "measure": measures,
        "statistic": pd.DataFrame({"mean": statistics}, dtype=float),
    }
    table = pd.concat(tables, names=STATISTICS[:2]).reset_index()
    return table[STATISTICS].to_numpy().tolist()
