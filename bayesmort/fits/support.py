"""Whether the data can support a life expectancy, and the caution that stands beside it if not."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.cautions import CAUTION, NOT_HUMAN, is_not_human, joined, rows_not_human
from bayesmort.data.incomplete import incomplete_years
from bayesmort.data.plausibility import lacks_causes
from bayesmort.data.questions import UNDEFINED
from bayesmort.data.schedule import Schedule
from bayesmort.demography.measures import OF_EVERY_TABLE, expectancy_age

# With more of the life table's deaths than this beyond the data, the modal age is barely seen.
WIDE = 0.25
_NEARLY_EXTINCT_AGE = 95
# The usual life table takes an open class from this age as it is.
_USUAL_OPEN_AGE = 80
# A curve that lets more than this share reach an age that no human has is no life table.
NEVER_REACHED, MOST_SURVIVING = 130, 0.01
_OUTLIVED = f"the curve lets people live past {NEVER_REACHED}"
WITHHELD = f"not given, as {_OUTLIVED}"
LACKS_CAUSES = (
    "The death rates stay too low in old age to be those of all causes. They hold for the ages in "
    "the data, but their life table describes no real life."
)
# What depends on all the rest of life, with any label or limit after its name.
_NAMES = "|".join([r"e\d+", r"\d+q\d+", "ex", "Tx", "annuity", "assurance", *OF_EVERY_TABLE])
_WHOLE_LIFE = re.compile(rf"(fitted_)?({_NAMES})(\[.*\]|_[a-z_\d]+)?")


def data_end(schedule: Schedule) -> int:
    """The age at which the open class starts or the data stop."""
    part = schedule.trimmed()
    return int(part.age[-1] + np.nan_to_num(part.width[-1], posinf=0))


def unseen_share(schedule: Schedule) -> float:
    """The share of the life table's deaths at ages that the data do not tell apart.

    Where deaths alone stop early it is unknown, and counts as 1.
    """
    part = schedule.trimmed()
    if data_end(part) >= _NEARLY_EXTINCT_AGE or not part.has_deaths:
        return 0.0
    counts, survivors = part.table_deaths()
    if survivors is None:
        return 1.0
    unseen = counts[-1] if np.isinf(part.width[-1]) else survivors
    return float(unseen / (np.nansum(counts) + survivors))


def caution_for(schedules: Sequence[Schedule]) -> str:
    """A few words on the life expectancy of these schedules; none if the data support it."""
    ends = [
        data_end(one)
        for one in schedules
        if unseen_share(one) > WIDE
        and (np.isfinite(one.trimmed().width[-1]) or data_end(one) < _USUAL_OPEN_AGE)
    ]
    if not ends:
        return ""
    return f"extrapolated from age {min(ends)}" + " in some schedules" * (
        len(ends) < len(schedules)
    )


def doubts_of_a_fit(data: MortalityData) -> list[str]:
    """Of the data as they were selected, which the reader has not seen."""
    incomplete = incomplete_years(data._keys, data._cells, data.time_name)
    return incomplete + [LACKS_CAUSES] * any(map(lacks_causes, data.schedules()))


def not_human_note(caution: str) -> str:
    return (
        f"This is {caution}. The deaths may be incomplete or those of one cause, the exposures "
        "may be wrong, or the model may reach too far beyond its data."
    )


def needs_whole_life(name: object) -> bool:
    return bool(_WHOLE_LIFE.fullmatch(str(name)))


def cautioned(table: pd.DataFrame, caution: str) -> pd.DataFrame:
    """With a column that has the caution beside each life expectancy, and marks any not human."""
    if table.index.name == "measure":
        rows = np.array(table.index.map(needs_whole_life), bool)
        ages = np.array([expectancy_age(str(name)) for name in table.index], float)
        odd = is_not_human(table["mean"].to_numpy(float), ages, is_whole=not caution)
    else:
        rows = np.full(len(table), any(map(needs_whole_life, table)))
        odd = rows_not_human(table, is_whole=not caution)
    texts = np.where(odd, joined(caution, NOT_HUMAN), np.where(rows, caution, ""))
    return table.assign(**{CAUTION: texts}) if (texts != "").any() else table


def flagged(draws: xr.Dataset, caution: str, withheld: xr.DataArray | None = None) -> xr.Dataset:
    """With the caution as an attribute, and NaN in the years or groups that are `withheld`."""
    if not caution:
        return draws
    changed = {name: values for name, values in draws.items() if needs_whole_life(name)}
    if withheld is not None:
        own = {dim: draws[dim] for dim in withheld.dims if dim in draws.coords}
        withheld = withheld.reindex(own, fill_value=False)
        withheld = withheld.any([dim for dim in withheld.dims if dim not in own])
        why = {UNDEFINED: _OUTLIVED} if withheld.any() else {}
        changed = {name: x.where(~withheld).assign_attrs(why) for name, x in changed.items()}
    labelled = {name: values.assign_attrs({CAUTION: caution}) for name, values in changed.items()}
    return draws.assign(labelled).assign_attrs({CAUTION: caution})
