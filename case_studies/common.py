"""What the case studies share: their data, and the figures and tables of their pages."""

import os
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesmort as bm

PAGES = Path(__file__).parents[1] / "docs" / "case-studies"


def data_folder() -> Path:
    return Path(os.environ.get("BAYESMORT_DATA", ""))


def require(*codes: str, files: tuple[str, ...] = ("Deaths_1x1.txt", "Exposures_1x1.txt")) -> None:
    _require([f"hmd/{code}/{name}" for code in codes for name in files], "from mortality.org")


def data_file(name: str) -> Path:
    _require([name], "as its page describes them")
    return data_folder() / name


def _require(wanted: list[str], source: str) -> None:
    """Stops with the list of files to download, unless all of them are there."""
    named = bool(os.environ.get("BAYESMORT_DATA"))
    if missing := [name for name in wanted if not (named and (data_folder() / name).exists())]:
        sys.exit(
            f"{Path(sys.argv[0]).name} needs these files, {source}, in the folder that "
            "BAYESMORT_DATA names:\n  " + "\n  ".join(missing)
        )


def hmd(code: str, **options: Any) -> bm.MortalityData:
    require(code)
    return bm.read(data_folder() / "hmd" / code, **options)


def in_age_groups(name: str, population: str, starts: list[int]) -> bm.MortalityData:
    """A file of single ages, whose column `population` names its populations."""
    rows = pd.read_csv(data_file(name), dtype={"age": str})
    single = rows["age"].str.rstrip("+").astype(int)
    rows["age"] = np.array(starts)[np.searchsorted(starts, single, side="right") - 1]
    sums = rows.groupby([population, "sex", "year", "age"])[["deaths", "exposure"]].sum()
    return bm.read(sums.reset_index(), columns={"population": population}, last_age="open")


def save_figure(figure: Any, name: str) -> None:
    figure.savefig(PAGES / f"{name}.png", dpi=90)


def interval(draws: Any, digits: int = 1) -> str:
    """The median, with the 95% interval if there is more than one draw."""
    middle, low, high = (f"{x:,.{digits}f}" for x in np.quantile(draws, [0.5, 0.025, 0.975]))
    return f"{middle} ({low} to {high})" if draws.size > 1 else middle


def clean_fit(model: bm.Model, data: bm.MortalityData) -> Any:
    """No page may rest on a fit that fails its sampling checks."""
    fit = model.fit(data, seed=1)
    if not fit.diagnostics.ok:
        sys.exit(f"{model!r} on {data!r}: {fit.diagnostics}")
    return fit


def yes_or_no(answer: bool | None) -> str:
    return "yes" if answer else "no"


def verdict(fit: bm.Fit) -> str:
    return "passed" if fit.diagnostics.ok else "failed"


def fill(page: str, name: str, table: pd.DataFrame) -> None:
    """Rewrites the table between `<!-- NAME -->` and `<!-- end -->` on a page."""
    rows = [list(table.columns), ["---"] * table.shape[1], *table.fillna("").to_numpy().tolist()]
    lines = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    path, pattern = PAGES / f"{page}.md", rf"<!-- {re.escape(name)} -->\n.*?<!-- end -->"
    block = f"<!-- {name} -->\n\n{lines}\n<!-- end -->"
    text, count = re.subn(pattern, lambda _: block, path.read_text("utf-8"), flags=re.DOTALL)
    if count != 1:
        sys.exit(f"{path} has no place for the table {name!r}.")
    path.write_text(text, "utf-8")
