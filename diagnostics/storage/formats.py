"""The saved format's version, and how older files catch up.

A fit saved by one release must open in every later one. So a new key needs a default that is
right for older fits. Any other change to the keys, or to what they mean, raises `FORMAT` and adds
to `MIGRATIONS`.
"""

from collections.abc import Callable
from typing import Any

from missbma.diagnostics.storage import format_1

FORMAT = 2

MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: format_1.upgrade}
"""By format: a function from a fit's plain values in that format to those of the next."""


def migrate(contents: dict[str, Any], version: int) -> dict[str, Any]:
    """Bring the contents of an earlier format up to `FORMAT`."""
    for step in range(version, FORMAT):
        contents = MIGRATIONS[step](contents)
    return contents
