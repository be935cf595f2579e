"""An image that is large enough to stage its changes reads the same in every way."""

import json
import random

import pytest
from conftest import SEED

import phfs


@pytest.fixture(scope="module")
def staged(tmp_path_factory):
    """The name of an image with staged insertions, overwrites and deletions, and its files."""
    chance = random.Random(SEED)
    files = {f"{n % 50}/{n}": chance.randbytes(2000) for n in range(36000)}
    name = tmp_path_factory.mktemp("staged") / "data.phfs"
    phfs.create(name, files)
    changed = chance.sample(sorted(files), 200)
    with phfs.open(name, "r+") as image:
        for path in changed[:100]:
            del image[path], files[path]
        for path in changed[100:] + [f"{n % 50}/new{n}" for n in range(100)]:
            image[path] = files[path] = chance.randbytes(100)
    return name, files, changed


def test_it_has_staged_records(staged, run_phfs):
    assert json.loads(run_phfs("info", "--json", staged[0]))["staged_records"] >= 300
    run_phfs("fsck", "-n", staged[0])


def test_reading_by_path(staged):
    name, files, changed = staged
    with phfs.open(name) as image:
        for _ in range(2):
            assert image.read_many(files) == list(files.values())
            assert [image.get(path) for path in changed] == [files.get(path) for path in changed]
        assert sorted(image) == sorted(files)


def test_loaders(staged):
    name, files, _ = staged
    assert dict(phfs.Stream(name, seed=1)) == files
    data = phfs.Dataset(name, root="7")
    assert dict(data.__getitems__(range(len(data)))) == {
        path: contents for path, contents in files.items() if path.startswith("7/")}


def test_over_http(staged, serve):
    name, files, changed = staged
    with phfs.open(serve(name)) as image:
        assert image.read_many(changed[100:]) == [files[path] for path in changed[100:]]
        assert not any(path in image for path in changed[:100])
