"""The little of HDF5 that our files use, written with checksums and read with suspicion."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import EllipsisType
from typing import Any
from urllib.parse import unquote

import h5py
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from neqdmft import checks
from neqdmft.errors import InputError
from neqdmft.inputs.components import prefixed
from neqdmft.inputs.text import as_path
from neqdmft.io.atomic import new_file
from neqdmft.io.sheltered import raise_held, sheltered
from neqdmft.version import __version__

FORMAT = "neqdmft"
FORMAT_VERSION = 1
CHUNK_BYTES = 1 << 18

Shape = tuple[int | None, ...]

# Any other filter would make HDF5 look for a plug-in, and run it.
_BUILT_IN_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
_NOT_IN_A_NAME = re.compile(r"[%/\x00]|^[t.]\Z")
_CHECKED_ABOVE = 1e7  # bytes
_FITS_IN_HEADER = 60_000


@contextmanager
def writing(path: str | os.PathLike[str], content: str, *, overwrite: bool) -> Iterator[h5py.File]:
    """Yield a new file with our header; it gets its name only if all goes well."""
    with (
        new_file(path, overwrite=overwrite) as temporary,
        sheltered(temporary) as stream,
        h5py.File(stream, "w", libver=("v110", "v110"), rdcc_nbytes=4 * CHUNK_BYTES) as file,
    ):
        set_attributes(file, {"format": FORMAT, "format_version": FORMAT_VERSION})
        set_attributes(file, {"content": content, "package_version": __version__})
        yield file


@contextmanager
def reading(file: str | os.PathLike[str], content: str) -> Iterator[h5py.File]:
    """Yield one of our files. Whatever goes wrong inside becomes an `InputError`."""
    path = as_path(file)
    if not os.path.exists(path):
        raise InputError(f"the file {path} does not exist")
    if not os.path.isfile(path):
        raise InputError(f"{path} is a folder, pipe or device, not a file")
    with prefixed(str(path)):
        try:
            if not h5py.is_hdf5(path):
                raise InputError(f"this is not an HDF5 file, and so no {content} of neqdmft")
            with h5py.File(path, "r", locking=False) as opened:
                _check_header(opened, content)
                yield opened
        except InputError:
            raise
        except PermissionError:
            raise InputError("there is no permission to read it") from None
        except (OSError, RuntimeError, LookupError, ValueError, TypeError, OverflowError) as error:
            fault = "truncated; copy it again" if "truncated" in str(error) else "damaged"
            raise InputError(f"the file is {fault} ({error!s:.200})") from None


def _check_header(file: h5py.File, content: str) -> None:
    if "format" not in file.attrs or attribute(file, "format", str) != FORMAT:
        raise InputError("this HDF5 file was not written by neqdmft")
    version = attribute(file, "format_version", int)
    if version > FORMAT_VERSION:
        raise InputError(
            f"its format version is {version}, and neqdmft {__version__} reads only up to "
            f"{FORMAT_VERSION}; upgrade neqdmft"
        )
    checks.integer("the format version", version, low=1)
    require_known(file, "content", content)


def require_known(node: h5py.HLObject, name: str, known: str) -> None:
    """Refuse a variant, such as a kind of storage, that only a later release could have written."""
    if (found := attribute(node, name, str)) != known:
        raise InputError(
            f"the {name} of {node.name} is {found!r:.60}, and neqdmft {__version__} reads only "
            f"{known!r} here; upgrade neqdmft"
        )


def set_attributes(node: h5py.HLObject, values: Mapping[str, str | float]) -> None:
    """Write numbers and short texts."""
    for name, value in values.items():
        node.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value


def attribute(node: h5py.HLObject, name: str, kind: type[str | int | float]) -> Any:
    """Return an attribute that holds one text, integer or real number."""
    if name in node.attrs:
        stored = node.attrs.get_id(name)
        kinds = {str: "S", int: "iu", float: "iuf"}[kind]
        is_text = kind is str and h5py.check_string_dtype(stored.dtype) is not None
        if stored.shape == () and (is_text or stored.dtype.kind in kinds):
            value = node.attrs[name]
            return value.decode(errors="replace") if isinstance(value, bytes) else kind(value)
    raise InputError(f"the attribute {name} of {node.name} is missing or of the wrong type")


def new_group(parent: h5py.Group, name: str) -> h5py.Group:
    """Return a new group that keeps its members in order."""
    return parent.create_group(name, track_order=True)


def new_dataset(
    parent: h5py.Group, name: str, shape: tuple[int, ...], dtype: DTypeLike
) -> h5py.Dataset:
    """Return a new dataset, in even chunks of rows that each have a checksum."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not shape and size <= _FITS_IN_HEADER:  # which has a checksum of its own
        compact = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        compact.set_layout(h5py.h5d.COMPACT)
        compact.set_obj_track_times(False)
        kind, space = h5py.h5t.py_create(np.dtype(dtype)), h5py.h5s.create(h5py.h5s.SCALAR)
        parent[name] = h5py.Dataset(h5py.h5d.create(parent.id, None, kind, space, dcpl=compact))
        return parent[name]
    if not shape or size == 0:
        return parent.create_dataset(name, shape, dtype)
    chunks = (math.ceil(shape[0] / math.ceil(size / CHUNK_BYTES)), *shape[1:])
    return parent.create_dataset(name, shape, dtype, chunks=chunks, fletcher32=True)


def write_array(parent: h5py.Group, name: str, values: ArrayLike) -> None:
    """Write an array or one number."""
    array = np.asarray(values)
    written = new_dataset(parent, name, array.shape, array.dtype)
    if array.size:
        write_rows(written, ..., array)


def write_rows(target: h5py.Dataset, rows: slice | EllipsisType, values: ArrayLike) -> None:
    """Write a part of a dataset. A full disk or Ctrl-C is raised here."""
    try:
        target[rows] = values
    finally:
        raise_held()


def write_json(parent: h5py.Group, name: str, value: object) -> None:
    """Write plain data as one string."""
    write_array(parent, name, np.bytes_(json.dumps(value).encode()))


def escaped(name: str) -> str:
    """Return a user's name as that of a member. It is never ``t``, which the times have."""
    return _NOT_IN_A_NAME.sub(lambda match: f"%{ord(match[0]):02X}", name)


def members(parent: h5py.Group) -> dict[str, str]:
    """Return the member that has each name given to `escaped`, in the order of writing."""
    return {unquote(key): key for key in parent if key != "t"}


def group(parent: h5py.Group, name: str) -> h5py.Group:
    """Return a group that lies in this very file."""
    return _member(parent, name, h5py.Group)


def dataset(parent: h5py.Group, name: str, kinds: str, shape: Shape | None = None) -> h5py.Dataset:
    """Return a dataset that is safe to read, of one of NumPy's `kinds`; None is any length."""
    found = _member(parent, name, h5py.Dataset)
    layout = found.id.get_create_plist()
    if layout.get_layout() == h5py.h5d.VIRTUAL or layout.get_external_count():
        raise InputError(f"{found.name} refers to other files, which are never followed")
    if any(layout.get_filter(i)[0] not in _BUILT_IN_FILTERS for i in range(layout.get_nfilters())):
        raise InputError(f"{found.name} needs a plug-in; repack the file with gzip or no filter")
    if found.shape is None or found.dtype.kind not in kinds:
        raise InputError(f"{found.name} holds the wrong type of values, {found.dtype}")
    if shape is not None and (
        len(shape) != found.ndim
        or any(n not in (None, m) for n, m in zip(shape, found.shape, strict=True))
    ):
        raise InputError(f"{found.name} has the shape {found.shape}, not {shape}")
    if found.chunks:
        _require_memory(found, found.chunks)
        chunks = math.prod(-(-n // m) for n, m in zip(found.shape, found.chunks, strict=True))
        written = found.id.get_num_chunks() == chunks
    else:
        written = found.id.get_storage_size() == found.nbytes <= found.file.id.get_filesize()
    if not written:  # HDF5 would make up zeros
        raise InputError(f"{found.name} was not written in full")
    return found


def read_array(
    parent: h5py.Group, name: str, kinds: str = "f", shape: Shape | None = None
) -> NDArray[Any]:
    """Return all of a `dataset`."""
    found = dataset(parent, name, kinds, shape)
    _require_memory(found, found.shape)
    return np.asarray(found[()])


def read_json(parent: h5py.Group, name: str, kind: type[list[Any] | dict[str, Any]]) -> Any:
    """Return the list or table that `write_json` wrote."""
    value = json.loads(read_array(parent, name, "S", ()).item())
    if not isinstance(value, kind):
        raise InputError(f"{name} in {parent.name} must hold a JSON {kind.__name__}")
    return value


def _member(parent: h5py.Group, name: str, kind: type) -> Any:
    link = parent.get(name, getlink=True)
    where = f"{parent.name.rstrip('/')}/{name}"
    if link is None:
        raise InputError(f"{where} is missing")
    if not isinstance(link, h5py.HardLink):
        raise InputError(f"{where} is a soft or external link, which is never followed")
    if not isinstance(found := parent[name], kind):
        raise InputError(f"{where} must be a {kind.__name__.lower()}")
    return found


def _require_memory(found: h5py.Dataset, shape: tuple[int, ...]) -> None:
    size = math.prod(map(float, shape)) * found.dtype.itemsize
    if size > _CHECKED_ABOVE:
        checks.fits_in_memory(found.name, size, "read parts of it with h5py")
