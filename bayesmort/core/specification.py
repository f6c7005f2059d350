"""Models as immutable values that can be written down as plain data."""

import json
from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any, ClassVar

import numpy as np

from bayesmort.core.priors import Prior


class Specified:
    """Something that is wholly given by its name and its settings."""

    name: ClassVar[str]

    def _settings(self) -> dict[str, object]:
        """The dataclass fields, and any attributes that a plain class has set."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _defaults(self) -> dict[str, object]:
        """Of the settings that have one."""
        arguments = signature(type(self)).parameters.items()
        return {
            name: entry.default for name, entry in arguments if entry.default is not entry.empty
        }

    def _specification(self) -> dict[str, Any]:
        settings = {name: specification(item) for name, item in self._settings().items()}
        return {"model": self.name, "settings": settings}


def specification(value: object) -> Any:
    """A model, or one of its settings, as data that JSON can hold."""
    if isinstance(value, Specified):
        return value._specification()
    if isinstance(value, Prior):
        return {"prior": value.distribution, "arguments": value.arguments}
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {"items": {key: specification(item) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return [specification(item) for item in value]
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    # A table or a function in a user's model: enough to tell it from another, not to rebuild it.
    import cloudpickle
    import joblib

    return {"digest": joblib.hash(cloudpickle.dumps(value) if callable(value) else value)}


def from_specification(value: Any, model_class: Callable[[str], Callable[..., Specified]]) -> Any:
    """The inverse of `specification`, with model classes looked up by name.

    A setting that a model has gained since keeps its default.
    """
    if isinstance(value, list):
        return tuple(from_specification(item, model_class) for item in value)
    if not isinstance(value, dict):
        return value
    if "prior" in value:
        return Prior(value["prior"], **value["arguments"])
    entries = value["items"] if "items" in value else value["settings"]
    entries = {key: from_specification(item, model_class) for key, item in entries.items()}
    return entries if "items" in value else model_class(value["model"])(**entries)


def is_specified_by(value: object, earlier: Any) -> bool:
    """Whether an earlier release would have written `value` as `earlier`.

    It knew nothing of the settings that were added since, so those must be at their defaults.
    """
    if isinstance(value, Specified) and isinstance(earlier, dict) and "settings" in earlier:
        now, then = value._settings(), earlier["settings"]
        defaults = value._defaults()
        return (
            earlier.get("model") == value.name
            and set(then) <= set(now)
            and all(is_specified_by(now[name], written) for name, written in then.items())
            and all(
                name in defaults and specification(now[name]) == specification(defaults[name])
                for name in set(now) - set(then)
            )
        )
    return bool(json.loads(json.dumps(specification(value))) == earlier)
