"""Sample names, and users' text on its way into other formats."""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from outprop.errors import OutpropError

_FORMULA = re.compile(r"\s*[=+@-](?!$|[0-9.,]+([eE][+-]?[0-9]+)?$)")
_NUMBER = re.compile(r"[+-]?[0-9]{1,15}([.,][0-9]{1,20})?")
_THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_UNPRINTABLE = re.compile("[\0-\x1f\x7f\ud800-\udfff]")


def sample_name(path: Path) -> str:
    """Returns a file's stem, less .gz."""
    return one_line((path.with_suffix("") if path.suffix.lower() in (".gz", ".bgz") else path).stem)


def check_name(name: str) -> str:
    if not name.strip() or _UNPRINTABLE.search(name):
        raise OutpropError(f"expected a sample name of printable characters, found {name!r}")
    return name


def moment(text: str) -> tuple[bool, float] | None:
    """Returns whether a time is a date, and its place in order.

    None unless it is that or a number.
    """
    if _THOUSANDS_OR_DECIMALS.fullmatch(text):
        return None
    if _NUMBER.fullmatch(text):
        return False, float(text.replace(",", "."))
    with suppress(ValueError):
        return True, (
            datetime.fromisoformat(text.replace("/", "-")).replace(tzinfo=None) - datetime.min
        ).total_seconds()
    return None


def without_folders(message: str) -> str:
    """Returns a message with only the name of each file."""
    return re.sub(r"^[^:]*/(?=[^/:]+[:,] )|(?<![\w.])(\.{0,2}/)([^\s/]+/)*", "", message)


def one_line(text: str) -> str:
    """Returns the text with all that would end a line or a column escaped."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def as_spreadsheet_text(text: str) -> str:
    """Returns the text with an apostrophe in front if a spreadsheet would run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_spreadsheet_text(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text
