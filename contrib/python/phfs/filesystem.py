"""An image as a filesystem of fsspec, which pandas, Dask and many others read through."""

from __future__ import annotations

import errno
import os
import posixpath
import shutil
import stat
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from datetime import datetime, timezone
from typing import Any

import fsspec  # type: ignore[import]
from fsspec.spec import AbstractBufferedFile, AbstractFileSystem  # type: ignore[import]

from ._image import Image

Info = dict[str, Any]
Offsets = int | None | Sequence[int | None]

_BLOCK_BYTES = 1 << 20
_RANGES_IN_FLIGHT = 32
_TYPES = {stat.S_IFREG: "file", stat.S_IFDIR: "directory", stat.S_IFLNK: "link"}
_NATIVE_PREFIXES = {"file": "", "local": "", "http": "", "https": "", "s3": "s3://", "s3a": "s3://"}
_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG)


def _error(code: int, path: str) -> OSError:
    return OSError(code, os.strerror(code), path)


def _locate(name: str, mode: str, protocol: str, options: dict[str, Any]) -> str:
    """The name by which libphfs reaches the rest of a chained URL."""
    if protocol in _NATIVE_PREFIXES:
        if options and protocol not in ("file", "local"):
            raise ValueError(
                f"{name}: phfs makes its own requests, and cannot apply fsspec's {protocol} options"
                f" ({', '.join(options)}); set them in the environment, or put simplecache:: before the URL"
            )
        return _NATIVE_PREFIXES[protocol] + name
    target = fsspec.filesystem(protocol, **options)
    if not getattr(target, "local_file", False):
        raise ValueError(f"{name}: phfs cannot read through {protocol}; put simplecache:: before it for a local copy")
    if mode != "r":
        raise ValueError(f"{name}: changes to the copy in {protocol} would be lost; open the image itself")
    with target.open(name) as copy:
        return str(copy.name)


def _concurrently(call: Callable[..., bytes | OSError], jobs: list[tuple[Any, ...]]) -> list[bytes | OSError]:
    """With a ThreadPoolExecutor, Ctrl-C or the program's end would wait for a stalled read."""
    futures: list[Future[bytes | OSError]] = [Future() for _ in jobs]
    waiting = iter(list(zip(futures, jobs)))

    def work() -> None:
        for future, arguments in waiting:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call(*arguments))
                except Exception as error:
                    future.set_exception(error)

    try:
        for _ in jobs[:_RANGES_IN_FLIGHT]:
            threading.Thread(target=work, daemon=True).start()
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


def _describe(path: str, status: os.stat_result) -> Info:
    return {
        "name": path,
        "size": status.st_size,
        "type": _TYPES.get(stat.S_IFMT(status.st_mode), "other"),
        "mode": status.st_mode,
        "uid": status.st_uid,
        "gid": status.st_gid,
        "ino": status.st_ino,
        "mtime": status.st_mtime,
    }


class PhfsFileSystem(AbstractFileSystem):  # type: ignore[misc]
    """The files of one image, as in `fsspec.open("phfs://train/0/a.jpg::data.phfs")`.

    `fo` is what `phfs.open()` takes, or an open image. With `mode="r+"` the image can be changed. Paths start at the
    image's root. A listing shows a symlink to a regular file as that file, and any other with the type "link".
    """

    protocol = "phfs"
    root_marker = ""
    # A cached instance would keep its image locked for ever, and go on reading one that has been replaced.
    cachable = False

    def __init__(
        self,
        fo: str | os.PathLike[str] | Image = "",
        mode: str = "r",
        target_protocol: str | None = None,
        target_options: dict[str, Any] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        if isinstance(fo, Image):
            self.image = fo
        elif not fo:
            raise ValueError("phfs needs an image; write phfs://PATH::IMAGE, or give fo=IMAGE")
        elif target_protocol:
            self.image = Image(_locate(os.fspath(fo), mode, target_protocol, target_options or {}), mode)
        else:
            self.image = Image(fo, mode)

    def __reduce__(self) -> tuple[type[PhfsFileSystem], tuple[Image]]:
        return type(self), (self.image,)

    def close(self) -> None:
        self.image.close()

    def __enter__(self) -> PhfsFileSystem:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [cls._strip_protocol(one) for one in path]
        return "/".join(name for name in super()._strip_protocol(path).split("/") if name not in ("", "."))

    def _from_root(self, path: str) -> str:
        """For the calls of an image that take "" for no path at all."""
        return str(self._strip_protocol(path)) or "/"

    # Names. Where fsspec's own methods take any failure for a missing file, these let damage and outages through.

    def info(self, path: str, **_: Any) -> Info:
        path = self._strip_protocol(path)
        return _describe(path, self.image.stat(path))

    def _type(self, path: str, follow_symlinks: bool = True) -> int:
        """The S_IFMT bits, or 0 if nothing is there."""
        self.image._connect()  # it may be the image itself that is missing
        try:
            status = self.image.stat(self._strip_protocol(path), follow_symlinks=follow_symlinks)
        except OSError as error:
            if error.errno in _ABSENT:
                return 0
            raise
        return stat.S_IFMT(status.st_mode)

    def exists(self, path: str, **_: Any) -> bool:
        return self._type(path) != 0

    def lexists(self, path: str, **_: Any) -> bool:
        return self._type(path, follow_symlinks=False) != 0

    def isdir(self, path: str) -> bool:
        return self._type(path) == stat.S_IFDIR

    def isfile(self, path: str) -> bool:
        return self._type(path) == stat.S_IFREG

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(self.info(path)["mtime"], timezone.utc)

    def _entries(self, directory: str) -> Iterator[Info]:
        for name, status in self.image.scandir(directory):
            path = posixpath.join(directory, name)
            yield self.info(path) if stat.S_ISLNK(status.st_mode) and self.isfile(path) else _describe(path, status)

    def _listing(self, path: str) -> list[Info]:
        top = self.info(path)
        entries = self._entries(top["name"]) if top["type"] == "directory" else [top]
        return sorted(entries, key=lambda entry: str(entry["name"]))

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Info] | list[str]:
        entries = self._listing(path)
        return entries if detail else [entry["name"] for entry in entries]

    def _below(self, directory: str, maxdepth: int | None) -> Iterator[Info]:
        pending = [(directory, 1)]
        while pending:
            directory, depth = pending.pop()
            for entry in self._entries(directory):
                yield entry
                if entry["type"] == "directory" and depth != maxdepth:
                    pending.append((entry["name"], depth + 1))

    def find(
        self, path: str, maxdepth: int | None = None, withdirs: bool = False, detail: bool = False, **_: Any
    ) -> dict[str, Info] | list[str]:
        if maxdepth is not None and maxdepth < 1:
            raise ValueError("maxdepth must be at least 1")
        path = self._strip_protocol(path)
        entries = [self.info(path)] if path and self.exists(path) else []
        if self.isdir(path):
            entries += self._below(path, maxdepth)
        found = {entry["name"]: entry for entry in entries if withdirs or entry["type"] != "directory"}
        return {name: found[name] for name in sorted(found)} if detail else sorted(found)

    def walk(
        self,
        path: str,
        maxdepth: int | None = None,
        topdown: bool = True,
        on_error: str | Callable[[OSError], object] = "omit",
        detail: bool = False,
        **_: Any,
    ) -> Iterator[tuple[str, Any, Any]]:
        """`on_error` applies only to a path that is missing."""
        if maxdepth is not None and maxdepth < 1:
            raise ValueError("maxdepth must be at least 1")
        path = self._strip_protocol(path)
        if not self.exists(path):
            if on_error == "raise":
                raise _error(errno.ENOENT, path)
            if callable(on_error):
                on_error(_error(errno.ENOENT, path))
            return
        directories: dict[str, Info] = {}
        files: dict[str, Info] = {}
        for entry in self._listing(path):
            name = posixpath.basename(entry["name"]) if entry["name"] != path else ""
            (directories if entry["type"] == "directory" else files)[name] = entry
        level = (path, directories, files) if detail else (path, list(directories), list(files))
        if topdown:
            yield level
        for name in level[1] if maxdepth != 1 else ():
            yield from self.walk(posixpath.join(path, name), maxdepth and maxdepth - 1, topdown, on_error, detail)
        if not topdown:
            yield level

    # Reading

    def _open(
        self, path: str, mode: str = "rb", block_size: int | None = None, autocommit: bool = True, **options: Any
    ) -> AbstractBufferedFile:
        if mode == "rb":
            return _Reader(self, path, block_size or _BLOCK_BYTES, **options)
        if mode not in ("wb", "ab", "xb"):
            raise ValueError(f"{path}: the mode {mode!r} is not supported; use r, w, a or x")
        return _Writer(self, path, mode, autocommit)

    def cat_file(self, path: str, start: int | None = None, end: int | None = None, **_: Any) -> bytes:
        path = self._from_root(path)
        if not start and end is None:
            return self.image[path]
        with self.image.open(path) as file:
            first, stop, _step = slice(start, end).indices(file.size)
            return file.pread(max(stop - first, 0), first)

    def cat(
        self, path: str | list[str], recursive: bool = False, on_error: str = "raise", **options: Any
    ) -> bytes | dict[str, bytes | OSError]:
        """Reads all of the files concurrently. Directories that a pattern or the recursion finds are left out."""
        if path == []:
            return {}
        named = self._strip_protocol(path if isinstance(path, list) else [path])
        paths = self.expand_path(named, recursive=recursive)
        start, end = options.get("start"), options.get("end")
        if paths == named and not isinstance(path, list):
            return self.cat_file(paths[0], start, end)
        wanted = set() if recursive else set(named)
        results = {}
        for name, result in zip(paths, self.cat_ranges(paths, start, end)):
            if isinstance(result, IsADirectoryError) and name not in wanted:
                continue
            if isinstance(result, OSError) and on_error == "raise":
                raise result
            if isinstance(result, bytes) or on_error == "return":
                results[name] = result
        return results

    def cat_ranges(
        self,
        paths: list[str],
        starts: Offsets,
        ends: Offsets,
        max_gap: int | None = None,
        on_error: str = "return",
        **_: Any,
    ) -> list[bytes | OSError]:
        """Reads all of the ranges concurrently. `max_gap` is only a hint, and goes unused."""
        if not isinstance(paths, list):
            raise TypeError("paths must be a list")
        firsts, stops = (each if isinstance(each, Sequence) else [each] * len(paths) for each in (starts, ends))
        if not len(paths) == len(firsts) == len(stops):
            raise ValueError(f"there are {len(paths)} paths, but {len(firsts)} starts and {len(stops)} ends")
        if any(firsts) or any(stop is not None for stop in stops):
            results = _concurrently(self._range_or_error, list(zip(paths, firsts, stops)))
        else:
            results = self.image.read_many(map(self._from_root, paths), return_exceptions=True)
        for result in results:
            if isinstance(result, OSError) and on_error != "return":
                raise result
        return results

    def _range_or_error(self, path: str, start: int | None, end: int | None) -> bytes | OSError:
        try:
            return self.cat_file(path, start, end)
        except OSError as error:
            return error

    # Changing

    def pipe_file(self, path: str, value: bytes, mode: str = "overwrite", **_: Any) -> None:
        with self.open(path, "xb" if mode == "create" else "wb") as file:
            file.write(value)

    def mkdir(self, path: str, create_parents: bool = True, **_: Any) -> None:
        path = self._from_root(path)
        if create_parents and not self.exists(parent := posixpath.dirname(path)):
            self.makedirs(parent, exist_ok=True)
        self.image.mkdir(path)

    def makedirs(self, path: str, exist_ok: bool = False) -> None:
        try:
            self.mkdir(path)
        except FileExistsError:
            if not (exist_ok and self.isdir(path)):
                raise

    def rmdir(self, path: str) -> None:
        if self._type(path, follow_symlinks=False) not in (0, stat.S_IFDIR):
            raise _error(errno.ENOTDIR, path)
        self.rm_file(path)

    def rm_file(self, path: str) -> None:
        self.image.remove(self._from_root(path))

    def rm(self, path: str | list[str], recursive: bool = False, maxdepth: int | None = None) -> None:
        """Removes a symlink itself, and never what it leads to. The root is emptied, and stays."""
        doomed = set(self.expand_path(path, maxdepth=maxdepth))
        for top in list(doomed):
            if self._type(top, follow_symlinks=False) == stat.S_IFDIR:
                if not recursive:
                    raise _error(errno.EISDIR, top)
                doomed.update(entry["name"] for entry in self._below(top, maxdepth))
        for name in sorted(doomed - {""}, reverse=True):
            self.rm_file(name)

    def cp_file(self, path1: str, path2: str, **_: Any) -> None:
        source = self.info(path1)
        if self.exists(path2) and self.info(path2)["ino"] == source["ino"]:
            raise shutil.SameFileError(f"{path1} and {path2} are the same file")
        if source["type"] == "directory":
            self.makedirs(path2, exist_ok=True)
        else:
            self.image[self._strip_protocol(path2)] = self.cat_file(path1)

    def mv(self, path1: str | list[str], path2: str | list[str], **_: Any) -> None:
        """Renames, as mv(1) does: into `path2` if that is a directory, ends in a slash, or is to take many files."""
        if isinstance(path2, list):
            moves = list(zip(self._strip_protocol(path1), self._strip_protocol(path2), strict=True))
        else:
            sources, target = self.expand_path(path1), self._strip_protocol(path2)
            into = sources != [self._strip_protocol(path1)] or os.fspath(path2).endswith("/") or self.isdir(target)
            moves = [(one, posixpath.join(target, posixpath.basename(one)) if into else target) for one in sources]
        if len({target for _source, target in moves}) < len(moves):
            raise ValueError(f"{path2}: several files would get the same name there; move them one by one")
        for source, target in moves:
            self.makedirs(posixpath.dirname(target), exist_ok=True)
            self.image.rename(source, target)


class _Reader(AbstractBufferedFile):  # type: ignore[misc]
    def __init__(self, fs: PhfsFileSystem, path: str, block_size: int, **options: Any) -> None:
        self._file = fs.image.open(path)
        super().__init__(fs, path, "rb", block_size, **options | {"size": self._file.size})

    def _fetch_range(self, start: int, end: int) -> bytes:
        return self._file.pread(max(end - start, 0), start)

    def __reduce__(self) -> tuple[Callable[..., _Reader], tuple[Any, ...]]:
        return _reopen, (self.fs, self.path, self.blocksize, self.tell())

    def close(self) -> None:
        if not self.closed:
            self._file.close()
        super().close()


def _reopen(fs: PhfsFileSystem, path: str, block_size: int, offset: int) -> _Reader:
    reader = _Reader(fs, path, block_size)
    reader.seek(offset)
    return reader


class _Writer(AbstractBufferedFile):  # type: ignore[misc]
    """Gathers the contents in memory, and replaces the file atomically when it is closed or committed."""

    _discarded = False

    def __init__(self, fs: PhfsFileSystem, path: str, mode: str, autocommit: bool) -> None:
        if fs.image.mode == "r":
            remedy = 'give mode="r+", or phfs={"mode": "r+"} with a chained URL'
            raise OSError(errno.EROFS, f"The image is open for reading only; {remedy}", path)
        if mode == "xb" and fs.lexists(path):
            raise _error(errno.EEXIST, path)
        if fs.isdir(path):
            raise _error(errno.EISDIR, path)
        start = fs.cat_file(path) if mode == "ab" and fs.exists(path) else b""
        super().__init__(fs, path, "wb", autocommit=autocommit)
        self.write(start)

    def _upload_chunk(self, final: bool = False) -> bool:
        """False leaves the bytes in the buffer."""
        if final and self.autocommit:
            self.commit()
        return False

    def commit(self) -> None:
        if not self._discarded:
            self.fs.image[self.path] = self.buffer.getvalue()

    def discard(self) -> None:
        self._discarded = True

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure:
            self.discard()
        self.close()
