"""The groups in a set of data: its populations, its sexes, or both."""

from bayesmort.data import MortalityData
from bayesmort.data.schedule import Schedule
from bayesmort.data.selection import runs
from bayesmort.errors import DataError

GROUP = "group"


def group_schedules(data: MortalityData) -> dict[str, Schedule]:
    """Each group's schedule, named by whichever of population and sex tells the groups apart."""
    if len(data.years) > 1:
        time = data.time_name
        raise DataError(
            f"Groups are compared within one {time}, and the data hold {runs(data.years)}. "
            f"Choose one with data.sel({time}=...)."
        )
    pattern = "{0}" if len(data.sexes) == 1 else "{1}" if len(data.populations) == 1 else "{0}, {1}"
    return {pattern.format(one.population, one.sex): one for one in data.schedules()}
