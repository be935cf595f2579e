"""Sets of small real text files, gathered from the host. No two files of a set are equal."""

import gzip
import hashlib
import os
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from processes import run

SMALL_BYTES = 32 << 10
Files = Iterator[tuple[str, bytes]]  # a relative path, and the contents


def package_records() -> Files:
    """What apt knows of each package; if it has no lists, what dpkg knows of the installed ones."""
    records = os.fsencode(run(["apt-cache", "dumpavail"])) or Path("/var/lib/dpkg/status").read_bytes()
    for record in records.split(b"\n\n"):
        if named := re.match(rb"Package: ([\w.+-]+)\n", record):
            yield named[1].decode(), record + b"\n"


def regular_files(root: Path, suffix: str) -> Iterator[Path]:
    for folder, folders, names in os.walk(root):
        folders.sort()
        for path in (Path(folder, name) for name in sorted(names) if name.endswith(suffix)):
            if path.is_file() and not path.is_symlink():
                yield path


def found(root: Path, suffix: str) -> Files:
    for path in regular_files(root, suffix):
        if 0 < path.stat().st_size <= SMALL_BYTES:
            yield str(path.relative_to(root)), path.read_bytes()


def changelog_entries() -> Files:
    """They stand in for mail: each has a subject, some prose, a sender and a date."""
    for path in regular_files(Path("/usr/share/doc"), "changelog.Debian.gz"):
        entries = re.split(rb"(?m)^(?=\S+ \(.+\) .+; urgency=)", gzip.decompress(path.read_bytes()))
        for number, entry in enumerate(entries):
            if 0 < len(entry) <= SMALL_BYTES:
                yield f"{path.parent.name}/{number}", entry


RECORDS = "package records"
SETS: dict[str, Callable[[], Files]] = {
    RECORDS: package_records,
    "JSON": partial(found, Path("/usr"), ".json"),
    "HTML": partial(found, Path("/usr"), ".html"),
    "changelog entries": changelog_entries,
    "C headers": partial(found, Path("/usr/include"), ".h"),
    "Python": partial(found, Path("/usr/lib"), ".py"),
}


def distinct(files: Files) -> Files:
    seen: set[bytes] = set()
    for name, contents in files:
        digest = hashlib.sha256(contents).digest()
        if digest not in seen:
            seen.add(digest)
            yield name, contents


def write(files: Files, tree: Path, most: int) -> int:
    """Makes a tree of the first `most` distinct files, and returns how many it has."""
    count = 0
    tree.mkdir()
    for count, (name, contents) in enumerate(islice(distinct(files), most), 1):
        path = tree / name
        if path.exists():  # a package that apt knows for two architectures
            path = tree / f"{name}~{count}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents)
    return count
