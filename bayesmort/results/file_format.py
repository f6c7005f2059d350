"""A fit as one netCDF file: the trace's groups, the data, and the rest as JSON. Never any code."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from bayesmort.data.serialise import from_dataset, to_dataset
from bayesmort.errors import DataError
from bayesmort.inference.diagnostics import from_plain, to_plain
from bayesmort.models.base import specification
from bayesmort.safe_output import atomic_path

if TYPE_CHECKING:
    from bayesmort.results.fit import Fit

FORMAT = 1
_DATA_GROUP = "bayesmort_data"


def write_fit(fit: Fit, path: str | os.PathLike[str], overwrite: bool) -> None:
    path = Path(path)
    if path.exists() and not overwrite:
        raise DataError(f"{path} exists already. Choose another name, or pass overwrite=True.")
    write_file(path, encode_fit(fit))


def encode_fit(fit: Fit) -> bytes:
    """The file's content. HDF5 does not recover from a failed write, so it only sees memory."""
    record = {
        "model": specification(fit.model),
        "diagnostics": to_plain(fit.diagnostics),
        "method": fit.method,
        "seed": fit.seed,
        "notes": fit.notes,
        "versions": fit.versions,
    }
    tree = fit.trace.copy()
    tree.attrs |= {"bayesmort_format": FORMAT, "bayesmort_fit": json.dumps(record)}
    tree[_DATA_GROUP] = xr.DataTree(to_dataset(fit.data))
    # Checksums let a damaged file be told from a whole one.
    encoding = {
        node.path: {
            name: {"fletcher32": True}
            for name, variable in node.data_vars.items()
            if variable.ndim and variable.size and variable.dtype.kind in "fiub"
        }
        for node in tree.subtree
    }
    return bytes(tree.to_netcdf(engine="h5netcdf", encoding=encoding))


def write_file(path: Path, content: bytes) -> None:
    try:
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from error


def read_fit(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of the saved fit, with its model still as a specification."""
    if not Path(path).is_file():
        raise DataError(f"There is no file {path}.")
    try:
        tree = xr.load_datatree(path, engine="h5netcdf")
    except Exception as error:  # HDF5 raises many kinds of error on a damaged file.
        raise damaged(path) from error
    if "bayesmort_format" not in tree.attrs:
        raise DataError(f"{path} is a netCDF file, but not a fit saved by bayesmort.")
    try:
        number = int(tree.attrs.pop("bayesmort_format"))
        if number <= FORMAT:
            record = json.loads(tree.attrs.pop("bayesmort_fit"))
            return {
                **{key: record[key] for key in ("model", "method", "seed", "versions")},
                "data": from_dataset(tree[_DATA_GROUP].to_dataset()),
                "trace": tree.drop_nodes(_DATA_GROUP),
                "diagnostics": from_plain(record["diagnostics"]),
                "notes": tuple(record["notes"]),
            }
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path) from error
    raise DataError(
        f"{path} is in format {number}, from a newer bayesmort; this one reads formats up to "
        f"{FORMAT}. Upgrade bayesmort to open it."
    )


def damaged(path: str | os.PathLike[str]) -> DataError:
    return DataError(f"{path} is damaged, or is not a fit saved by bayesmort.")
