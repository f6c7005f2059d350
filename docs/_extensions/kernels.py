"""Kernels that start at the same time can choose the same port, so each gets socket files."""

import os
import tempfile
import uuid
from pathlib import Path
from typing import Any

import jupyter_client
from jupyter_cache import get_cache


class OwnSockets(jupyter_client.AsyncKernelManager):
    def __init__(self, **options: Any) -> None:
        stem = Path(tempfile.gettempdir()) / f"kernel-{uuid.uuid4().hex[:12]}"
        super().__init__(**options, transport="ipc", ip=str(stem))


def _create_cache(app: Any) -> None:
    """Otherwise two jobs may both create its tables, and one of them fails."""
    get_cache(app.env.mystnb_config.execution_cache_path).list_cache_records()


def setup(app: Any) -> dict[str, bool]:
    app.connect("builder-inited", _create_cache, priority=600)
    # myst-nb has no setting for the manager. Windows has no such sockets, and no parallel build.
    if os.name == "posix":
        jupyter_client.AsyncKernelManager = OwnSockets
    return {"parallel_read_safe": True, "parallel_write_safe": True}
