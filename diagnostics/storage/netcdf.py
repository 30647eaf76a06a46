"""The file: ArviZ's groups, and beside them a group `missbma` with all that `load` needs.

That group has three variables of bytes. `header` is JSON, and says where each array is: in a
stretch of `arrays`, or in a variable of ArviZ's groups. `checksum` covers the header and every
array. The attribute `format` is the version. So reading needs neither ArviZ nor xarray.
"""

import io
import json
import re
from collections.abc import Iterable, Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from missbma.data.errors import DataError
from missbma.diagnostics.arviz_adapter import Group, to_dataset
from missbma.diagnostics.storage import formats
from missbma.diagnostics.storage.atomic import replacing
from missbma.diagnostics.storage.codec import bytes_of, digest

_GROUP = "missbma"


class Contents(NamedTuple):
    """A fit's tree, its arrays by digest, the notes from saving it, and its format."""

    tree: Any
    arrays: Mapping[str, memoryview]
    notes: list[str]
    format: int


def write(path: Path, contents: Contents, groups: Mapping[str, Group]) -> None:
    """Write a file whole, or leave what was there."""
    import h5netcdf
    import xarray as xr

    datasets = {name: _legal(to_dataset(group)) for name, group in groups.items()}
    shown = {
        digest(bytes_of(variable.to_numpy())): f"{group}/{name}"
        for group, dataset in datasets.items()
        for name, variable in dataset.items()
        if variable.dtype.kind in "fiu" and variable.dtype.isnative
    }
    places = {key: shown.get(key, len(content)) for key, content in contents.arrays.items()}
    header = json.dumps({"tree": contents.tree, "places": places, "notes": contents.notes}).encode()
    parts = {
        "header": header,
        # The final byte keeps the variable from being empty.
        "arrays": b"".join([*(v for k, v in contents.arrays.items() if k not in shown), b"\0"]),
        "checksum": _checksum(contents.format, header, contents.arrays.values()),
    }
    datasets[_GROUP] = xr.Dataset(
        {name: (f"{name}_byte", np.frombuffer(part, np.uint8)) for name, part in parts.items()},
        attrs={"format": contents.format},
    )
    # HDF5 crashes Python when a write fails, as on a full disk, so it only ever writes to memory.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        for group, dataset in datasets.items():
            encoding = {name: _encoding(variable) for name, variable in dataset.variables.items()}
            store = xr.backends.H5NetCDFStore(file.create_group(group), mode="w")
            dataset.dump_to_store(store, encoding=encoding)
    with replacing(path) as draft:
        draft.write_bytes(image.getbuffer())


def _encoding(variable: Any) -> dict[str, Any]:
    """Compress what is large and not floats, since draws hardly shrink."""
    if variable.dtype.kind == "f":
        return {"_FillValue": None}
    large = variable.dtype.kind in "iu" and variable.nbytes > 4096
    return {"zlib": True, "complevel": 1} if large else {}


def _legal(dataset: Any) -> Any:
    """Adapt names and labels to netCDF. A loaded fit rebuilds its `idata` with the originals."""
    renamed: dict[str, str] = {}
    for name in dataset.variables:
        if (legal := re.sub(r"[/\0\ud800-\udfff]|^\.?$", "_", name)) != name:
            while legal in dataset.variables or legal in renamed.values():
                legal += "_"
            renamed[name] = legal
    texts = {
        dim: np.array([re.sub(r"[\0\ud800-\udfff]", "\ufffd", str(v)) for v in labels.values], str)
        for dim, labels in dataset.coords.items()
        if labels.dtype.kind not in "fiu"
    }
    dataset = dataset.assign_coords(texts).rename(renamed)
    return dataset.assign_attrs(renamed=json.dumps(renamed)) if renamed else dataset


def _checksum(version: int, header: bytes, arrays: Iterable[memoryview]) -> bytes:
    total = sha256(b"%d " % version + header)
    for content in arrays:
        total.update(content)
    return total.digest()


def read(path: Path) -> Contents:
    """Read a file, and check that it is a whole fit in a format that this release knows."""
    import h5py

    if not h5py.is_hdf5(path):
        what = "is not netCDF, so it is no saved fit" if path.stat().st_size else "is empty"
        raise DataError(
            f"{str(path)!r} {what}. `load` reads what `fit.save` wrote; for a table use "
            "`read_table`."
        )
    with h5py.File(path, "r") as file:
        if _GROUP not in file:
            raise DataError(
                f"{str(path)!r} is netCDF or HDF5, but `fit.save` did not write it. If ArviZ did, "
                "open it with `arviz.from_netcdf`."
            )
        own = file[_GROUP]
        version = int(own.attrs["format"].item())
        if version > formats.FORMAT:
            raise DataError(
                f"{str(path)!r} has format {version}, from a newer missbma: this one reads formats "
                f"up to {formats.FORMAT}. Upgrade with `pip install --upgrade missbma`."
            )
        header, packed, checksum = (_bytes(own[part]) for part in ("header", "arrays", "checksum"))
        described, arrays, start = json.loads(bytes(header)), {}, 0
        for key, place in described["places"].items():
            if isinstance(place, str):
                arrays[key] = _bytes(file[place])
            else:
                arrays[key], start = packed[start : start + place], start + place
    if _checksum(version, bytes(header), arrays.values()) != checksum:
        raise ValueError("its checksum does not match")
    return Contents(described["tree"], arrays, described["notes"], version)


def _bytes(variable: Any) -> memoryview:
    if variable.dtype.kind not in "fiu" or variable.external or variable.is_virtual:
        raise ValueError(f"{variable.name} is not an array of numbers within the file")
    return bytes_of(variable[...])
