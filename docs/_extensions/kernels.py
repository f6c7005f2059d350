"""Kernels that start at the same time can choose the same port, so each gets socket files."""

import os
import tempfile
import uuid
from pathlib import Path
from typing import Any

import jupyter_client


class OwnSockets(jupyter_client.AsyncKernelManager):
    def __init__(self, **options: Any) -> None:
        stem = Path(tempfile.gettempdir()) / f"kernel-{uuid.uuid4().hex[:12]}"
        super().__init__(**options, transport="ipc", ip=str(stem))


def setup(app: Any) -> dict[str, bool]:
    # myst-nb has no setting for the manager. Windows has no such sockets, and no parallel build.
    if os.name == "posix":
        jupyter_client.AsyncKernelManager = OwnSockets
    return {"parallel_read_safe": True, "parallel_write_safe": True}
