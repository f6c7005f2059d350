"""Fits models to every population, sex and year."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.batches.journal import RESULTS, Journal
from bayesmort.batches.task import CHECKS, STATISTICS, Key, Task
from bayesmort.batches.workers import run_locally, run_on_dask
from bayesmort.core.specification import specification
from bayesmort.data import MortalityData
from bayesmort.data.groups import require_data
from bayesmort.data.schedule import Schedule
from bayesmort.data.selection import as_list
from bayesmort.errors import DataError, unknown_choice, warn_of
from bayesmort.fits.model import Model
from bayesmort.inference.settings import Settings
from bayesmort.util.progress import progress_bar
from bayesmort.util.safe_output import check_writable, write_csv

_CHAINS, _DRAWS = 4, 1000
_AXES = ("population", "sex", "year")


def fit_batch(
    laws: Model | Sequence[Model] | Mapping[str, Model],
    data: MortalityData,
    out: str | os.PathLike[str],
    *,
    method: str = "nuts",
    by: Sequence[str] | None = None,
    engine: str = "auto",
    seed: int | None = None,
    draws: int | None = None,
    cores: int | None = None,
    client: Any = None,
    save_fits: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Fits each model to each part of the data, and returns the table in `out`/results.csv.

    Each fit is the one that `model.fit` gives with the same seed. A fit that fails is recorded, and
    the rest go on. Called again with the same folder, data and settings, it does only what is left.

    Args:
        laws: One model, several, or a dict that names them.
        data: Any number of populations, sexes and years.
        out: The batch's folder.
        method: As in `model.fit`, like `engine`, `seed`, `draws`, `cores` and `progress`.
        by: Which of "population", "sex" and "year" get a fit each. By default all three, but a
            model over time takes all years at once, `Pooled` all populations and sexes, and
            `Latent` all populations and years.
        client: A Dask `Client`, to run on its cluster.
        save_fits: Whether to keep each fit in `out`/fits, at about 7 MB for a law.
        overwrite: Whether to discard an earlier batch in `out`.
    """
    from filelock import FileLock, Timeout

    require_data(data)
    named = {name: model._resolved(data, method) for name, model in _by_name(laws).items()}
    settings = Settings.checked(
        seed, _DRAWS if draws is None else draws, _CHAINS, cores, progress, engine
    )
    for model in named.values():
        model._check_method(method, settings)
    folder, schedules, axes = Path(out), data.schedules(), _checked_axes(by)
    keys = _keys(schedules, named, axes)
    request = {
        "data": _fingerprint(schedules),
        "models": {name: specification(model) for name, model in named.items()},
        "method": method,
        "draws": settings.draws,
        "save_fits": bool(save_fits),
        "engine": engine,
        "by": axes,
    }
    del schedules
    check_writable(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock", timeout=0):
            journal = Journal(folder)
            if earlier := None if overwrite else journal.earlier_request():
                settings = replace(settings, seed=earlier["seed"]) if seed is None else settings
                journal.require_same(earlier, request | {"seed": settings.seed}, named)
            else:
                journal.start(request | {"seed": settings.seed})
            left = set(keys) - {outcome.key for outcome in journal.outcomes()}
            one_core = replace(settings, cores=1, progress=False)
            tasks = (
                Task(key, named[key[3]], part, method, one_core, draws is None, save_fits)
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


def _by_name(given: Model | Sequence[Model] | Mapping[str, Model]) -> dict[str, Model]:
    many = given.values() if isinstance(given, Mapping) else given
    models = list(many) if isinstance(many, Iterable) else [many]
    if not models or not all(isinstance(model, Model) for model in models):
        raise DataError("A batch takes one or more models, such as bm.Mixture().")
    names = list(map(str, given)) if isinstance(given, Mapping) else [one.name for one in models]
    if len(set(names)) < len(names):
        raise DataError("Two of these models have the same name. Pass a dict that names them.")
    return dict(zip(names, models, strict=True))


def _checked_axes(by: Sequence[str] | None) -> list[str] | None:
    if by is None:
        return None
    given = ["year" if axis == "cohort" else axis for axis in as_list(by)]
    for axis in given:
        if axis not in _AXES:
            raise unknown_choice("axis in by", axis, _AXES)
    return [axis for axis in _AXES if axis in given]


def _keys(
    schedules: Sequence[Schedule], models: Mapping[str, Model], by: list[str] | None
) -> list[Key]:
    keys: dict[Key, None] = {}
    for one in schedules:
        for name, model in models.items():
            population, sex, year = (
                a not in model._spans if by is None else a in by for a in _AXES
            )
            key = one.population if population else None, one.sex if sex else None
            keys[*key, one.year if year else None, name] = None
    return list(keys)


def _fingerprint(schedules: Sequence[Schedule]) -> str:
    """Of the numbers themselves, so that the same data match whatever file or release read them."""
    digest = hashlib.sha256()
    for one in schedules:
        digest.update(json.dumps([one.population, one.sex, one.year]).encode())
        for values in (one.age, one.width, one.deaths, one.exposure, one.mx):
            if values is not None:
                digest.update(np.where(np.isnan(values), -1, values).astype("<f8").tobytes())
    return digest.hexdigest()


def _parts(data: MortalityData, keys: list[Key]) -> Iterator[tuple[Key, MortalityData]]:
    """Each key's part of the data. A population and sex is cut out once, for speed."""
    series, current = data, None
    for key in keys:
        if key[:2] != current:
            series, current = data.sel(population=key[0], sex=key[1]), key[:2]
        yield key, series.sel(**{data.time_name: key[2]})


def _table(journal: Journal, keys: list[Key], time_name: str) -> pd.DataFrame:
    """In the order of the keys, however the fits happened to finish."""
    outcomes = {outcome.key: outcome for outcome in journal.outcomes()}

    def observed(key: Key, name: object) -> float | None:
        return outcomes[key].checks.get("observed", {}).get(str(name).removeprefix("fitted_"))

    rows = [
        [*key, *row, *(outcomes[key].checks.get(name) for name in CHECKS), observed(key, row[1])]
        for key in keys
        for row in outcomes[key].rows or [[None] * len(STATISTICS)]
    ]
    table = pd.DataFrame(
        rows, columns=["population", "sex", time_name, "model", *STATISTICS, *CHECKS, "observed"]
    )
    numbers = dict.fromkeys([*STATISTICS[2:], "r_hat", "ess", "observed"], "float64")
    texts = dict.fromkeys(["message", "adequacy", "missed_ages"], "")
    counts = dict.fromkeys([time_name, "divergences", "modes"], "Int64")
    return table.astype(numbers | counts).fillna(texts)
