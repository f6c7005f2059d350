"""One fit of a batch, as a worker does it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import MortalityData
from bayesmort.errors import DataError
from bayesmort.fitting import fit_law
from bayesmort.inference.settings import Settings
from bayesmort.models.law import Law
from bayesmort.results.file_format import encode_fit
from bayesmort.results.law_fit import LawFit
from bayesmort.results.summaries import summarise

# Population, sex, year and the name of the law.
type Key = tuple[str, str, int | None, str]

STATISTICS = ["kind", "name", "mean", "sd", "lower95", "upper95"]
CHECKS = ["status", "r_hat", "ess", "divergences", "modes", "message"]


@dataclass(frozen=True)
class Task:
    key: Key
    law: Law
    data: MortalityData
    method: str
    settings: Settings
    save_fit: bool


@dataclass(frozen=True)
class Outcome:
    """Plain data, with the saved fit as bytes: a worker may not share the user's disk."""

    key: Key
    checks: dict[str, Any]
    rows: list[list[Any]]
    fit_file: bytes | None = None


def run_task(task: Task) -> Outcome:
    if not task.data.schedules()[0].observed.any():
        return Outcome(task.key, {"status": "no data"}, [])
    try:
        law = task.law._resolved(task.data, task.method)
        fit = fit_law(law, task.data, task.method, task.settings, replicates=0)
        saved = encode_fit(fit) if task.save_fit else None
        outcome = Outcome(task.key, _checks(fit), _rows(fit), saved)
        # A tree's nodes refer to each other, so its draws would pile up until a rare collection.
        fit.trace.children = {}
        return outcome
    except (MemoryError, OSError):
        raise  # The machine's trouble and not this fit's, so a resumed batch must try it again.
    except Exception as error:  # One schedule must not stop thousands.
        message = str(error) if isinstance(error, DataError) else repr(error)
        return Outcome(task.key, {"status": "error", "message": message}, [])


def _checks(fit: LawFit) -> dict[str, Any]:
    checks = fit.diagnostics
    return {
        "status": "ok" if checks.ok else "failed checks",
        "r_hat": checks.r_hat,
        "ess": checks.ess,
        "divergences": checks.divergences,
        "modes": sum(mode.share >= 0.02 for mode in checks.modes) or np.nan,
        "message": " ".join(checks.problems),
    }


def _rows(fit: LawFit) -> list[list[Any]]:
    statistics = {"dispersion": float(fit.trace["fit_statistics"]["dispersion"])}
    if "optimum" in fit.trace:
        statistics |= {"log_likelihood": fit.max_log_likelihood, "aic": fit.aic, "bic": fit.bic}
    tables = {
        "parameter": fit.summary(),
        "measure": summarise(fit.measures()),
        "statistic": pd.DataFrame({"mean": statistics}),
    }
    table = pd.concat(tables, names=STATISTICS[:2]).reset_index()
    return table[STATISTICS].to_numpy().tolist()
