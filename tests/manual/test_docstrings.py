"""Each docstring of the manual's API names its arguments, and has an example that works."""

import doctest
import inspect
import pkgutil
import re
from pathlib import Path

import pytest
from released_surface import members_of

import bayesmort as bm

PAGES = sorted((Path(__file__).parents[2] / "docs/api").glob("*.rst"))
# A built-in law's formula only fills in what `HazardLaw` or `DensityLaw` describes.
FORMULAS = ("hazard", "density", "odds")


def documented():
    """Each class or function, with the methods whose examples go on from its own."""
    text = "".join(page.read_text("utf-8") for page in PAGES)
    for kind, path, options in re.findall(r"auto(class|function|module):: ([\w.]+)\S*\n(.*)", text):
        found = pkgutil.resolve_name(path)
        if kind == "module":
            members = (getattr(found, name) for name in members_of(found))
            yield from ([one] for one in members if inspect.isfunction(one))
        else:
            own = vars(found) if kind == "class" else ()
            names = dir(found) if "inherited" in options else own
            if "members:" in options and "inherited" not in options:
                names = re.findall(r"\w+", options.partition("members:")[2])
            skipped = FORMULAS if found in bm.MODELS.values() else ()
            members = (getattr(found, n) for n in names if n[0] != "_" and n not in skipped)
            yield [found, *(m for m in members if inspect.isfunction(m) or inspect.ismethod(m))]


def is_called(one):
    """Users do not make results, so the fields of those are no arguments."""
    made = one.__name__ in bm.__all__ and one not in (bm.Fit, bm.MortalityData)
    return made or not inspect.isclass(one)


every_entry = pytest.mark.parametrize("entry", list(documented()), ids=lambda e: e[0].__name__)


def test_the_api_has_every_public_name():
    listed = " ".join(page.read_text("utf-8") for page in PAGES)
    names = set(bm.__all__) - {"__version__", "MODELS"}
    assert not [name for name in names if not re.search(rf"\.{name}\b", listed)]


@every_entry
def test_the_arguments_are_named(entry):
    for one in filter(is_called, entry):
        heads = re.findall(r"^    ([\w, ]+): ", inspect.cleandoc(one.__doc__), re.M)
        named = {"self", *(name for head in heads for name in head.split(", "))}
        assert set(inspect.signature(one).parameters) <= named, one.__qualname__


@every_entry
def test_the_examples_give_what_they_show(entry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shared = {"bm": bm, "__name__": "example"}
    for one in entry:
        test = doctest.DocTestParser().get_doctest(one.__doc__, shared, one.__qualname__, None, 0)
        result = doctest.DocTestRunner().run(test, clear_globs=False)
        assert result.attempted and not result.failed, one.__qualname__
        shared = test.globs if one is entry[0] else shared


def test_the_readme_prints_what_it_shows(capsys):
    text = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
    code, output = (
        re.search(rf"```{kind}\n(.*?)```", text, re.S)[1] for kind in ("python", "text")
    )
    exec(code, {})
    assert capsys.readouterr().out == output
