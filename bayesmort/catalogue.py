"""Every model by its name on the command line. A line here enrols a law in the shared tests."""

from collections.abc import Mapping
from types import MappingProxyType

from bayesmort.laws.gompertz import Gompertz
from bayesmort.laws.heligman_pollard import HeligmanPollard
from bayesmort.laws.kannisto import Kannisto
from bayesmort.laws.kostaki import Kostaki
from bayesmort.laws.makeham import Makeham
from bayesmort.laws.mixture import Mixture
from bayesmort.laws.perks import Perks
from bayesmort.laws.sbn_hn import SbnHn
from bayesmort.laws.siler import Siler
from bayesmort.laws.weibull import Weibull
from bayesmort.models.base import Model
from bayesmort.models.latent import Latent
from bayesmort.models.law import Law
from bayesmort.models.linear_difference import LinearDifference
from bayesmort.models.pooled import Pooled
from bayesmort.models.trend import TimeSmoothed


def _by_name(*models: type[Model]) -> Mapping[str, type[Model]]:
    return MappingProxyType({model.name: model for model in models})


MODELS = _by_name(
    Mixture,
    SbnHn,
    Siler,
    HeligmanPollard,
    Kostaki,
    Gompertz,
    Makeham,
    Perks,
    Kannisto,
    Weibull,
    Latent,
    LinearDifference,
)
# Models that are built around a law, and so have no command-line name of their own.
WRAPPERS = _by_name(TimeSmoothed, Pooled)
LAWS = {name: model for name, model in MODELS.items() if issubclass(model, Law)}
