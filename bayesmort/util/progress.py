"""Progress on standard error, shown only where a person is watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Takes what is being done, and the share of the whole job that is finished.
type Report = Callable[[str, float], None]


def silent(stage: str, done: float) -> None:
    """The report that shows nothing."""


def part_of(report: Report, prefix: str, index: int, count: int) -> Report:
    """The report of one of `count` equal parts of a job."""
    if report is silent:
        return silent
    return lambda stage, done: report(prefix + stage, (index + done) / count)


@contextmanager
def progress_bar(enabled: bool) -> Iterator[Report]:
    if not (enabled and ("IPython" in sys.modules or (sys.stderr and sys.stderr.isatty()))):
        yield silent
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if console.is_jupyter:
        from importlib.util import find_spec

        watched = find_spec("ipywidgets") is not None  # Rich draws there through widgets.
    else:
        watched = console.is_terminal
    if not watched:
        yield silent
        return
    text = TextColumn("{task.description}", markup=False)
    spinner = SpinnerColumn("line" if console.options.ascii_only else "dots")
    columns = (spinner, text, BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda stage, done: bar.update(task, description=stage, completed=done)
