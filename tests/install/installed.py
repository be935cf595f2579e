"""Uses an installed Python package, which must lie under the directory given, from an empty one."""
import importlib.metadata
import sys
from pathlib import Path

import fsspec

import phfs

package = Path(phfs.__file__).parent
assert package.is_relative_to(sys.argv[1]), package
assert (package / "py.typed").is_file()
assert importlib.metadata.distribution("phfs").locate_file("phfs") == package

files = {f"train/{number}": b"%d" % number for number in range(100)}
phfs.create("data.phfs", files.items(), compress="zstd")
with phfs.open("data.phfs") as image:
    assert image.read_many(list(files)) == list(files.values())
assert len(phfs.Dataset("data.phfs")) == len(files)
assert dict(phfs.Stream("data.phfs", seed=1)) == files

mapped = Path("/proc/self/maps").read_text()
assert not any(name in mapped for name in ("libfuse", "libarchive", "libphfs")), mapped

# Nothing but the entry point tells fsspec of the protocol.
entry, = importlib.metadata.distribution("phfs").entry_points.select(group="fsspec.specs")
assert fsspec.get_filesystem_class("phfs") is entry.load()
with fsspec.open("phfs://train/7::data.phfs") as file:
    assert file.read() == b"7"
