"""Plain data in one versioned file, without pickle.

The file is a NumPy .npz archive. Its member `manifest` holds UTF-8 JSON,
{"format": "femgrass", "version": 1, "content": …}, in which {"array": name} stands for another member and
{"map": {…}} for a dictionary. Sequences come back as tuples.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import PathLike, as_path, replacing
from femgrass.base.memory import require_memory

VERSION = 1


def write_archive(path: PathLike, content: Any) -> None:
    """Store nested mappings and sequences of arrays, numbers, strings and None. The file is replaced atomically."""
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
        if isinstance(value, Mapping):
            return {"map": {key: encode(item) for key, item in value.items()}}
        if isinstance(value, list | tuple):
            return [encode(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value

    manifest = json.dumps({"format": "femgrass", "version": VERSION, "content": encode(content)})
    arrays["manifest"] = np.frombuffer(manifest.encode(), np.uint8)
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_archive(path: PathLike) -> Any:
    """What `write_archive` stored."""
    try:
        with zipfile.ZipFile(as_path(path)) as archive:
            require_memory(sum(member.file_size for member in archive.infolist()), f"reading {path}")
            manifest = json.loads(_member(archive, "manifest").tobytes())
            if manifest["format"] != "femgrass":
                raise KeyError
            if manifest["version"] > VERSION:
                raise InputError(f"{path} has format version {manifest['version']}; it needs a newer femgrass")
            return _decode(archive, manifest["content"])
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError, EOFError, MemoryError, RuntimeError):
        raise InputError(f"{path} is not a femgrass result, or it is damaged") from None


def _member(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(f"{name}.npy") as member:
        return np.lib.format.read_array(member, allow_pickle=False)


def _decode(archive: zipfile.ZipFile, value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_decode(archive, item) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return _member(archive, value["array"])
    return {key: _decode(archive, item) for key, item in dict(value["map"]).items()}
