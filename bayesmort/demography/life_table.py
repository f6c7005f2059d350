"""Life tables on arrays whose last axis is age, by the Human Mortality Database's rules."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesmort.demography.columns import accumulated
from bayesmort.errors import unknown_choice

type Floats = NDArray[np.float64]

RADIX = 100_000.0
# A table by single years of age ends with an open class from this age.
OPEN_AGE = 110
COLUMNS = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")

# a0 is piecewise linear in m0: (upper end of m0, intercept, slope).
type _Rule = dict[str, tuple[tuple[float, float, float], ...]]
A0_RULES: dict[str, _Rule] = {
    "andreev-kingkade": {
        "female": ((0.01724, 0.14903, -2.05527), (0.06891, 0.04667, 3.88089), (np.inf, 0.31411, 0)),
        "male": ((0.0230, 0.14929, -1.99545), (0.08307, 0.02832, 3.26021), (np.inf, 0.29915, 0)),
    },
    "coale-demeny": {
        "female": ((0.107, 0.053, 2.800), (np.inf, 0.350, 0)),
        "male": ((0.107, 0.045, 2.684), (np.inf, 0.330, 0)),
    },
}
# Coale and Demeny's rule for ages 1-4, also in m0.
_CHILD_RULE: _Rule = {
    "female": ((0.107, 1.522, -1.518), (np.inf, 1.361, 0)),
    "male": ((0.107, 1.651, -2.816), (np.inf, 1.352, 0)),
}
# Boys' usual share of infant deaths, for both sexes together when the real share is unknown.
_BOYS_SHARE = 0.56
# Rates rise by about 10% a year at adult ages; a steeper slope between neighbours is noise.
_STEEPEST_SLOPE = 0.2


def life_table_from_rates(
    mx: ArrayLike,
    age: ArrayLike,
    width: ArrayLike,
    sex: str = "total",
    *,
    ax: ArrayLike | None = None,
    a0: str = "andreev-kingkade",
) -> dict[str, Floats]:
    """The columns mx, qx, ax, lx, dx, Lx, Tx and ex, with 100,000 alive at the first age.

    `width` is infinite for an open last class. If any outlive a closed one, Tx and ex are NaN.
    `ax` replaces the default rules wherever it is not NaN.
    """
    rates, width = np.array(mx, dtype=float, order="F"), np.asarray(width, dtype=float)
    is_open = np.isinf(width)
    span = np.where(is_open, 1.0, width)
    lived = years_lived_by_the_dying(rates, age, width, sex, ax=ax, a0=a0)
    with np.errstate(divide="ignore", invalid="ignore"):
        lost = span - lived
        qx = np.minimum(span * rates / (1 + lost * rates), 1.0)
        qx[..., is_open] = 1.0
        lx = np.full_like(rates, RADIX)
        lx[..., 1:] *= accumulated(np.multiply, 1 - qx[..., :-1])
        person_years = span - lost * qx
        person_years[..., is_open] = lived[..., is_open]
        person_years *= lx
        nobody = lx == 0
        np.copyto(person_years, 0.0, where=nobody)
        remaining = accumulated(np.add, person_years, backwards=True)
        if not is_open[-1]:
            has_died_out = lx[..., -1:] * (1 - qx[..., -1:]) < 1e-9 * RADIX
            remaining = np.where(has_died_out, remaining, np.nan)
        ex = remaining / lx
        np.copyto(ex, lived, where=nobody)
    columns = (rates, qx, lived, lx, lx * qx, person_years, remaining, ex)
    return dict(zip(COLUMNS, columns, strict=True))


def years_lived_by_the_dying(
    mx: Floats,
    age: ArrayLike,
    width: Floats,
    sex: str,
    *,
    ax: ArrayLike | None = None,
    a0: str = "andreev-kingkade",
) -> Floats:
    """a(x): the mean time spent in each class by those who die in it."""
    age = np.asarray(age)
    is_open = np.isinf(width)
    span = np.where(is_open, 1.0, width)
    if (span > 1).any():
        # Greville's n/2 - n²(m - k)/12, in a form that stays inside the class at any rate.
        lived = _under_constant_rate(mx - _log_slope(mx, age, width), span)
        lived[..., span <= 1] = 0.5
    else:
        lived = np.full_like(mx, 0.5, float)
    if age[0] == 0 and width[0] == 1:
        lived[..., 0] = infant_ax(mx[..., 0], sex, a0)
        if len(age) > 1 and width[1] == 4:
            lived[..., 1] = _by_sex(_CHILD_RULE, mx[..., 0], sex)
    elif age[0] == 0 and 1 < width[0] < np.inf:
        # About four fifths of the deaths of a class that starts at birth are infants'.
        lived[..., 0] = 0.8 * 0.2 + 0.2 * (1 + 0.4 * (width[0] - 1))
    impossible = lived * mx >= 1  # would give q >= 1
    if impossible.any():
        lived = np.where(impossible, _under_constant_rate(mx, span), lived)
    if ax is not None:
        given = np.asarray(ax, dtype=float)
        lived = np.where(given * mx <= 1 + 1e-9, given, lived)
    np.copyto(lived, np.nan, where=np.isnan(mx))
    with np.errstate(divide="ignore", over="ignore"):
        lived[..., is_open] = 1 / mx[..., is_open]
    return lived


def infant_ax(m0: ArrayLike, sex: str, rule: str = "andreev-kingkade") -> Floats:
    """a(0) from the infant death rate."""
    if rule not in A0_RULES:
        raise unknown_choice("rule for a0", rule, A0_RULES)
    return _by_sex(A0_RULES[rule], np.asarray(m0, dtype=float), sex)


def rates_from_probabilities(
    qx: ArrayLike,
    age: ArrayLike,
    width: ArrayLike,
    sex: str = "total",
    *,
    ax: ArrayLike | None = None,
    a0: str = "andreev-kingkade",
) -> tuple[Floats, Floats]:
    """The (mx, ax) that give `qx` back exactly. An open class's q says nothing: it gets NaN."""
    width = np.asarray(width, dtype=float)
    span = np.where(np.isinf(width), np.nan, width)
    qx = np.asarray(qx, dtype=float)
    given = np.full(qx.shape, np.nan) if ax is None else np.asarray(ax, dtype=float)
    lived = np.where(np.isnan(given), span / 2, given)
    for _ in range(30):  # a(x) depends weakly on m(x), so this settles in a few rounds
        rates = qx / (span - (span - lived) * qx)
        previous = lived
        lived = years_lived_by_the_dying(rates, age, width, sex, a0=a0)
        lived = np.where(np.isnan(given), np.where(qx == 1, previous, lived), given)
        if not (np.abs(lived - previous) > 1e-9).any():
            break
    return qx / (span - (span - lived) * qx), lived


def abridge(table: dict[str, Floats], age: ArrayLike, starts: ArrayLike) -> dict[str, Floats]:
    """Merge a life table's classes into groups that begin at `starts`, keeping l(x) and e(x)."""
    age = np.asarray(age)
    first = np.searchsorted(age, starts)
    dx = np.add.reduceat(table["dx"], first, axis=-1)
    person_years = np.add.reduceat(table["Lx"], first, axis=-1)
    group_start = np.repeat(age[first], np.diff(first, append=len(age)))
    lived = np.add.reduceat(table["dx"] * (age - group_start + table["ax"]), first, axis=-1)
    kept = {name: table[name][..., first] for name in COLUMNS}
    with np.errstate(divide="ignore", invalid="ignore"):
        middle = np.add.reduceat(table["ax"], first, axis=-1)
        return kept | {
            "mx": np.where(person_years == 0, kept["mx"], dx / person_years),
            "qx": np.where(kept["lx"] == 0, 1.0, np.minimum(dx / kept["lx"], 1.0)),
            "ax": np.where(dx == 0, middle, lived / dx),
            "dx": dx,
            "Lx": person_years,
        }


def _by_sex(rule: _Rule, m0: Floats, sex: str) -> Floats:
    if sex == "total":
        boys, girls = _by_sex(rule, m0, "male"), _by_sex(rule, m0, "female")
        return _BOYS_SHARE * boys + (1 - _BOYS_SHARE) * girls
    if sex not in rule:
        raise unknown_choice("sex", sex, (*rule, "total"))
    ends, intercept, slope = np.array(rule[sex]).T
    piece = np.searchsorted(ends[:-1], m0, side="right")
    return intercept[piece] + slope[piece] * np.minimum(m0, 1.0)


def _under_constant_rate(rate: Floats, span: Floats) -> Floats:
    hazard = rate * span
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        share = 1 / hazard - 1 / np.expm1(hazard)
    if (is_small := np.abs(hazard) < 1e-4).any():
        np.copyto(share, 0.5 - hazard / 12, where=is_small)
    return span * share


def _log_slope(mx: Floats, age: NDArray, width: Floats) -> Floats:
    """The slope of log m(x) in age, between the nearest known, closed classes past infancy."""
    is_known = ~np.isnan(mx).all(axis=tuple(range(mx.ndim - 1)))
    usable = np.flatnonzero(np.isfinite(width) & (age > 0) & is_known)
    if len(usable) < 2:
        return np.zeros_like(mx, float)
    position = np.arange(len(age))
    below = usable.take(np.searchsorted(usable, position) - 1, mode="clip")
    above = usable.take(np.searchsorted(usable, position, side="right"), mode="clip")
    middle = age + width / 2
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        slope = np.log(mx.T[above] / mx.T[below]).T / (middle[above] - middle[below])
    np.copyto(slope, 0.0, where=~np.isfinite(slope))
    return np.clip(slope, -_STEEPEST_SLOPE, _STEEPEST_SLOPE, out=slope)
