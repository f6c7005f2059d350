"""A model in words, for reports."""

from dataclasses import dataclass

from bayesmort.core.priors import Prior


@dataclass(frozen=True)
class Description:
    """A model's name, a sentence on it, and the name, meaning and prior of each parameter."""

    name: str
    summary: str
    priors: tuple[tuple[str, str, Prior], ...] = ()
    # The first age that the model is meant for; None if it is no law, and chooses its own ages.
    first_age: int | None = None

    def around(self, inner: "Description") -> "Description":
        """Of a model that is built around another."""
        summary = f"{inner.summary} {self.summary}".strip()
        return Description(inner.name, summary, inner.priors + self.priors, inner.first_age)


def first_line(kind: type) -> str:
    """Of a class's own docstring. That of a base class would describe something else."""
    text = (kind.__doc__ or "").strip()
    generated = text.startswith(f"{kind.__name__}(")  # By `dataclass`.
    return "" if generated or not text else text.splitlines()[0]
