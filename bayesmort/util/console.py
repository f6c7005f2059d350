"""Text for a console whose encoding lacks some characters, as redirected output on Windows does."""

import codecs
import io
import re
import sys
import unicodedata

_HANDLER = "bayesmort.spell"
_SIGNS = {"−": "-", "–": "-", "·": "*", "×": "x", "√": "sqrt", "≤": "<=", "≥": ">=", "±": "+-"}


def _spelled(character: str) -> str:
    """A sign or a Greek letter as formulas spell it in ASCII, and any other as its code."""
    name = unicodedata.name(character, "")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
        letter = greek[2].replace("LAMDA", "LAMBDA")
        return letter.lower() if greek[1] == "SMALL" else letter.capitalize()
    if name.startswith(("SUBSCRIPT", "SUPERSCRIPT")) and character.isdigit():
        return "^" * name.startswith("SUPER") + str(unicodedata.digit(character))
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(_HANDLER, _spell)


def for_console(text: str) -> str:
    """The text as `print` can write it. Under UTF-8 nothing changes."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


def spell_all_output() -> None:
    """For a command, which owns its standard streams."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)
