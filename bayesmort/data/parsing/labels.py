"""Labels of sex and year."""

import html
import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

import pandas as pd

_SEX_WORDS = {
    "female": "f w k female females fem woman women girls fmle femme femmes frauen weiblich "
    "vrouwen mujer mujeres mulheres feminino femmine donne kvinnor kvinder kvinner",
    # H and V are left out: beside them M is mujer in Spanish but man in Dutch.
    "male": "m male males man men boys mle homme hommes manner mannlich mannen hombre hombres "
    "homens masculino maschi uomini mænd menn",
    "total": "t b total totals both bothsexes btsx all allsexes persons allpersons people "
    "combined sexescombined bothsexescombined unisex ensemble insgesamt totaal",
}
SEXES = {word: sex for sex, words in _SEX_WORDS.items() for word in words.split()}
_TOTAL = re.compile(
    r"((grand|sub) ?)?totals?\b.*|tot|sum|all|all (ages?|age groups|years)|overall|_t|ageall|"
    r"insgesamt|gesamt|summe|zusammen|totaal|totale|totalt|ensemble|i alt"
)
_UNKNOWN = re.compile(
    r"(age )?(unk|unknown|ns|not (stated|specified|reported|known)|unspecified|u)"
)
_CONTROL_CODES = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x1b\x7f]")
_EXPONENT = re.compile(r"\d([.,]\d+)?[eE]\+0?[0-3]")  # how NumPy saves ages and years


class Year(NamedTuple):
    """A year or a period. `border` is -1 for '1914-' (the old territory) and 1 for '1914+'."""

    first: int
    span: int = 1
    border: int = 0


def label_text(value: Any) -> str:
    """A label of any type as trimmed text."""
    if not isinstance(value, str) and pd.isna(value) is True:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = " ".join(_CONTROL_CODES.sub("", str(value)).split())
    if _EXPONENT.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))
    return unicodedata.normalize("NFC", text)


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Lower case, without accents, with plain dashes and without a spreadsheet's text guards."""
    text = unicodedata.normalize("NFKD", html.unescape(text[:200]))
    text = "".join(c for c in text if not unicodedata.combining(c)).lower()
    return " ".join(re.sub("[‐-―−]", "-", text).lstrip("'=").strip('"').split())


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(fold(label).strip(":")))


def is_unknown(label: str) -> bool:
    return bool(_UNKNOWN.fullmatch(fold(label)))


def parse_sex(label: str) -> str | None:
    """'female', 'male' or 'total' from a word or a letter; None for anything else."""
    return SEXES.get(re.sub(r"[\W_]", "", fold(label)).removeprefix("sex"))


def sex_mentioned(text: str) -> str | None:
    """The one sex that a title names, if it names just one."""
    named = set(re.findall(r"\b(males?|females?|men|women|both sexes)\b", text.lower()))
    sexes = {parse_sex(word) for word in named}
    return sexes.pop() if len(sexes) == 1 else None


def parse_year(label: str) -> Year | None:
    """2019, 2019.0, X2019, 1914+, 2018-2020, 2018/20, '2023 (provisional)' or 2019-01-01."""
    text = re.sub(r"\s*(\(.*\)|\[.*\]|\*+)$", "", fold(label))
    text = re.sub(r"^([12])[,.' ’](\d{3})(?!\d)", r"\1\2", text)
    if match := re.fullmatch(r"(?:x|y|yr|year)?[ _]?([12]\d{3})(?:[.,]0+)?([+-])?", text):
        return Year(int(match[1]), border={"+": 1, "-": -1, None: 0}[match[2]])
    if match := re.fullmatch(r"([12]\d{3})-(?:01-01|07-01|06-30|12-31)(?:[ t]00:00:00)?", text):
        return Year(int(match[1]))
    if match := re.fullmatch(r"([12]\d{3}) ?(?:-|/|to) ?(\d{4}|\d{2})", text):
        first, last = int(match[1]), int(match[2])
        span = 1 + (last - first if last > 99 else (last - first) % 100)
        # 2019-03 is a month, not a period of 85 years.
        return Year(first, span) if 0 < span <= (150 if last > 99 else 10) else None
    return None
