"""Fits laws to every population, sex and year."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.batches.journal import RESULTS, Journal
from bayesmort.batches.task import CHECKS, STATISTICS, Key, Task
from bayesmort.batches.workers import run_locally, run_on_dask
from bayesmort.data import MortalityData
from bayesmort.errors import DataError, unknown_choice, warn_of
from bayesmort.fitting import METHODS
from bayesmort.inference.progress import progress_bar
from bayesmort.inference.settings import Settings
from bayesmort.models.base import specification
from bayesmort.models.law import Law
from bayesmort.safe_output import check_writable, write_csv

_CHAINS = 4


def fit_batch(
    laws: Law | Sequence[Law] | Mapping[str, Law],
    data: MortalityData,
    out: str | os.PathLike[str],
    *,
    method: str = "nuts",
    seed: int | None = None,
    draws: int = 1000,
    cores: int | None = None,
    client: Any = None,
    save_fits: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Fits each law to each schedule, and returns the table that it writes to `out`/results.csv.

    Every fit is the one that `law.fit` gives with the same seed. A fit that fails is recorded, and
    the rest go on. Called again with the same folder, data and settings, it does only what is left.

    Args:
        laws: One law, several, or a dict that names them.
        data: Any number of populations, sexes and years.
        out: The batch's folder.
        method: As in `law.fit`, like `seed`, `draws`, `cores` and `progress`.
        client: A Dask `Client`, to run on its cluster.
        save_fits: Whether to keep each fit in `out`/fits, at about 7 MB each.
        overwrite: Whether to discard an earlier batch in `out`.
    """
    from filelock import FileLock, Timeout

    named = {name: law._resolved(data, method) for name, law in _by_name(laws).items()}
    if method not in METHODS:
        raise unknown_choice("method", method, METHODS)
    settings = Settings.checked(seed, draws, _CHAINS, cores, progress)
    folder, schedules = Path(out), data.schedules()
    keys = [(one.population, one.sex, one.year, name) for one in schedules for name in named]
    request = {
        "data": _fingerprint(schedules),
        "models": json.loads(json.dumps({name: specification(law) for name, law in named.items()})),
        "method": method,
        "draws": settings.draws,
        "save_fits": bool(save_fits),
    }
    del schedules
    check_writable(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock", timeout=0):
            journal = Journal(folder)
            if earlier := None if overwrite else journal.earlier_request():
                settings = replace(settings, seed=earlier["seed"]) if seed is None else settings
                journal.require_same(earlier, request | {"seed": settings.seed})
            else:
                journal.start(request | {"seed": settings.seed})
            left = set(keys) - {outcome.key for outcome in journal.outcomes()}
            one_core = replace(settings, cores=1, progress=False)
            tasks = (
                Task(key, named[key[3]], part, method, one_core, save_fits)
                for key, part in _parts(data, [key for key in keys if key in left])
            )
            workers = max(min(settings.cores, len(left)), 1)
            outcomes = run_on_dask(tasks, client) if client else run_locally(tasks, workers)
            with progress_bar(progress) as report:
                report(f"Fitting {len(left):,} of {len(keys):,}", 1 - len(left) / len(keys))
                for done, outcome in enumerate(outcomes, start=len(keys) - len(left) + 1):
                    journal.record(outcome)
                    report(f"{done:,} of {len(keys):,} fits", done / len(keys))
            table = _table(journal, keys, data.time_name)
            write_csv(table, folder / RESULTS)
    except Timeout as error:
        raise DataError(f"Another batch is running in {folder}.") from error
    except OSError as error:
        raise DataError(
            f"The batch in {folder} stopped: {error.strerror or error}. Run it again to resume."
        ) from error
    if not table["status"].isin(["ok", "no data"]).all():
        warn_of("Some fits of the batch failed: see the columns 'status' and 'message'.")
    return table


def _by_name(laws: Law | Sequence[Law] | Mapping[str, Law]) -> dict[str, Law]:
    listed = list(laws.values()) if isinstance(laws, Mapping) else laws
    listed = listed if isinstance(listed, list | tuple) else [listed]  # type: ignore[list-item]
    if not listed or not all(isinstance(law, Law) for law in listed):
        raise DataError("A batch takes one or more laws of a single schedule, such as the mixture.")
    names = list(map(str, laws)) if isinstance(laws, Mapping) else [law.name for law in listed]
    if len(set(names)) < len(names):
        raise DataError("Two of these laws have the same name. Pass a dict that names them.")
    return dict(zip(names, listed, strict=True))


def _fingerprint(schedules: Sequence[Any]) -> str:
    """Of the numbers themselves, so that the same data match whatever file or release read them."""
    digest = hashlib.sha256()
    for one in schedules:
        digest.update(json.dumps([one.population, one.sex, one.year]).encode())
        for values in (one.age, one.width, one.deaths, one.exposure, one.mx):
            if values is not None:
                digest.update(np.where(np.isnan(values), -1, values).astype("<f8").tobytes())
    return digest.hexdigest()


def _parts(data: MortalityData, keys: list[Key]) -> Iterator[tuple[Key, MortalityData]]:
    """Each key's schedule. A population and sex is cut out once, to keep the work linear."""
    series, current = data, None
    for key in keys:
        if key[:2] != current:
            series, current = data.sel(population=key[0], sex=key[1]), key[:2]
        yield key, series.sel(**{data.time_name: key[2]})


def _table(journal: Journal, keys: list[Key], time_name: str) -> pd.DataFrame:
    """In the order of the keys, however the fits happened to finish."""
    outcomes = {outcome.key: outcome for outcome in journal.outcomes()}
    rows = [
        [*key, *row, *(outcomes[key].checks.get(name) for name in CHECKS)]
        for key in keys
        for row in outcomes[key].rows or [[None] * len(STATISTICS)]
    ]
    table = pd.DataFrame(
        rows, columns=["population", "sex", time_name, "model", *STATISTICS, *CHECKS]
    )
    numbers = dict.fromkeys([*STATISTICS[2:], "r_hat", "ess"], "float64")
    counts = dict.fromkeys([time_name, "divergences", "modes"], "Int64")
    return table.astype(numbers | counts).fillna({"message": ""})
