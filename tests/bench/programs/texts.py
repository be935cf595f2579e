"""Reads some files of a tree from an image, verifies them, and prints a line of JSON.

    texts.py mount|zip|cached PLACE TREE PATH...

PLACE is a mount of TREE, a zip archive of it, or for `cached` a phfs image, which is read through the library.
"""

import os
import sys
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from loader import timed

CAT_BUFFER = 128 << 10
CACHED_PASSES = 50


def cat(root: int, path: str) -> bytes:
    file = os.open(path, os.O_RDONLY, dir_fd=root)
    parts = []
    while part := os.read(file, CAT_BUFFER):
        parts.append(part)
    os.close(file)
    return b"".join(parts)


def reader(how: str, place: str) -> Callable[[str], bytes]:
    if how == "mount":
        return partial(cat, os.open(place, os.O_RDONLY | os.O_DIRECTORY))
    if how == "zip":
        return zipfile.ZipFile(place).read
    import phfs

    return phfs.open(place).__getitem__


def main(how: str, place: str, tree: str, *paths: str) -> None:
    read = reader(how, place)
    passes = 1
    if how == "cached":
        passes = CACHED_PASSES
        for path in paths:
            read(path)
    with timed(len(paths) * passes):
        for _ in range(passes):
            found = [read(path) for path in paths]
    for path, contents in zip(paths, found):
        if contents != Path(tree, path).read_bytes():
            raise SystemExit(f"{path} does not read back as it was written")


if __name__ == "__main__":
    main(*sys.argv[1:])
