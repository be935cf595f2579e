"""fsspec's own suite for implementations."""

import pytest
from fsspec.tests import abstract

import phfs
from phfs.filesystem import PhfsFileSystem


class Fixtures(abstract.AbstractFixtures):
    @pytest.fixture
    def fs(self, tmp_path_factory):
        path = tmp_path_factory.mktemp("image") / "data.phfs"
        phfs.create(path, [])
        with PhfsFileSystem(path, mode="r+") as filesystem:
            yield filesystem

    @pytest.fixture
    def fs_path(self, fs):
        fs.mkdir("top")
        return "top"


class TestCopy(abstract.AbstractCopyTests, Fixtures):
    pass


class TestGet(abstract.AbstractGetTests, Fixtures):
    pass


class TestPut(abstract.AbstractPutTests, Fixtures):
    pass


class TestOpen(abstract.AbstractOpenTests, Fixtures):
    pass


class TestPipe(abstract.AbstractPipeTests, Fixtures):
    pass
