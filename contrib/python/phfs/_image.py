"""An open image, as a mapping and as a tree."""

from __future__ import annotations

import errno
import io
import os
import stat
import time
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from typing import TYPE_CHECKING, Any, BinaryIO, Literal, TypeVar, cast, overload

from . import _native
from ._errors import BelowFileError, MissingFileError
from ._file import File
from ._names import AnyPath, from_root, join, label_of, lasting_name

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_Default = TypeVar("_Default")
_BILLION = 1_000_000_000
_PATHS_IN_A_BATCH = 4096


def _stat_result(attributes: _native.Attributes) -> os.stat_result:
    mode, ino, links, uid, gid, length, blocks, major, minor, atime, mtime, ctime = attributes
    others: dict[str, float] = {"st_blocks": blocks, "st_blksize": 4096, "st_rdev": os.makedev(major, minor)}
    for field, (seconds, nanoseconds) in ("st_atime", atime), ("st_mtime", mtime), ("st_ctime", ctime):
        others[field] = seconds + nanoseconds * 1e-9
        others[field + "_ns"] = seconds * _BILLION + nanoseconds
    return os.stat_result((mode, ino, 0, links, uid, gid, length, atime[0], mtime[0], ctime[0]), others)


class Image(_native.Editor, MutableMapping[str, bytes]):
    """A mapping from the paths of an image's regular files to their contents; see open().

    The methods that are named after functions of `os` behave as those do.
    """

    __module__ = "phfs"
    __hash__ = object.__hash__

    def __init__(self, image: AnyPath, mode: str = "r", cache_bytes: int = 0, _identity: bytes = b"") -> None:
        if mode not in ("r", "r+"):
            raise ValueError(f'mode must be "r" or "r+", not {mode!r}; phfs.create() makes a new image')
        self.name = lasting_name(image)
        self.mode = mode
        self._cache_bytes = cache_bytes
        super().__init__(self.name, label_of(self.name), mode == "r+", cache_bytes, _identity)
        self._count: int | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        self._check_open()
        if self.mode != "r":
            raise TypeError(f"the writable image {label_of(self.name)!r} cannot be pickled, since only one process "
                            'may write to it; close it, and open it with mode="r"')
        return type(self), (self.name, self.mode, self._cache_bytes, self._identity())

    def __repr__(self) -> str:
        return f"<phfs.Image {label_of(self.name)!r}, {'closed' if self.closed else 'mode ' + repr(self.mode)}>"

    def __enter__(self) -> Image:
        self._check_open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    # ---- The mapping ----

    def __eq__(self, other: object) -> bool:
        """Another image is equal only if it is the same object, so that finding one in a list reads nothing."""
        if isinstance(other, Image) or not isinstance(other, Mapping):
            return self is other
        return len(self) == len(other) and all(other.get(path) == self[path] for path in self)

    def __len__(self) -> int:
        if self.mode != "r":
            return sum(1 for _ in self)
        if self._count is None:
            self._count = len(_native.Numbering(self, ""))
        self._check_open()
        return self._count

    def __bool__(self) -> bool:
        return any(self) if self.mode != "r" else len(self) > 0

    def __iter__(self) -> Iterator[str]:
        self._check_open()
        return self._numbered_paths() if self.mode == "r" else self._listed_paths()

    def _numbered_paths(self) -> Iterator[str]:
        numbering = _native.Numbering(self, "")
        for first in range(0, len(numbering), _PATHS_IN_A_BATCH):
            yield from numbering._list_paths(first, _PATHS_IN_A_BATCH)

    def _listed_paths(self) -> Iterator[str]:
        directories = [""]
        while directories:
            directory = directories.pop()
            for name, mode in self._list_modes(directory or "/"):
                if stat.S_ISREG(mode):
                    yield join(directory, name)
                elif stat.S_ISDIR(mode):
                    directories.append(join(directory, name))

    @overload
    def get(self, path: AnyPath, /) -> bytes | None: ...
    @overload
    def get(self, path: AnyPath, /, default: bytes | _Default) -> bytes | _Default: ...

    def get(self, path: AnyPath, /, default: object = None) -> object:
        try:
            return self[path]
        except (MissingFileError, IsADirectoryError):
            return default

    @overload
    def read_many(self, paths: Iterable[AnyPath]) -> list[bytes]: ...
    @overload
    def read_many(self, paths: Iterable[AnyPath], *, return_exceptions: bool) -> list[bytes | OSError]: ...

    def read_many(self, paths: Iterable[AnyPath], *, return_exceptions: bool = False) -> list[Any]:
        """The contents of these files, in order, read concurrently.

        The first that fails raises its error, or with `return_exceptions` each has its error in its place.
        """
        if isinstance(paths, (str, bytes)):
            raise TypeError("read_many() takes a list of paths; for one file, use image[path]")
        return self._read_many(tuple(paths), return_exceptions)

    def __setitem__(self, path: AnyPath, contents: ReadableBuffer) -> None:
        self._replace(path, contents)

    def __delitem__(self, path: AnyPath) -> None:
        try:
            mode = self._stat(path, False)[0]
        except NotADirectoryError as error:
            raise BelowFileError(error.errno, error.strerror, error.filename) from None
        if stat.S_ISDIR(mode):
            raise OSError(errno.EISDIR, "Is a directory (remove() takes an empty one)", os.fspath(path))
        self.remove(path)

    def clear(self) -> None:
        """Removes all regular files, and leaves the directories."""
        for path in self:
            self.remove(path)

    # ---- The tree ----

    @overload
    def open(self, path: AnyPath, mode: Literal["rb"] = ...) -> File: ...

    @overload
    def open(self, path: AnyPath, mode: Literal["r", "rt"], encoding: str = ..., errors: str | None = ...,
             newline: str | None = ...) -> io.TextIOWrapper: ...

    def open(self, path: AnyPath, mode: str = "rb", encoding: str = "utf-8", errors: str | None = None,
             newline: str | None = None) -> File | io.TextIOWrapper:
        """A seekable file that reads only the pieces that it needs."""
        if mode not in ("rb", "r", "rt"):
            raise ValueError(f'mode must be "rb" or "r", not {mode!r}; to write a file, assign to image[path]')
        file = File(self, os.fsdecode(path))
        file._file._connect()
        return file if mode == "rb" else io.TextIOWrapper(cast(BinaryIO, file), encoding, errors, newline)

    def stat(self, path: AnyPath, *, follow_symlinks: bool = True) -> os.stat_result:
        return _stat_result(self._stat(path or "/", follow_symlinks))

    def listdir(self, path: AnyPath = "") -> list[str]:
        """The names in a directory, sorted."""
        return sorted(name for name, _ in self._list_modes(path or "/"))

    def scandir(self, path: AnyPath = "") -> list[tuple[str, os.stat_result]]:
        """The names in a directory, sorted, with their attributes. It follows no symlink among them."""
        return [(name, _stat_result(attributes)) for name, attributes in sorted(self._list_attributes(path or "/"))]

    def walk(self, path: AnyPath = "") -> Iterator[tuple[str, list[str], list[str]]]:
        """As os.walk(), from the top down. But errors are raised, and all symlinks count as files."""
        pending = [from_root(path)]
        while pending:
            top = pending.pop()
            directories: list[str] = []
            others: list[str] = []
            for name, mode in sorted(self._list_modes(top or "/")):
                (directories if stat.S_ISDIR(mode) else others).append(name)
            yield top, directories, others
            pending += (join(top, name) for name in reversed(directories))

    def mkdir(self, path: AnyPath, mode: int = 0o755) -> None:
        self._mkdir(path, mode)

    def makedirs(self, path: AnyPath, mode: int = 0o755) -> None:
        """Makes whichever of a directory and its parents are missing."""
        made = ""
        names = from_root(path).rstrip("/").split("/")
        for depth, name in enumerate(names, 1):
            made = join(made, name)
            try:
                self._mkdir(made or "/", mode if depth == len(names) else 0o755)
            except FileExistsError:
                if not stat.S_ISDIR(self.stat(made).st_mode):
                    raise

    # ---- Attributes ----

    def chmod(self, path: AnyPath, mode: int) -> None:
        self._set_attributes(path, True, mode=mode)

    def chown(self, path: AnyPath, uid: int, gid: int, *, follow_symlinks: bool = True) -> None:
        given: dict[str, Any] = {field: value for field, value in (("uid", uid), ("gid", gid)) if value != -1}
        self._set_attributes(path, follow_symlinks, **given)

    def truncate(self, path: AnyPath, length: int) -> None:
        self._set_attributes(path, True, length=length)

    def utime(self, path: AnyPath, times: tuple[float, float] | None = None, *, ns: tuple[int, int] | None = None,
              follow_symlinks: bool = True) -> None:
        if times is not None and ns is not None:
            raise ValueError("give either times or ns, not both")
        if times is not None:
            atime, mtime = (int(seconds // 1) * _BILLION + int(seconds % 1 * _BILLION) for seconds in times)
        else:
            atime, mtime = ns or (time.time_ns(),) * 2
        self._set_attributes(path, follow_symlinks, atime=divmod(atime, _BILLION), mtime=divmod(mtime, _BILLION))

    def getxattr(self, path: AnyPath, name: AnyPath, *, follow_symlinks: bool = True) -> bytes:
        return self._read_xattr(path, follow_symlinks, name)

    def listxattr(self, path: AnyPath, *, follow_symlinks: bool = True) -> list[str]:
        return os.fsdecode(self._read_xattr(path, follow_symlinks)).split("\0")[:-1]

    def setxattr(self, path: AnyPath, name: AnyPath, value: ReadableBuffer, *, follow_symlinks: bool = True) -> None:
        self._write_xattr(path, follow_symlinks, name, value)

    def removexattr(self, path: AnyPath, name: AnyPath, *, follow_symlinks: bool = True) -> None:
        self._write_xattr(path, follow_symlinks, name)


def open(image: AnyPath, mode: str = "r", *, cache_bytes: int = 0) -> Image:
    """Opens an image: a file, a block device or a URL.

    With mode="r+" it can be changed, and nobody else can have it open. `cache_bytes` is for pages, and 32 MiB by
    default.
    """
    return Image(image, mode, cache_bytes)
