"""Labels in a script that Matplotlib's own font lacks."""

import io
import warnings

import matplotlib as mpl
import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.font_manager import fontManager

import bayesmort as bm
from bayesmort.util import fonts

LABELS = ("北京", "上海")


@pytest.fixture(autouse=True)
def only_matplotlibs_fonts(monkeypatch):
    own = [font for font in fontManager.ttflist if font.fname.startswith(mpl.get_data_path())]
    monkeypatch.setattr(fontManager, "ttflist", own)
    fonts._font_with.cache_clear()
    fonts._note_missing_font.cache_clear()
    with mpl.rc_context():
        yield
    fonts._font_with.cache_clear()


def install_a_font(path):
    """With an empty glyph for each character of the labels."""
    names = {ord(one): f"uni{ord(one):X}" for one in "".join(LABELS)}
    glyphs = [".notdef", *names.values()]
    font = FontBuilder(1000)
    font.setupGlyphOrder(glyphs)
    font.setupCharacterMap(names)
    font.setupGlyf({name: TTGlyphPen(None).glyph() for name in glyphs})
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Four Characters", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    fontManager.addfont(path)


def drawn(men):
    """A label in a title, both in a legend, and all the warnings."""
    data = bm.read(pd.concat(men.to_frame().assign(population=label) for label in LABELS))
    with warnings.catch_warnings(record=True, action="always") as caught:
        alone = data.sel(population=LABELS[0]).plot()[0]
        both = data.plot()[1]
        for ax in (alone, both):
            ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    legend = " ".join(text.get_text() for text in both.get_legend().get_texts())
    return alone.get_title("left"), legend, [str(one.message) for one in caught]


def test_an_installed_font_is_used(danish_men, tmp_path):
    install_a_font(tmp_path / "font.ttf")
    title, legend, messages = drawn(danish_men)
    assert LABELS[0] in title and all(label in legend for label in LABELS)
    assert not messages


def test_without_a_font_there_is_one_note_and_the_labels_stay_distinct(danish_men):
    _, legend, messages = drawn(danish_men)
    assert "<5317><4EAC>" in legend and "<4E0A><6D77>" in legend
    assert len(messages) == 1 and "Install a font" in messages[0]
