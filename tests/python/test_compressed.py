"""A compressed image has other forms of inode and contents, and every way of reading knows them."""

import random

import phfs
import pytest


@pytest.mark.parametrize("count", [50, 6000], ids=["without a dictionary", "with one"])
def test_every_way_of_reading_gives_the_same(tmp_path, count):
    print("seed", count)
    rng = random.Random(count)
    words = [rng.randbytes(6).hex().encode() for _ in range(300)]
    lengths = [0, 1, 30, 30, 100, 100, 1000, 4000]
    files = {f"{n % 7}/{n}": b" ".join(rng.choices(words, k=rng.choice(lengths))) for n in range(count)}
    files["noise"] = rng.randbytes(200)
    path = tmp_path / "image"
    phfs.create(path, files.items(), compress="zstd")
    with phfs.open(path) as image:
        assert len(image) == len(files)
        for _ in ("cold", "cached"):
            assert {name: image[name] for name in files} == files
            assert image.read_many(list(files)) == list(files.values())
    data = phfs.Dataset(path)
    assert dict(data[n] for n in range(len(data))) == files
    assert dict(phfs.Stream(path)) == files
