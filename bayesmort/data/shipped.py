"""The example data that come with the package."""

from importlib import resources
from typing import Any

from bayesmort.data.mortality_data import MortalityData
from bayesmort.data.reading import read
from bayesmort.errors import unknown_choice

CREDITS = {
    "denmark": "Source: Statistics Denmark, by way of the table M.dk in the R package Epi.",
    "usa": "Source: Human Mortality Database (MPIDR, UC Berkeley, INED), mortality.org, "
    "CC BY 4.0, by way of the Python package lifetables.",
    "simulated-countries": "Simulated, not real data.",
}


def example(name: str, **options: Any) -> MortalityData:
    """Data that come with the package.

    Args:
        name: "denmark" has deaths and exposures by sex, 1974-2012, at the ages 0-99+. "usa" has
            life tables by sex, 1933-2022, at the ages 0-110+. "simulated-countries" has simulated
            deaths and exposures for several populations.
        options: Those of `read`, such as `total_deaths` for "usa".

    Example:
        >>> len(bm.example("denmark").years)
        39
    """
    if name not in CREDITS:
        raise unknown_choice("example", name, CREDITS)
    with resources.as_file(
        resources.files("bayesmort.data") / "examples" / f"{name}.csv.gz"
    ) as path:
        data = read(path, **options)
    return MortalityData(data._keys, data._cells, data.time_name, (CREDITS[name], *data.notes))
