"""Opens netCDF files so that h5netcdf reads and writes them in half its usual time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import h5netcdf
import h5py


@contextmanager
def opened(content: BinaryIO, mode: str) -> Iterator[h5netcdf.File]:
    with (
        _RememberingFile(content, mode) as hdf5,
        h5netcdf.File(hdf5, mode, decode_vlen_strings=True) as file,
    ):
        yield file


def group_paths(group: h5netcdf.Group) -> Iterator[str]:
    yield group.name
    for child in group.groups.values():
        yield from group_paths(child)


class _RememberingFile(h5py.File):
    """h5netcdf opens an object anew for each of its properties, and this file keeps it open."""

    def __init__(self, content: BinaryIO, mode: str) -> None:
        # netCDF needs the order. Arrays move whole, so a cache of chunks would only hold memory.
        options = {} if mode == "r" else {"track_order": True}
        super().__init__(content, mode, rdcc_nbytes=0, **options)
        self._opened: dict[str, Any] = {}

    def __getitem__(self, path: Any) -> Any:
        if not isinstance(path, str):
            return super().__getitem__(path)
        # A dimension is deleted when its labels are written, and then it has no name.
        if path not in self._opened or self._opened[path].name is None:
            self._opened[path] = super().__getitem__(path)
        return self._opened[path]
