"""What a column's heading says about it."""

import re
from dataclasses import dataclass

from bayesmort.data.parsing.labels import SEXES, Year, fold, parse_sex, parse_year

# Without case, spaces or punctuation. Of two label columns with one role, the earlier name wins.
_NAMES = {
    "age": "age agegroup agegrp ageclass ageband ageinterval agerange agegroups ages ageyears "
    "ageinyears agestart agegrpstart agefrom startage exactage agex agelabel agename "
    "agegroupname x alter altersgruppe leeftijd edad idade eta alder",
    "width": "width agewidth agegrpspan agespan",
    "sex": "sex gender sexname sexe sexo sesso geschlecht geslacht kon",
    "year": "year calendaryear yr years time timeperiod period yearofdeath "
    "jahr jaar annee ano anno ar",
    "cohort": "cohort birthcohort birthyear yearofbirth",
    "population": "popname populationname country countryname location locationname geo region "
    "area state province county district municipality city village place countryorarea "
    "regionsubregioncountryorarea entity countrycode cntry iso3 land pays pais",
    "indicator": "indicator measure variable statistic indicde",
    "deaths": "deaths death d ndeaths numdeaths numberofdeaths noofdeaths deathcount deathcounts "
    "observeddeaths registereddeaths dxt dth dths deces sterbefalle todesfalle gestorbene "
    "defunciones obitos decessi doda",
    "exposure": "exposure exposures e expo expos ext exposuretorisk exposedtorisk centralexposure "
    "personyears personyearsatrisk py pyrs pyears",
    "mid_year": "population pop midyearpopulation midyearpop meanpopulation averagepopulation "
    "populationsize popsize nx nnx bevolkerung bevolking poblacion",
    "january_population": "januarypopulation populationjanuary populationon1january "
    "population1january population1jan popjan popjan1 jan1population",
    "at_risk": "atrisk personsatrisk numberatrisk natrisk initialexposure",
    "mx": "mx nmx mxn deathrate deathrates centraldeathrate centralmortalityrate asdr "
    "agespecificdeathrate",
    "log_mx": "logmx lnmx logrates lograte logdeathrate logdeathrates",
    "qx": "qx nqx q qxn probabilityofdying probabilityofdeath deathprobability "
    "deathprobabilities probabilitiesofdying probdeath",
    "lx": "lx nlx lxn survivors numberofsurvivors numbersurviving",
    "dx": "dx ndx dxn",
    "ax": "ax nax axn",
    "Lx": "pylived",
    "Tx": "tx totpylived",
    "ex": "ex lifeexpectancy expectationoflife lifexp",
    "value": "value values obsvalue rate rates mortality mortalityrate count number",
}
_ROLES = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}
_PER = re.compile(r"(?:per|/|\bx)[ _]?(1[0,. ]*0|100k|thousand)(?!\d)")
_THOUSANDS = re.compile(r"\b(in )?thousands\b|\b1?,?000s\b")
_SYMBOL = re.compile(r"^(n?[mqldLTeaM]x) -|\b([mqldLTea]) ?\(x(?:, ?n)?\)|\((n?[mqldLTeaM]x)\)")


@dataclass
class Heading:
    """One column. A value column may stand for one sex or year: 'deaths_male', 'Female', '2019'."""

    text: str
    role: str | None = None
    symbol: str = ""  # the name that gave the role, in its own case: Lx is not lx
    rank: int = 0
    sex: str | None = None
    year: Year | None = None
    scale: float = 1.0


def parse_heading(text: str) -> Heading:
    """The role, sex, year and scale that a heading states."""
    heading = Heading(text)
    text = text[:200]
    if year := parse_year(text):
        return Heading(text, "value", year=year)
    if sex := parse_sex(text):
        return Heading(text, "value", sex=sex)
    if per := _PER.search(fold(text)):
        digits = re.sub(r"\D", "", per[1].replace("k", "000").replace("thousand", "1000"))
        heading.scale = 1 / int(digits)
    elif _THOUSANDS.search(fold(text)):
        heading.scale = 1000.0
    if symbol := _SYMBOL.search(text):
        heading.symbol = symbol[1] or symbol[3] or f"{symbol[2]}x"
        words = [heading.symbol.lower()]
    else:
        heading.symbol = re.sub(r"[\W_]", "", text)
        spaced = fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text))
        words = re.findall(r"[a-z]+|\d+", _THOUSANDS.sub("", _PER.sub("", spaced)))
    if "".join(words) not in _ROLES:
        words = _without_qualifiers(heading, words)
    heading.role, heading.rank = _ROLES.get("".join(words), (None, 0))
    if not words and (heading.sex or heading.year):
        heading.role = "value"
    if heading.role == "deaths" and heading.scale < 1:
        heading.role = "value"  # 'deaths per 1,000' may be rates or probabilities
    return heading


def _without_qualifiers(heading: Heading, words: list[str]) -> list[str]:
    """Take a sex, a year and anything in brackets out of a heading's words."""
    bracketed = re.findall(r"[a-z]+|\d+", " ".join(re.findall(r"[(\[].*", fold(heading.text))))
    rest = []
    for word in words:
        if word in SEXES and heading.sex is None and (len(word) > 1 or word in "mf"):
            heading.sex = SEXES[word]
        elif (year := parse_year(word)) and word not in bracketed:
            heading.year = year
        elif word != "sexes":
            rest.append(word)
    while bracketed and rest and "".join(rest) not in _ROLES and rest[-1] in bracketed:
        rest.pop()
    if symbol := re.search(r"(?<![A-Za-z])n?[DELdel]x(?![a-z])", heading.text):
        heading.symbol = symbol[0]
    return rest


def quantity_mentioned(title: str) -> str | None:
    """The one quantity that a title, a sheet's name or a file's name mentions."""
    text = re.sub(r"[\W_]+", " ", title.lower())
    phrases = {
        "log_mx": r"(log|ln) (mx|(death )?rates?)",
        "mx": r"c?n?mx|death rates?",
        "qx": r"n?qx|probabilit(y|ies) of (dying|death)|death probabilit(y|ies)",
        "ex": r"life expectancy",
        "january_population": r"population (size|on 1 january)",
        "exposure": r"c?exposures?( to risk)?",
        "deaths": r"deaths",
        "value": r"rates?|per|population",
    }
    found = []
    for quantity, phrase in phrases.items():
        text, hits = re.subn(rf"\b({phrase})\b", "", text)
        found += [quantity] * bool(hits)
    return found[0] if len(found) == 1 and found != ["value"] else None
