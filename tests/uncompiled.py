"""For a graph that is evaluated a few times, neither compiling nor rewriting it pays."""

from pytensor.compile import Mode

UNCOMPILED = Mode("py", None)
