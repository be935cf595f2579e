"""The loaders' image. The other fixtures, such as `server`, come from ../python/conftest.py."""

import os

import fsspec
import pytest

import phfs

os.environ.update(no_proxy="*", NO_PROXY="*")
# An installed package registers itself, but one in a build directory cannot.
fsspec.register_implementation("phfs", "phfs.filesystem.PhfsFileSystem", clobber=True)


@pytest.fixture(scope="session")
def files():
    """A prime number of files, so that no split comes out even. Some are too large for their page."""
    return {f"train/{n % 7}/{n}": b"%d," % n * (5000 if n % 100 == 0 else 40) for n in range(1009)}


@pytest.fixture(scope="session")
def packed(tmp_path_factory, files):
    name = tmp_path_factory.mktemp("packed") / "data.phfs"
    phfs.create(name, files | {"table.csv": b"name,size\na,1\nb,2\n"})
    return name
