"""Making an image by a bulk load."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import threading
import time
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TextIO

from . import _native
from ._names import AnyPath, label_of, lasting_name

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_DEFAULT_LEVEL = 3
_HIGHEST_LEVEL = 22
_QUIET_SECONDS = 1.0
_REDRAW_SECONDS = 0.2


def _level_of(compress: str | None) -> int:
    text = "none" if compress is None else str(compress).lower()
    if text == "none":
        return 0
    match = re.fullmatch(r"zstd(?::([0-9]+))?", text)
    level = int(match[1] or _DEFAULT_LEVEL) if match else 0
    if not 1 <= level <= _HIGHEST_LEVEL:
        raise ValueError(f'{compress!r} is not a compression; give "zstd", or "zstd:1" to "zstd:{_HIGHEST_LEVEL}"')
    return level


class _Progress:
    """Keeps a line up to date from a thread of its own, so that it also moves while the load finishes."""

    def __init__(self, label: str, output: TextIO | None) -> None:
        self.files = 0
        self.length = 0
        self.stage = "loading"
        self._label = label
        self._has_ended = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(output,), daemon=True) if output else None
        if self._thread is not None:
            self._thread.start()

    def _run(self, output: TextIO) -> None:
        began = time.monotonic()
        if self._has_ended.wait(_QUIET_SECONDS):
            return
        line = ""
        with contextlib.suppress(OSError, ValueError):
            while not self._has_ended.is_set():
                line = (f"{self._label}: {self.stage}, files {self.files}, {self.length / 2**20:.1f} MiB, "
                        f"{time.monotonic() - began:.0f} s").ljust(len(line))
                print("\r" + line, end="", file=output, flush=True)
                self._has_ended.wait(_REDRAW_SECONDS)
            print("\r" + " " * len(line), end="\r", file=output, flush=True)

    def close(self) -> None:
        self._has_ended.set()
        if self._thread is not None:
            self._thread.join()


def create(image: AnyPath, pairs: Iterable[tuple[AnyPath, ReadableBuffer]] | Mapping[Any, ReadableBuffer] = (), *,
           compress: str | None = None, overwrite: bool = False, page_size: int = 0, size_limit: int = 0,
           memory_bytes: int = 0, temporary_directory: AnyPath | None = None, progress: bool | None = None) -> None:
    """Makes an image from pairs of path and contents, or from a mapping, in bounded memory.

    The pairs may come in any order. Parents are made, and of pairs with one path the last wins. An image file
    appears only when it is whole, so a failure leaves what was there.

    compress: "zstd", or "zstd:1" to "zstd:22".
    overwrite: replaces a file that is not empty. A block device needs it.
    page_size: a power of two from 4096 to 65536; 16384 by default.
    size_limit: the image never grows past this many bytes.
    memory_bytes: for sorting; 192 MiB by default.
    temporary_directory: for what does not fit in that memory; the image's by default.
    progress: whether to show it on standard error; by default, if that is a terminal.
    """
    entries: Iterable[tuple[AnyPath, ReadableBuffer]] = pairs.items() if isinstance(pairs, Mapping) else pairs
    name = lasting_name(image)
    label = label_of(name)
    if progress is None:
        progress = sys.stderr is not None and sys.stderr.isatty()
    load = _native.Load(name, label, overwrite, _level_of(compress), page_size, size_limit, memory_bytes,
                        temporary_directory or "")
    with contextlib.closing(load):
        with contextlib.closing(_Progress(os.path.basename(label), sys.stderr if progress else None)) as shown:
            for path, contents in entries:
                shown.length += load.add(path, contents)
                shown.files += 1
            shown.stage = "finishing"
            load.finish()
