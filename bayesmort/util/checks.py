"""Checks of users' arguments."""

import os
from numbers import Integral

from bayesmort.errors import DataError


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def require_switch(name: str, value: object) -> None:
    if value not in (True, False):
        raise DataError(f"{name} must be True or False, not {value!r}.")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
