"""Between our objects and the dicts of plain values that a file holds."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from missbma.data.errors import DataError

Entry = TypeVar("Entry")


class Layout:
    """The keys under which one type is saved. They are the format, whatever the class becomes.

    Parameters
    ----------
    build
        Makes the object from its attributes, given by name.
    plain
        The keys, between spaces, of plain attributes that have the same name.
    **others
        By key: a plain attribute's name, the layout of the attribute named like the key, or a
        name and a layout.
    """

    def __init__(
        self, build: Callable[..., Any], plain: str, **others: "str | Layout | tuple[str, Layout]"
    ) -> None:
        self.build = build
        self.parts: dict[str, tuple[str, Layout | None]] = {k: (k, None) for k in plain.split()}
        for key, part in others.items():
            named = (key, part) if isinstance(part, Layout) else part
            self.parts[key] = (named, None) if isinstance(named, str) else named

    def including(self, **more: "str | tuple[str, Layout]") -> "Layout":
        """The layout of a subclass that has more attributes."""
        layout = Layout(self.build, "", **more)
        layout.parts = self.parts | layout.parts
        return layout

    def flatten(self, value: Any) -> Any:
        """An object as a dict, or a tuple of objects as a tuple of dicts."""
        if value is None:
            return None
        if type(value) is tuple:
            return tuple(map(self.flatten, value))
        return {
            key: layout.flatten(getattr(value, name)) if layout else getattr(value, name)
            for key, (name, layout) in self.parts.items()
        }

    def restore(self, saved: Any) -> Any:
        """Undo `flatten`. A key that an older file lacks is left to the default of `build`."""
        if saved is None:
            return None
        if type(saved) is tuple:
            return tuple(map(self.restore, saved))
        attributes = {}
        for key, value in saved.items():
            name, layout = known(self.parts, key)
            attributes[name] = layout.restore(value) if layout else value
        return self.build(**attributes)


def known(table: Mapping[str, Entry], name: str) -> Entry:
    """Look a name up. The checksum has held, so an unknown one is a later release's addition."""
    if name not in table:
        raise DataError(
            f"the file holds {name!r}, which this missbma does not know. If a newer one saved it, "
            "upgrade with `pip install --upgrade missbma`."
        )
    return table[name]
