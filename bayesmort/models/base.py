"""What all models share: they are immutable values that can be written down as plain data."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesmort.priors import Prior

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.results.fit import Fit


@dataclasses.dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A recipe for a PyMC model. Its dataclass fields are its whole specification."""

    name: ClassVar[str]

    @abstractmethod
    def build(self, data: MortalityData) -> Any:
        """The model of these data as an ordinary `pm.Model`."""

    @abstractmethod
    def fit(self, data: MortalityData) -> Fit:
        """Estimates the model."""

    @abstractmethod
    def _fit_class(self) -> type[Fit]:
        """The class that a saved fit of this model is opened as."""


def specification(value: Any) -> Any:
    """A model, or one of its settings, as data that JSON can hold."""
    if isinstance(value, Model):
        fields = dataclasses.fields(value)
        settings = {field.name: specification(getattr(value, field.name)) for field in fields}
        return {"model": value.name, "settings": settings}
    if isinstance(value, Prior):
        return {"prior": value.distribution, "arguments": value.arguments}
    if isinstance(value, Mapping):
        return {"items": {key: specification(item) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return [specification(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_specification(value: Any, model_class: Callable[[str], type[Model]]) -> Any:
    """The inverse of `specification`, with model classes looked up by name."""
    if isinstance(value, list):
        return tuple(from_specification(item, model_class) for item in value)
    if not isinstance(value, dict):
        return value
    if "prior" in value:
        return Prior(value["prior"], **value["arguments"])
    entries = value["items"] if "items" in value else value["settings"]
    entries = {key: from_specification(item, model_class) for key, item in entries.items()}
    return entries if "items" in value else model_class(value["model"])(**entries)
