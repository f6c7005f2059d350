"""Threads, for NumPy and compiled code, which release Python's lock."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from bayesmort.util.checks import available_cores

_cores: ContextVar[int | None] = ContextVar("cores", default=None)
# NumPy copies a broadcast operand if its rows are shorter than the buffer, by default 8,192 values.
_BUFFER = 512
# Just under the largest size from which glibc learns how much freed memory to keep.
_KEPT_BYTES = 30_000_000


@contextmanager
def at_most(cores: int | None) -> Iterator[None]:
    """Limits `usable_cores`, as the workers of a batch must. None stands for all."""
    token = _cores.set(cores)
    try:
        yield
    finally:
        _cores.reset(token)


def usable_cores() -> int:
    return _cores.get() or available_cores()


def in_threads[Item, Result](
    function: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[Result]:
    """The results in order. Work inside `function` starts no further threads."""
    items = list(items)
    if (cores := min(usable_cores(), len(items))) <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(cores, initializer=_cores.set, initargs=(1,)) as pool:
        yield from pool.map(function, items)


@contextmanager
def block_arithmetic() -> Iterator[None]:
    """For the work on one block of thousands of life tables, whose rates may be NaN or zero."""
    # Once so large an array was freed, glibc keeps the memory of a block's temporary arrays. It
    # would otherwise return it to the system after each block, and fault it in again.
    np.empty(_KEPT_BYTES, np.uint8)
    with np.errstate(all="ignore"):  # It also restores the size of the buffer.
        np.setbufsize(_BUFFER)
        yield


def filled_by_blocks(
    of_block: Callable[[int], Mapping[str, np.ndarray]], count: int, size: int
) -> dict[str, np.ndarray]:
    """Arrays of `count` rows. `of_block(first)` gives `size` rows of each, from that one on."""

    def fill(first: int) -> None:
        for name, values in (of_block(first) if first else opening).items():
            results[name][first : first + size] = values

    opening = of_block(0)
    results = {name: np.empty((count, *values.shape[1:])) for name, values in opening.items()}
    list(in_threads(fill, range(0, count, size)))
    return results
