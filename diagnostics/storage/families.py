"""A family is code, so a file holds only its name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from missbma.data.errors import DataError


@dataclass(frozen=True)
class AbsentFamily:
    """Stands in for a user's family in a loaded fit, and explains itself when it is needed."""

    name: str

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        raise DataError(
            f"this needs the fit's own family, {self.name}, and a saved file holds no code. "
            f"Load it with load(path, family={self.name}(...))."
        )


def describe(family: object) -> dict[str, Any]:
    """A family as it is saved."""
    if isinstance(family, AbsentFamily):
        return {"name": family.name, "built_in": False}
    kind = type(family)
    return {"name": kind.__name__, "built_in": kind.__module__.startswith("missbma.")}


def restore(saved: dict[str, Any], built_in: Mapping[str, object], supplied: object | None) -> Any:
    """The family that a file names: the one supplied, one of ours, or a stand-in."""
    name = saved["name"]
    if supplied is None:
        return built_in[name] if saved["built_in"] else AbsentFamily(name)
    if describe(supplied) != saved:
        way_out = "Leave `family` out" if saved["built_in"] else "Pass the one it was fitted with"
        raise DataError(
            f"the fit was made with the family {name}, not this {type(supplied).__name__}. "
            f"{way_out}."
        )
    return supplied
