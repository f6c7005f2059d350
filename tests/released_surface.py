"""The public names, arguments and flags. Run this file at a release to record them."""

import inspect
import json
import pkgutil
import re
import sys
from pathlib import Path

import typer

import bayesmort as bm
from bayesmort.cli.app import app


def arguments_of(function):
    """Each as [name, kind, default]. A default that is not a plain value is only marked."""
    found = []
    for one in inspect.signature(function).parameters.values():
        plain = one.default is None or isinstance(one.default, str | int | float)
        default = "required" if one.default is one.empty else repr(one.default) if plain else "..."
        found.append([one.name, one.kind.name, default])
    return found


def members_of(owner):
    names = {name for name in dir(owner) if not name.startswith("_")}
    if inspect.ismodule(owner):
        own = (n for n in names if getattr(getattr(owner, n), "__module__", "") == owner.__name__)
        return sorted(getattr(owner, "__all__", own))
    return sorted(names | {n for n in getattr(owner, "__dataclass_fields__", ()) if n[0] != "_"})


def flags_of():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(
            flag
            for one in command.params
            for flag in one.opts + one.secondary_opts
            if flag[0] == "-"
        )
        for name, command in commands.items()
    }


def surface(paths):
    found = {}
    for path in paths:
        owner = pkgutil.resolve_name(path)
        is_own = not inspect.isclass(owner) or not issubclass(owner, Exception)
        found[path] = arguments_of(owner) if callable(owner) and is_own else None
        for name in members_of(owner) if is_own and not inspect.isfunction(owner) else ():
            member = getattr(owner, name, None)
            if not any(
                hasattr(base, name)
                for base in getattr(owner, "__mro__", ())
                if base.__module__.startswith("pandas")
            ):
                found[f"{path}.{name}"] = (
                    arguments_of(member) if inspect.isfunction(member) else None
                )
    return found


if __name__ == "__main__":
    files = [*Path("docs").rglob("*.md"), *Path("docs").rglob("*.rst")]
    pages = " ".join(page.read_text("utf-8") for page in files)
    paths = set(re.findall(r"(?::: |`)(bayesmort(?:\.\w+)+)", pages))
    paths |= {f"bayesmort.{name}" for name in bm.__all__ if callable(getattr(bm, name))}
    entries = surface(sorted(paths)) | {"flags": flags_of()}
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    Path(sys.argv[1]).write_text("{\n" + lines + "\n}\n")
