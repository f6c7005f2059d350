from math import inf, isnan

from hypothesis import given, settings
from hypothesis import strategies as st

from bayesmort.data.parsing.ages import parse_age, parse_ages

seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)
ages = st.integers(0, 120)
styles = st.sampled_from(
    [str, str.upper, str.capitalize, " {} ".format, lambda s: s.replace(" ", "\xa0")]
)
RANGES = [
    "{}-{}",
    "{} – {}",
    "{} to {} years",
    "Y{}-{}",
    "From {} to {} years",
    "age_{}-{}",
    "{:02}-{:02}",
]
OPEN = [
    "{}+",
    "{} +",
    "{}+ years",
    "{} and over",
    "{} years or over",
    "Y_GE{}",
    ">={}",
    "≥ {}",
    "{}plus",
]
FIRST = ["<{}", "&lt;{} year", "< {} year", "under {}", "Y_LT{}", "Less than {} years"]


@seeded
@given(ages, st.integers(1, 30), st.sampled_from(RANGES), styles)
def test_ranges_include_both_ends(start, width, form, style):
    assert parse_age(style(form.format(start, start + width - 1))) == (start, width)


@seeded
@given(ages, st.sampled_from(OPEN), styles)
def test_open_classes(start, form, style):
    assert parse_age(style(form.format(start))) == (start, inf)


@seeded
@given(st.integers(1, 30), st.sampled_from(FIRST), styles)
def test_first_classes(end, form, style):
    assert parse_age(style(form.format(end))) == (0, end)


@seeded
@given(ages, st.sampled_from(["{}", "{}.0", "Y{}", "{} years", "Age {}"]), styles)
def test_bare_ages_state_no_width(age, form, style):
    found = parse_age(style(form.format(age)))
    assert found.start == age
    assert isnan(found.width)


@seeded
@given(ages, st.sampled_from(["{} months", "{} days", "-{}", "{}.5", "0-{} weeks", "200-{}"]))
def test_other_units_and_nonsense_are_not_ages(number, form):
    assert parse_age(form.format(number)) is None


@seeded
@given(st.text() | st.text("0123456789-+<>=./ yearJanOct_[),²", max_size=12))
def test_any_text_is_a_valid_class_or_nothing(label):
    for found in parse_ages([label])[0].values():
        assert found.start >= 0
        assert not found.width <= 0


@seeded
@given(
    st.sampled_from([(1, 4), (5, 9)]),
    st.integers(2015, 2035),
    st.sampled_from(
        ["{y}-{a:02}-{b:02}", "{y}-{b:02}-{a:02} 00:00:00", "{a}/{b}/{y}", "{a:02}.{b:02}.{y}"]
    ),
)
def test_dates_are_restored_in_any_locale(group, year, form):
    label = form.format(a=group[0], b=group[1], y=year)
    assert parse_ages([label])[0][label] == (group[0], group[1] - group[0] + 1)
