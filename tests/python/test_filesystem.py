"""The fsspec filesystem, with Debian's fsspec. tests/loaders has fsspec's own suite."""

import errno
import os
import pickle
import shutil
import subprocess

import fsspec
import pytest

import phfs
from phfs.filesystem import PhfsFileSystem

LARGE = b"".join(b"%07d\n" % n for n in range(200_000))
FILES = {"a.txt": b"one\ntwo\n", "d/b.txt": b"0123456789", "d/c.bin": LARGE, "d/e/f.txt": b""}

fsspec.register_implementation("phfs", PhfsFileSystem, clobber=True)


@pytest.fixture
def place(tmp_path):
    phfs.create(tmp_path / "data.phfs", FILES.items())
    return str(tmp_path / "data.phfs")


@pytest.fixture
def fs(place):
    with PhfsFileSystem(place) as filesystem:
        yield filesystem


@pytest.fixture
def writable(place):
    with PhfsFileSystem(place, mode="r+") as filesystem:
        yield filesystem


def test_names(fs):
    assert fs.ls("/", detail=False) == ["a.txt", "d"]
    assert [(it["name"], it["type"]) for it in fs.ls("phfs://d/e/")] == [("d/e/f.txt", "file")]
    assert fs.size("./d//c.bin") == len(LARGE)
    assert fs.find("") == sorted(FILES)
    assert fs.find("d", maxdepth=1, withdirs=True) == ["d", "d/b.txt", "d/c.bin", "d/e"]
    assert fs.glob("d/*.txt") == ["d/b.txt"]
    assert fs.glob("*/*/?.txt") == ["d/e/f.txt"]
    assert fs.isdir("") and fs.isfile("a.txt") and not fs.exists("a.txt/x") and fs.find("none") == []
    with pytest.raises(FileNotFoundError):
        fs.ls("none")


def test_walk(fs):
    levels = [("", ["d"], ["a.txt"]), ("d", ["e"], ["b.txt", "c.bin"]), ("d/e", [], ["f.txt"])]
    assert list(fs.walk("/")) == levels and list(fs.walk("", maxdepth=2, topdown=False)) == levels[1::-1]
    assert next(fs.walk("d", detail=True))[2]["b.txt"]["size"] == 10
    assert list(fs.walk("none")) == [] and list(fs.walk("a.txt")) == [("a.txt", [], [""])]
    with pytest.raises(FileNotFoundError):
        list(fs.walk("none", on_error="raise"))


def test_a_lost_image_is_not_an_empty_one(fs, place):
    copy = pickle.loads(pickle.dumps(fs))
    os.unlink(place)
    for call in (copy.exists, copy.find, lambda path: copy.glob(path + "/*"), lambda path: list(copy.walk(path))):
        with pytest.raises(FileNotFoundError, match="data.phfs"):
            call("d")


def test_cat(fs):
    assert fs.cat("a.txt") == FILES["a.txt"]
    assert fs.cat(list(FILES)) == fs.cat("/", recursive=True) == FILES
    assert fs.cat("*") == {"a.txt": FILES["a.txt"]}
    assert fs.cat([]) == {}
    assert fs.cat(["none", "a.txt"], on_error="omit") == {"a.txt": FILES["a.txt"]}
    assert isinstance(fs.cat(["none", "a.txt"], on_error="return")["none"], FileNotFoundError)
    for paths, error in (("none", FileNotFoundError), (["a.txt", "none"], FileNotFoundError), (["d"], OSError)):
        with pytest.raises(error):
            fs.cat(paths)


def test_ranges_are_slices(fs):
    offsets = [None, 0, 3, -3, 10, 99, -99]
    starts, ends = zip(*((start, end) for start in offsets for end in offsets))
    expected = [FILES["d/b.txt"][start:end] for start, end in zip(starts, ends)]
    assert fs.cat_ranges(["d/b.txt"] * len(starts), starts, ends) == expected
    large, missing = fs.cat_ranges(["d/c.bin", "none"], 1000, 1_500_000)
    assert large == LARGE[1000:1_500_000] and isinstance(missing, FileNotFoundError)
    with pytest.raises(FileNotFoundError):
        fs.cat_ranges(["none"], 0, 1, on_error="raise")
    with pytest.raises(ValueError, match="2 starts"):
        fs.cat_ranges(["a.txt"], [0, 1], 2)


def test_open(fs):
    with fs.open("d/c.bin") as file:
        assert file.size == len(LARGE) and file.read(8) == LARGE[:8]
        assert pickle.loads(pickle.dumps(file)).read() == LARGE[8:]
        file.seek(-16, os.SEEK_END)
        assert file.read() == LARGE[-16:]
    with pytest.raises(IsADirectoryError):
        fs.open("d")


def test_chaining(place, tmp_path):
    with fsspec.open(f"phfs://a.txt::{place}", "rt") as file:
        assert list(file) == ["one\n", "two\n"]
    assert [file.path for file in fsspec.open_files(f"phfs://d/*.*::file://{place}")] == ["d/b.txt", "d/c.bin"]

    fsspec.filesystem("memory").put_file(place, "/data.phfs")
    with pytest.raises(ValueError, match="put simplecache:: before it"):
        fsspec.open("phfs://a.txt::memory://data.phfs")
    cached, cache = "phfs://a.txt::simplecache::memory://data.phfs", {"cache_storage": str(tmp_path / "cache")}
    with fsspec.open(cached, simplecache=cache) as file:
        assert file.read() == FILES["a.txt"]
    with pytest.raises(ValueError, match="would be lost"):
        fsspec.open(cached, "wb", simplecache=cache, phfs={"mode": "r+"})


def test_what_cannot_be_opened_says_why():
    with pytest.raises(ValueError, match="PATH::IMAGE"):
        fsspec.open("phfs://a.txt")
    with pytest.raises(ValueError, match=r"options \(headers\)"):
        PhfsFileSystem("unused", target_protocol="http", target_options={"headers": {}})


def test_a_pickle_follows_its_image(place, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with PhfsFileSystem("data.phfs") as fs:
        pickled = pickle.dumps(fs)
    monkeypatch.chdir("/")
    with pickle.loads(pickled) as fs:
        assert fs.cat("a.txt") == FILES["a.txt"]
    os.remove(place)
    phfs.create(place, [("a.txt", b"other")])
    with pytest.raises(OSError):
        pickle.loads(pickled).cat("a.txt")
    assert PhfsFileSystem(place).cat("a.txt") == b"other"


def test_read_only_refuses_at_once(fs):
    with pytest.raises(OSError, match=r'mode="r\+"') as caught:
        fs.open("new", "wb")
    assert caught.value.errno == errno.EROFS


def test_writing(writable):
    writable.pipe({"x/y": LARGE * 4})
    with writable.open("x/y", "ab") as file:
        file.write(b"end")
    assert writable.cat("x/y") == LARGE * 4 + b"end"
    with pytest.raises(FileExistsError):
        writable.open("x/y", "xb")


def test_a_failed_write_leaves_the_old_file(writable):
    with pytest.raises(ZeroDivisionError), writable.open("a.txt", "wb") as file:
        file.write(b"half")
        file.write(1 / 0)
    with pytest.raises(ZeroDivisionError), writable.transaction:
        writable.pipe("a.txt", b"half")
        writable.pipe("a.txt", 1 / 0)
    assert writable.cat("a.txt") == FILES["a.txt"]
    with writable.transaction:
        writable.pipe("new", b"whole")
        assert not writable.exists("new")
    assert writable.cat("new") == b"whole"


def test_moving_loses_nothing(writable):
    writable.mv("a.txt", "./a.txt")
    with pytest.raises(OSError):
        writable.mv("d", "d/e", recursive=True)
    with pytest.raises(shutil.SameFileError):
        writable.cp_file("a.txt", "d/../a.txt")
    assert writable.cat("", recursive=True) == FILES
    writable.pipe("g/b.txt", b"namesake")
    with pytest.raises(ValueError, match="the same name"):
        writable.mv("*/b.txt", "all")
    writable.mv("d/*.*", "all")
    writable.mv("d", "all", recursive=True)
    writable.mv("a.txt", "z")
    assert writable.find("") == ["all/b.txt", "all/c.bin", "all/d/e/f.txt", "g/b.txt", "z"]


def test_symlinks_are_not_walked_or_removed_through(tmp_path):
    tree = tmp_path / "tree"
    (tree / "links").mkdir(parents=True)
    (tree / "kept").write_bytes(b"kept")
    for name, target in (("file", "../kept"), ("up", ".."), ("top", "/"), ("dangling", "none")):
        (tree / "links" / name).symlink_to(target)
    subprocess.run([os.environ["PHFS"], "mkfs", tmp_path / "image", "--from", tree], check=True, capture_output=True)
    with PhfsFileSystem(tmp_path / "image", mode="r+") as fs:
        assert [entry["type"] for entry in fs.find("links", detail=True).values()] == ["link", "file", "link", "link"]
        with pytest.raises(IsADirectoryError):
            fs.rm("links")
        fs.rm("links/top", recursive=True)
        fs.rm("links", recursive=True)
        assert fs.cat("", recursive=True) == {"kept": b"kept"}


def test_the_library_reaches_remote_images_itself(server, files, packed, tmp_path, monkeypatch):
    (tmp_path / "www/bucket").mkdir()
    os.link(packed, tmp_path / "www/bucket/key")
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.rpartition("/")[0])
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("HOME", str(tmp_path))
    for name, protocol in ((server, None), (server, "http"), ("bucket/key", "s3")):
        with PhfsFileSystem(name, target_protocol=protocol) as fs:
            assert fs.cat(["medium", "empty"]) == {"medium": files["medium"], "empty": b""}
