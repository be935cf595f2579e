"""A file of an image that is read in pieces."""

from __future__ import annotations

import errno
import io
import operator
import os
from typing import Any

from . import _native

_BUFFER_BYTES = 64 * 1024
_PEEK_BYTES = 512


class File(io.BufferedIOBase):
    """A seekable binary file, from Image.open().

    Unlike io.BufferedReader it has no lock that a fork() could leave held. Threads may share it through pread().
    """

    __module__ = "phfs"
    mode = "rb"

    def __init__(self, image: _native.Volume, path: str, position: int = 0) -> None:
        self.name = path
        self._image = image
        self._position = position
        self._buffer = (0, b"")
        self._file = _native.OpenFile(image, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._image, self.name, self.tell())

    def __repr__(self) -> str:
        return f"<phfs.File {self.name!r}>"

    @property
    def closed(self) -> bool:
        return not hasattr(self, "_file") or self._file.closed

    def close(self) -> None:
        self._file.close()

    @property
    def size(self) -> int:
        return self._file.size()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        self._file._check_open()
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        if whence not in (os.SEEK_SET, os.SEEK_CUR, os.SEEK_END):
            raise ValueError(f"whence must be 0, 1 or 2, not {whence!r}")
        position = operator.index(offset) + (self.size if whence == os.SEEK_END else (0, self.tell())[whence])
        if position < 0:
            raise OSError(errno.EINVAL, "cannot seek before the start of the file", self.name)
        self._position = position
        return position

    def pread(self, length: int, offset: int) -> bytes:
        """As os.pread(): it neither uses nor moves the position."""
        if length > _BUFFER_BYTES:
            length = min(length, max(self.size - offset, 0))
        return self._file.read(length, offset)

    def _look_ahead(self, length: int) -> bytes:
        position = self.tell()
        if length >= _BUFFER_BYTES:
            return self.pread(length, position)
        start, buffered = self._buffer
        if not start <= position <= start + len(buffered) - length:
            start, buffered = self._buffer = position, self.pread(_BUFFER_BYTES, position)
        return buffered[position - start:position - start + length]

    def peek(self, size: int = 0, /) -> bytes:
        start, buffered = self._buffer
        left = start + len(buffered) - self._position
        return self._look_ahead(left if 0 < left < _PEEK_BYTES else _PEEK_BYTES)

    def read(self, size: int | None = -1, /) -> bytes:
        if size is None or size < 0:
            size = max(self.size - self._position, 0)
        contents = self._look_ahead(size)
        self._position += len(contents)
        return contents

    def read1(self, size: int = -1, /) -> bytes:
        return self.read(size if size >= 0 else _BUFFER_BYTES)
