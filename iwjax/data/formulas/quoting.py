"""A formula's text in a form that Python's parser reads as it was meant, and back."""

import keyword
import re
import unicodedata

_SPECIAL = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`([^`]+)`|(\w+)|\^""")
_STAND_IN = re.compile(r"_quoted((?:_[0-9a-f]{1,5})+)_end")


def to_python(formula: str) -> str:
    """With an identifier for each name in backticks, and `**` for `^`.

    To Python `^` binds more loosely than `+`, so it must go before anything is parsed.
    """

    def replace(match: re.Match[str]) -> str:
        if (name := match[1] or match[2]) is None:
            return "**" if match[0] == "^" else match[0]
        if unicodedata.is_normalized("NFKC", name):  # Python would respell others, such as m²
            if match[2]:
                return name
            if name.isidentifier() and not keyword.iskeyword(name):
                return f" {name} "
        return f" _quoted{''.join(f'_{ord(letter):x}' for letter in name)}_end "

    return _SPECIAL.sub(replace, formula)


def restored(text: str, quote: str = "`") -> str:
    """With the names that `to_python` replaced."""

    def replace(match: re.Match[str]) -> str:
        return quote + "".join(chr(int(code, 16)) for code in match[1].split("_")[1:]) + quote

    return _STAND_IN.sub(replace, text)


def abridged(text: str, most: int = 600) -> str:
    """For a message: without its middle, if it is longer than `most` characters."""
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 2 :]}"
