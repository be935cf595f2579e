"""The files of an image by number."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from typing import Any, SupportsIndex, TypeVar

from . import _native
from ._image import Image
from ._names import AnyPath, label_of

_Self = TypeVar("_Self", bound="Dataset")
_FILES_IN_A_BATCH = 64


def _restore(kind: type[Dataset], image: Image, root: str) -> Dataset:
    dataset = kind.__new__(kind)
    _native.Numbering.__init__(dataset, image, root)
    return dataset


class Dataset(_native.Numbering):
    """The regular files in and below `root`, by number: data[i] is (path, contents).

    It keeps no list of names. The numbers are the same in every copy of an image, but do not follow the names.
    `image` is as for open(), or is an image that is open for reading.
    """

    __module__ = "phfs"

    def __init__(self, image: AnyPath | Image, root: AnyPath | None = "") -> None:
        self._owns_image = not isinstance(image, Image)
        self._image = image if isinstance(image, Image) else Image(image)
        self._root = os.fsdecode(root or "/")
        if self._image.mode != "r":
            raise ValueError(f'the image {label_of(self._image.name)!r} is writable; open it with mode="r"')
        try:
            _native.Numbering.__init__(self, self._image, self._root)
            self._connect()
        except BaseException:
            Dataset.close(self)
            raise

    def __reduce__(self) -> tuple[Any, ...]:
        self._check_open()
        state = self.__getstate__() if hasattr(self, "__getstate__") else vars(self)
        return _restore, (type(self), self._image, self._root), state

    def __repr__(self) -> str:
        return f"<phfs.Dataset {label_of(self._image.name)!r}, root {self._root!r}>"

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Also closes the image, unless it was given open."""
        super().close()
        if self._owns_image:
            self._image.close()

    def _has_own_items(self) -> bool:
        """A subclass that decodes the files in __getitem__() must not be bypassed."""
        return type(self).__getitem__ is not _native.Numbering.__getitem__

    def __getitems__(self, indices: Iterable[SupportsIndex]) -> list[tuple[str, bytes]]:
        """The files with these numbers, in order, read concurrently."""
        return [self[index] for index in indices] if self._has_own_items() else self._read_items(indices)

    def __iter__(self) -> Iterator[tuple[str, bytes]]:
        if self._has_own_items():
            yield from (self[index] for index in range(len(self)))
        else:
            first = 0
            while items := self._list_items(first, _FILES_IN_A_BATCH):
                first += len(items)
                yield from items

    def paths(self, indices: Iterable[SupportsIndex]) -> list[str]:
        """The paths of the files with these numbers, without their contents."""
        return self._read_paths(indices)
