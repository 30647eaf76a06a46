"""What the fits of all schemes have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from typing import Any, ClassVar, Self

import pandas as pd

from missbma.data.errors import DataError
from missbma.diagnostics.arviz_adapter import Group, to_idata
from missbma.diagnostics.report import Report
from missbma.diagnostics.storage.designs import without_unused_columns
from missbma.diagnostics.storage.files import save_fit
from missbma.diagnostics.storage.layout import Layout


@dataclass(frozen=True, repr=False, eq=False)
class Fit(ABC):
    """The immutable result of fitting a model.

    Declare a subclass with ``@dataclass(frozen=True, repr=False, eq=False)``, so that it keeps
    this display and never compares its arrays.
    """

    _kind: ClassVar[str]
    """Its name in a saved file."""
    _layout: ClassVar[Layout | None] = None
    """The keys under which its fields are saved. None suits fields that are all plain values."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The main result, as a new table."""

    @abstractmethod
    def _report(self) -> Report:
        """What to display."""

    @abstractmethod
    def _groups(self) -> dict[str, Group]:
        """The contents of `idata`, by group."""

    @cached_property
    def idata(self) -> Any:
        """Read-only draws: an ``InferenceData`` under ArviZ 0.x, a ``DataTree`` from 1.0.

        ArviZ 1 refuses a figure of more than 40 panels, so give its `plot_trace` the
        `var_names` to draw, or raise ``az.rcParams["plot.max_subplots"]``.
        """
        return to_idata(self._groups())

    def save(self, path: str | PathLike[str], unused_columns: bool = True) -> None:
        """Write the fit to a netCDF file, which `missbma.load` reads back and ArviZ opens.

        Parameters
        ----------
        path
            A file already there is replaced only once the new one is complete.
        unused_columns
            Whether to keep the table's columns that the fit did not use, such as names.
        """
        if not isinstance(unused_columns, bool):
            raise DataError(f"unused_columns must be True or False, not {unused_columns!r}.")
        if "_kind" not in vars(type(self)):
            raise DataError(
                f"a {type(self).__name__} cannot be saved, since a file holds no code. Save its "
                "draws with `fit.idata.to_netcdf(path)`."
            )
        contents = {"kind": self._kind} | self._contents()
        if not unused_columns:
            contents = without_unused_columns(contents, self._columns_beyond_design())
        save_fit(contents, self._groups(), path)

    def _contents(self) -> dict[str, Any]:
        """What to save, as plain values: dicts, lists, tuples, scalars, arrays and tables."""
        if self._layout:
            return self._layout.flatten(self)
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def _restore(cls, contents: dict[str, Any], **unsaved: Any) -> Self:
        """Undo `_contents`, given the fields that a file does not hold."""
        layout = cls._layout or Layout(dict, " ".join(field.name for field in fields(cls)))
        return cls(**layout.restore(contents), **unsaved)

    def _columns_beyond_design(self) -> tuple[str, ...]:
        """The table's columns that the fit reads, besides those of its design."""
        return ()

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()
