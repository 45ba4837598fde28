"""The one error that users are meant to see."""

from collections.abc import Iterable
from itertools import islice


class OutpropError(ValueError):
    """Bad input or settings. The message names the place, what was expected and what was found."""


def listing(names: Iterable[object], most: int = 5) -> str:
    """Returns the first few names, joined for a message."""
    shown = [str(name) for name in islice(names, most + 1)]
    return ", ".join([*shown[:most], "..."] if len(shown) > most else shown) or "none"
