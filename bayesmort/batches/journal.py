"""A batch's folder: what was asked for, and a line for each fit that is finished."""

import json
import os
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from bayesmort.batches.task import Key, Outcome
from bayesmort.core.specification import is_specified_by, same_values
from bayesmort.errors import DataError
from bayesmort.fits.model import Model
from bayesmort.util.safe_output import (
    case_twins,
    safe_name,
    strict_json,
    write_file,
    write_files,
)
from bayesmort.util.versions import installed

FORMAT = 1
RESULTS = "results.csv"
# What a request means if it lacks these entries.
_ADDED_SINCE = {"engine": "auto", "by": None}
_UNRECORDED = "an earlier one"


class Journal:
    def __init__(self, folder: Path, keys: Sequence[Key]) -> None:
        self.folder = folder
        self._twins = [case_twins(set(labels)) for labels in zip(*keys, strict=True)]
        self._request, self._lines = folder / "batch.json", folder / "journal.jsonl"

    def earlier_request(self) -> dict[str, Any] | None:
        if not self._request.exists():
            if taken := [path for path in (self._lines, self.folder / RESULTS) if path.exists()]:
                raise self._refusal(f"already holds {taken[0].name}")
            return None
        try:
            request = json.loads(self._request.read_text(encoding="utf-8"))
            newer = request["format"] > FORMAT
        except (ValueError, KeyError, TypeError) as error:
            raise self._refusal("holds a damaged batch.json") from error
        if newer:
            raise self._refusal("holds a batch from a newer bayesmort")
        return request

    def require_same(
        self, earlier: dict[str, Any], request: dict[str, Any], models: Mapping[str, Model]
    ) -> None:
        """Settings that were added since the earlier batch began count as their defaults."""
        earlier, written = _ADDED_SINCE | earlier, earlier.get("models")
        same = {name: earlier.get(name) == value for name, value in request.items()}
        same["models"] = (
            isinstance(written, dict)
            and written.keys() == models.keys()
            and all(is_specified_by(model, written[name]) for name, model in models.items())
        )
        same["own_models"] = all(
            same_values(values, earlier.get("own_models", {}).get(name))
            for name, values in request["own_models"].items()
        )
        if changed := [name for name, is_same in same.items() if not is_same]:
            raise self._refusal(
                f"holds a batch that differs from this one in its {', '.join(changed)}".replace(
                    "_", " "
                )
            )

    def start(self, request: dict[str, Any]) -> None:
        """Forgets any earlier batch. Only the files that its journal names are removed."""
        earlier = [self._lines, self.folder / RESULTS]
        for outcome in self.outcomes():
            # Which of its labels had twins is no longer known, so every spelling is tried.
            spellings = product(*([(), (label,)] for label in outcome.key))
            earlier += {self._fit_path(outcome.key, twins) for twins in spellings}
        content = strict_json({"format": FORMAT, **request, "versions": installed()}, indent=1)
        write_files({self._request: content.encode()}, remove=earlier)

    def record(self, outcome: Outcome) -> None:
        if outcome.fit_file is not None:
            path = self._fit_path(outcome.key, self._twins)
            path.parent.mkdir(exist_ok=True)
            write_file(path, outcome.fit_file)
        entry = {"key": outcome.key, "checks": outcome.checks, "rows": outcome.rows}
        with self._lines.open("a", encoding="utf-8") as lines:
            # The line break comes first, so that a line torn by a kill spoils no other.
            lines.write("\n" + strict_json(entry))
            lines.flush()
            os.fsync(lines.fileno())

    def outcomes(self) -> Iterator[Outcome]:
        if not self._lines.exists():
            return
        with self._lines.open(encoding="utf-8", errors="replace") as lines:
            for line in lines:
                try:
                    entry = json.loads(line)
                    yield Outcome(tuple(entry["key"]), entry["checks"], entry["rows"])
                except (ValueError, KeyError, TypeError):
                    continue  # That fit is simply done again.

    def _fit_path(self, key: Key, twins: Sequence[Container[object]]) -> Path:
        # A dot is in no safe name, so different keys cannot run together into one.
        pairs = zip(key, twins, strict=True)
        name = ".".join(safe_name(label, own) for label, own in pairs if label is not None)
        return self.folder / "fits" / f"{name}.nc"

    def _refusal(self, reason: str) -> DataError:
        return DataError(
            f"{self.folder} {reason}. Choose another folder, or start afresh there with "
            "overwrite=True (--overwrite)."
        )


def mixed_versions(outcomes: Iterable[Outcome]) -> str:
    """A sentence on the libraries in which the fits differ, if there are any."""
    found: dict[str, set[str]] = {name: set() for name in installed()}
    for outcome in (one for one in outcomes if one.rows):
        for name, versions in found.items():
            versions.add(outcome.checks.get("versions", {}).get(name, _UNRECORDED))
    if _UNRECORDED in found["bayesmort"]:
        found = {"bayesmort": found["bayesmort"]}
    mixed = [f"{name} {' and '.join(sorted(v))}" for name, v in found.items() if len(v) > 1]
    if not mixed:
        return ""
    return (
        f"The fits of this batch were made with different versions: {'; '.join(mixed)}. To make "
        "them all again with one, give overwrite=True (--overwrite)."
    )
