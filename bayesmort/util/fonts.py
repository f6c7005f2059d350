"""Fonts for labels in scripts that Matplotlib's own font lacks, such as Chinese."""

from contextlib import suppress
from functools import cache
from typing import Any

from bayesmort.errors import warn_of_data

# These have a box for every character.
_PLACEHOLDERS = ("Last Resort", "LastResort", ".LastResort")
_PLAIN_WEIGHTS = (400, 500)


def drawable(text: str) -> str:
    """The text, with the code of each character that no installed font has.

    A font that is needed goes to the end of Matplotlib's `font.family`, so it draws only what would
    otherwise be a box. It has to stay there, because a figure makes some of its texts much later.
    """
    if text.isascii():
        return text
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties, findfont

    lacking = {character for character in text if character.isprintable()}
    for family in rcParams["font.family"]:
        lacking -= _characters(findfont(FontProperties(family=[family])))
    while lacking and (found := _font_with(frozenset(lacking))):
        rcParams["font.family"] = [*rcParams["font.family"], found[0]]
        lacking -= found[1]
    if lacking:
        _note_missing_font()
    return "".join(f"<{ord(one):X}>" if one in lacking else one for one in text)


def update_fonts(ax: Any) -> None:
    """Gives the fonts that `drawable` has added to the texts that these axes made before."""
    from matplotlib import rcParams
    from matplotlib.text import Text

    families = rcParams["font.family"]
    for text in ax.findobj(Text) if len(families) > 1 else ():
        own = text.get_fontfamily()
        if own == families[: len(own)]:
            text.set_fontfamily(families)


@cache
def _font_with(characters: frozenset[str]) -> tuple[str, frozenset[str]] | None:
    """The family that has the most of these characters, and those that it has."""
    best: tuple[str, frozenset[str]] | None = None
    for family, path in _installed():
        own = characters & _characters(path)
        if own == characters:
            return family, own
        if len(own) > (len(best[1]) if best else 0):
            best = family, own
    return best


def _installed() -> list[tuple[str, str]]:
    """Each plain font's family and file. Those that match the figures' sans serif come first."""
    from matplotlib.font_manager import fontManager

    fonts = {
        font.name: font.fname
        for font in fontManager.ttflist
        if font.style == "normal"
        and font.weight in _PLAIN_WEIGHTS
        and not font.name.startswith(_PLACEHOLDERS)
    }
    return sorted(fonts.items(), key=lambda font: ("Sans" not in font[0], font[0]))


@cache
def _characters(path: str) -> frozenset[str]:
    from matplotlib.font_manager import get_font

    with suppress(OSError, RuntimeError):  # A font that has been removed, or cannot be scaled.
        return frozenset(map(chr, get_font(path).get_charmap()))
    return frozenset()


@cache
def _note_missing_font() -> None:
    """Once, however many labels and figures there are."""
    warn_of_data(
        "No font that Matplotlib knows has all the characters of the labels, so figures show their "
        "codes, as <5317>. Install a font that has them, such as Noto Sans CJK, and delete the "
        "folder matplotlib.get_cachedir(). Tables are not affected."
    )
