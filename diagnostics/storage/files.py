"""From a fit's plain values to a file and back, with every failure put in the user's terms."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any
from warnings import warn

from missbma.data.errors import DataError
from missbma.diagnostics.arviz_adapter import Group
from missbma.diagnostics.storage import codec, format_1, formats, netcdf


def save_fit(fit: dict[str, Any], groups: Mapping[str, Group], where: str | PathLike[str]) -> None:
    """Write a fit's plain values, with `groups` for ArviZ to find."""
    path = _as_path(where)
    if not path.parent.is_dir():
        raise DataError(f"there is no folder {str(path.parent)!r}. Create it, or save elsewhere.")
    if path.exists() and not path.is_file():
        raise DataError(f"{str(path)!r} is not a file. Give a file's name, such as 'fit.nc'.")
    encoder = codec.Encoder()
    contents = netcdf.Contents(encoder.encode(fit), encoder.arrays, encoder.notes, formats.FORMAT)
    netcdf.write(path, contents, groups)
    _tell(contents.notes)


def load_fit(where: str | PathLike[str], restore: Callable[[dict[str, Any]], Any]) -> Any:
    """Read a fit's plain values, bring them up to date, and return what `restore` makes of them."""
    path = _as_path(where)
    if not path.is_file():
        raise DataError(f"there is no file {str(path)!r}. Check its name and folder.")
    try:
        contents = netcdf.read(path)
        tree = format_1.without_records(contents.tree) if contents.format == 1 else contents.tree
        fit = restore(formats.migrate(codec.decode(tree, contents.arrays), contents.format))
    except (DataError, PermissionError, BlockingIOError):
        raise
    # Damage can surface as nearly any error of HDF5, JSON, NumPy or pandas.
    except Exception as error:
        raise DataError(
            f"{str(path)!r} is damaged or incomplete ({error}). Copy it again, or save the "
            "fit anew."
        ) from error
    _tell(contents.notes)
    return fit


def _as_path(where: str | PathLike[str]) -> Path:
    if not isinstance(where, str | PathLike):
        raise DataError(f"the path must be a file's name, not of type {type(where).__name__}.")
    return Path(where).expanduser()


def _tell(notes: list[str]) -> None:
    for note in notes:
        warn(note, stacklevel=4)
