"""One small case of every kind of model. A line in `KINDS` enrols a model in the contract."""

from dataclasses import dataclass
from pathlib import Path

from contract.own_models import Seasoned
from schedule_forms import as_persons, thinned

import bayesmort as bm

OWN = f"{Path(__file__).with_name('own_models.py')}:Seasoned"


@dataclass(frozen=True)
class Kind:
    """`command` names the model on the command line. A batch of `data` has `parts` fits."""

    model: bm.Model
    data: bm.MortalityData
    command: str
    parts: int = 1


_DANES = bm.example("denmark")
_OLD = _DANES.sel(age=slice(60, None))
_YEAR, _YEARS = _OLD.sel(sex="male", year=2010), _OLD.sel(sex="male", year=slice(2005, 2010))
_COUNTRIES = bm.example("simulated-countries")
_PANEL = _COUNTRIES.sel(
    population=list(_COUNTRIES.populations[:5]), year=list(_COUNTRIES.years[:2]), age=slice(80, 87)
)
_ORDER = list(_COUNTRIES.populations[2::-1])

KINDS = {
    "law": Kind(bm.Makeham(), _YEAR, "makeham"),
    "multinomial law": Kind(
        bm.Mixture(likelihood="multinomial", overdispersion=True),
        _DANES.sel(sex="male", year=2010),
        "mixture --likelihood multinomial --overdispersion",
    ),
    "binomial law": Kind(bm.Gompertz(), bm.read(as_persons(thinned(_YEAR, 0.2))), "gompertz"),
    "yearly law": Kind(bm.Gompertz(), _YEARS.sel(year=[2009, 2010]), "gompertz", parts=2),
    "flexible": Kind(
        bm.Flexible(bm.Mixture()), _DANES.sel(sex="male", year=2010), "mixture --flexible"
    ),
    "yearly flexible": Kind(bm.Flexible(), _YEARS.sel(year=[2009, 2010]), "flexible", parts=2),
    "random walk": Kind(bm.TimeSmoothed(bm.Gompertz()), _YEARS, "gompertz --trend random-walk"),
    "polynomial": Kind(
        bm.TimeSmoothed(bm.Gompertz(), trend="polynomial"), _YEARS, "gompertz --trend polynomial"
    ),
    "flexible walk": Kind(
        bm.TimeSmoothed(bm.Flexible(bm.Gompertz())),
        _YEARS.sel(age=slice(85, None)),
        "gompertz --flexible --trend random-walk",
    ),
    "pooled": Kind(
        bm.Pooled(bm.Gompertz()), _OLD.sel(sex=["female", "male"], year=2010), "gompertz --pooled"
    ),
    "ordered and flexible": Kind(
        bm.Pooled(bm.Flexible(bm.Gompertz()), order=_ORDER),
        _COUNTRIES.sel(population=_ORDER, year=_COUNTRIES.years[0], age=slice(60, 90)),
        f"gompertz --flexible --order '{','.join(_ORDER)}'",
    ),
    "latent": Kind(bm.Latent(), _PANEL, "latent"),
    "linear difference": Kind(bm.LinearDifference(), _YEARS, "linear-difference"),
    "lee-carter": Kind(bm.LeeCarter(), _YEARS.sel(age=slice(75, None)).close_at(80), "lee-carter"),
    "additive": Kind(
        bm.Additive("age + year + population*age"),
        _COUNTRIES.sel(population=_ORDER, year=slice(2006, 2010), age=slice(80, 87)),
        "additive --formula 'age + year + population*age'",
    ),
    "own": Kind(Seasoned(), _YEAR, OWN),
}
