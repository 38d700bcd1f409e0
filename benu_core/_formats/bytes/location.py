"""Where bytes come from: files, folders, object stores and standard input."""

from __future__ import annotations

import contextlib
import io
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa

from benu_core._checkpoints import checkpoint
from benu_core._errors import InputError, StoreError
from benu_core._formats.bytes.compression import OpenedFile, decompressed
from benu_core._formats.bytes.folders import data_files

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_OPEN_FILES = "/proc/self/fd"


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def open_location(location: str | os.PathLike[str]) -> tuple[Any, str]:
    """The pyarrow file system that holds a path or URL, and the path within it."""
    from pyarrow import fs

    text = os.fspath(location)
    if not is_url(text):
        return fs.LocalFileSystem(), os.path.abspath(os.path.expanduser(text))
    scheme, path = text.split("://", 1)
    scheme = scheme.lower()
    if scheme == "file":
        return fs.LocalFileSystem(), os.path.abspath(path)
    if "@" in path.split("/")[0] or re.match(r"[^/]*:.*@", path):
        raise InputError(f"a {scheme}:// URL must not hold a login: set it in the environment")
    if scheme == "gs":
        return fs.GcsFileSystem(), path.rstrip("/")
    if scheme not in ("s3", "s3a"):
        raise InputError(f"cannot open {scheme}:// URLs: use a local path, s3:// or gs://")
    setting = os.environ.get
    endpoint = setting("AWS_ENDPOINT_URL_S3") or setting("AWS_ENDPOINT_URL")
    region = setting("AWS_REGION") or setting("AWS_DEFAULT_REGION")
    if not region and not endpoint:
        try:
            region = fs.resolve_s3_region(path.split("/")[0])
        except (OSError, pa.ArrowInvalid) as error:
            raise StoreError(
                f"cannot find the region of {text}: set AWS_REGION ({error})"
            ) from None
    store = fs.S3FileSystem(region=region or "us-east-1", endpoint_override=endpoint)
    return store, path.rstrip("/")


@dataclass(frozen=True)
class File:
    """One input that can be opened any number of times."""

    path: str
    name: str
    """The name as the user gave it, for messages."""
    partitions: tuple[tuple[str, str | None], ...] = ()
    """The columns and values of the `column=value` folders that hold it."""

    def open_raw(self) -> IO[bytes]:
        if not is_url(self.path):
            return open(self.path, "rb")
        system, path = open_location(self.path)
        stream: IO[bytes] = system.open_input_file(path)
        return stream

    @contextlib.contextmanager
    def open(self) -> Iterator[OpenedFile]:
        """The decompressed bytes. Failures to read or unpack them become BENU's errors."""
        with self.failing_clearly(), self.open_raw() as raw, decompressed(raw, self.name) as opened:
            yield opened

    @contextlib.contextmanager
    def failing_clearly(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise InputError(f"{self.name}: no such file or folder") from None
        except (PermissionError, NotADirectoryError, IsADirectoryError) as error:
            raise InputError(f"{self.name}: {error.strerror}") from None
        except OSError as error:
            raise StoreError(f"cannot read {self.name}: {error}") from None


@contextlib.contextmanager
def files_at(source: str | os.PathLike[str]) -> Iterator[list[File]]:
    """The file at a location, or a folder's data files in name order.

    Detection reads the start of a file twice, so a pipe is first copied to a temporary file.
    """
    text = os.fspath(source)
    if is_url(text):
        yield _remote_files(text)
        return
    path = os.path.expanduser(text)
    if text != "-" and os.path.isfile(path):
        yield [File(os.path.abspath(path), text)]
    elif text != "-" and os.path.isdir(path):
        found = [
            os.path.relpath(os.path.join(folder, name), path)
            for folder, _, names in os.walk(path, onerror=_refuse_folder, followlinks=True)
            for name in names
        ]
        yield _folder_files(os.path.abspath(path), text, found)
    elif text == "-" or os.path.exists(path):
        with contextlib.ExitStack() as stack:
            yield [File(_copied(text, stack), "standard input" if text == "-" else text)]
    else:
        raise InputError(f"{text}: no such file or folder")


def _copied(pipe: str, stack: contextlib.ExitStack) -> str:
    """The path of a copy. Where Linux can open it by its number, a kill cannot leave it behind."""
    numbered = sys.platform == "linux" and os.path.isdir(_OPEN_FILES)
    make = tempfile.TemporaryFile if numbered else tempfile.NamedTemporaryFile
    try:
        copy = stack.enter_context(make(buffering=0, prefix="benu-input-"))
        with _open_pipe(pipe) as source, open(copy.fileno(), "wb", closefd=False) as out:
            while data := source.read(1 << 20):
                checkpoint()
                out.write(data)
    except OSError as error:
        raise StoreError(
            f"cannot copy {pipe} to a temporary file in {tempfile.gettempdir()}, which TMPDIR "
            f"sets: {error}"
        ) from None
    return f"{_OPEN_FILES}/{copy.fileno()}" if numbered else copy.name


def _refuse_folder(error: OSError) -> None:
    raise InputError(f"{error.filename}: {error.strerror}")


def _open_pipe(text: str) -> contextlib.AbstractContextManager[IO[bytes]]:
    if text != "-":
        return open(text, "rb")
    binary = getattr(sys.stdin, "buffer", None)
    return contextlib.nullcontext(binary or io.BytesIO(sys.stdin.read().encode()))


def _remote_files(url: str) -> list[File]:
    from pyarrow import fs

    system, path = open_location(url)
    try:
        kind = system.get_file_info(path).type
        if kind == fs.FileType.NotFound:
            raise InputError(f"{url}: no such file or folder")
        if kind == fs.FileType.File:
            return [File(url, url)]
        entries = system.get_file_info(fs.FileSelector(path, recursive=True))
    except pa.ArrowInvalid as error:
        raise InputError(f"{url}: {error}") from None
    except OSError as error:
        raise StoreError(f"cannot read {url}: {error}") from None
    found = [entry.path[len(path) :].lstrip("/") for entry in entries if entry.is_file]
    return _folder_files(url, url, found)


def table_files(location: str, found: list[str]) -> list[str]:
    """Of the paths of all the files in a folder, hidden ones too, those that hold its rows."""
    root = location.rstrip("/")

    def read(path: str) -> bytes:
        with File(os.path.expanduser(f"{root}/{path}"), f"{root}/{path}").open() as opened:
            return opened.stream.read()

    return data_files(location, found, read)


def _folder_files(root: str, name: str, found: list[str]) -> list[File]:
    paths = [
        path
        for path in table_files(root, found)
        if not path.rpartition("/")[2].lower().startswith(("readme", "meta."))
    ]
    if not paths:
        raise InputError(f"{name}: the folder holds no data files")
    root, name = root.rstrip("/"), name.rstrip("/")
    return [File(f"{root}/{path}", f"{name}/{path}", _partitions(path)) for path in paths]


def _partitions(path: str) -> tuple[tuple[str, str | None], ...]:
    pairs = (folder.split("=", 1) for folder in path.split("/")[:-1] if "=" in folder)
    return tuple(
        (unquote(key), None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value))
        for key, value in pairs
    )
