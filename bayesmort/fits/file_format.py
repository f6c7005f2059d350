"""A fit as one netCDF file: the trace's groups, the data, and the rest as JSON. Never any code."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import xarray as xr
from xarray.backends import H5NetCDFStore

from bayesmort.core.specification import specification
from bayesmort.data.serialise import from_dataset, to_dataset
from bayesmort.errors import DataError
from bayesmort.inference.diagnostics import from_plain, to_plain
from bayesmort.util.safe_output import strict_json

FORMAT = 3
_DATA_GROUP = "bayesmort_data"
# The trace's attribute that names the groups which are not saved, as they follow from the rest.
DEFERRED = "bayesmort_deferred"


class _Patient(io.FileIO):
    """HDF5 does not recover from a failed write, so this file keeps the error for later."""

    error: BaseException | None = None

    def write(self, content: Any) -> int:
        whole = left = memoryview(content).cast("B")
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except (OSError, KeyboardInterrupt) as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def write_fit(fit: Mapping[str, Any], path: Path) -> None:
    """From a fit's fields, without a copy in memory."""
    with _Patient(path, "w+") as file:
        try:
            _dump(fit, file)
        finally:
            if file.error:
                raise file.error


def encode_fit(fit: Mapping[str, Any]) -> bytes:
    """The file's content, from a fit's fields."""
    _dump(fit, content := io.BytesIO())
    return content.getvalue()


def _dump(fit: Mapping[str, Any], content: BinaryIO) -> None:
    from bayesmort.util.netcdf import opened

    record = {
        "model": specification(fit["model"]),
        "diagnostics": to_plain(fit["diagnostics"]),
        **{name: fit[name] for name in ("method", "seed", "notes", "versions", "algorithm")},
        "stream": fit["_stream"],
    }
    tree = fit["trace"].drop_nodes(deferred_groups(fit["trace"]), errors="ignore")
    tree.attrs = tree.attrs | {"bayesmort_format": FORMAT, "bayesmort_fit": strict_json(record)}
    tree[_DATA_GROUP] = xr.DataTree(to_dataset(fit["data"]))
    # `to_netcdf` would spend half a second on importing Dask, wherever that is installed.
    with opened(content, "w") as file:
        for node in tree.subtree:
            # Checksums let a damaged file be told from a whole one.
            encoding = {
                name: {"fletcher32": True}
                for name, variable in node.data_vars.items()
                if variable.ndim and variable.size and variable.dtype.kind in "fiub"
            }
            store = H5NetCDFStore(file, group=node.path, mode="w")
            node.to_dataset(inherit=False).dump_to_store(store, encoding=encoding)


def _load(content: BinaryIO) -> xr.DataTree:
    from bayesmort.util.netcdf import group_paths, opened

    with opened(content, "r") as file:
        stores = {path: H5NetCDFStore(file, group=path, mode="r") for path in group_paths(file)}
        groups = {path: xr.open_dataset(one, engine="store").load() for path, one in stores.items()}
    for group in groups.values():
        group.set_close(None)  # It would keep the closed file, which cannot be pickled.
    return xr.DataTree.from_dict(groups)


def read_fit(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of the saved fit, with its model still as a specification, and its `format`."""
    if not Path(path).is_file():
        raise DataError(f"There is no file {path}.")
    try:
        # By its name HDF5 would lock the file, which some file systems cannot do.
        with Path(path).open("rb") as file:
            tree = _load(file)
    except Exception as error:  # HDF5 raises many kinds of error on a damaged file.
        raise damaged(path) from error
    if "bayesmort_format" not in tree.attrs:
        raise DataError(f"{path} is a netCDF file, but not a fit saved by bayesmort.")
    try:
        number = int(tree.attrs.pop("bayesmort_format"))
        if number <= FORMAT:
            record = json.loads(tree.attrs.pop("bayesmort_fit"))
            if number == 1:
                record["algorithm"] = _algorithm_in_format_1(record)
            return {
                **{
                    key: record[key] for key in ("model", "method", "seed", "versions", "algorithm")
                },
                "format": number,
                "data": from_dataset(tree[_DATA_GROUP].to_dataset()),
                "trace": tree.drop_nodes(_DATA_GROUP),
                "diagnostics": from_plain(record["diagnostics"]),
                "notes": tuple(record["notes"]),
                "_stream": tuple(record.get("stream", ())),
            }
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path) from error
    raise DataError(
        f"{path} is in format {number}, from a newer bayesmort; this one reads formats up to "
        f"{FORMAT}. Upgrade bayesmort to open it."
    )


def deferred_groups(trace: xr.DataTree) -> list[str]:
    return str(trace.attrs.get(DEFERRED, "")).split()


def _algorithm_in_format_1(record: Mapping[str, Any]) -> str:
    """Format 1 did not record it, but each model had only one."""
    name, trend = record["model"]["model"], record["model"]["settings"].get("trend")
    if record["method"] != "nuts":
        return ""
    if trend == "random-walk":
        return "with bayesmort's own sampler; the log density was compiled by bayesmort"
    sources = {"latent": "computed by bayesmort", "linear-difference": "compiled from PyMC"}
    return f"with nutpie; the log density was {sources.get(name, 'compiled by bayesmort')}"


def damaged(path: str | os.PathLike[str]) -> DataError:
    return DataError(f"{path} is damaged, or is not a fit saved by bayesmort.")
