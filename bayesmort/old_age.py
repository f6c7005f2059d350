"""Descriptive tools for old-age mortality, after Ishii (2014).

Each takes mortality data, any fit or forecast, or death rates as a DataArray with an `age` axis.
The result keeps their other axes, such as sex, chain and draw. Data and fits stand for the rates of
their `life_table()`, without its open last class. Ages must be single years.
"""

from bayesmort.analysis.old_age import (
    age_increase,
    extend_logistic,
    greville,
    improvement_rate,
    modal_age,
)

__all__ = ["age_increase", "extend_logistic", "greville", "improvement_rate", "modal_age"]
