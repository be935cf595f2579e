"""An image as a mapping and as a tree."""

import errno
import io
import os
import pickle
import random
import stat
import struct
import sys
import zipfile
from pathlib import Path

import pytest

import phfs


def test_mapping(image, files):
    assert len(image) == len(files) and image
    assert sorted(image) == sorted(files)
    assert dict(image) == files and image == files and image != {**files, "empty": b"x"}


@pytest.mark.parametrize("key", ["train/1/1.bin", "/train/1/1.bin", b"train/1/1.bin", Path("train/1/1.bin")])
def test_kinds_of_path(image, files, key):
    assert key in image
    assert image[key] == image.get(key) == image.open(key).read() == files["train/1/1.bin"]
    assert image.read_many([key]) == [files["train/1/1.bin"]]


@pytest.mark.parametrize("path", ["nothing", "train/nothing/1.bin", "empty/below", ""])
def test_missing(image, path):
    assert path not in image and image.get(path, 7) == 7
    for read in image.__getitem__, lambda path: image.read_many(["empty", path]):
        with pytest.raises(KeyError) as caught:
            read(path)
        for error in caught.value, pickle.loads(pickle.dumps(caught.value)):
            assert isinstance(error, FileNotFoundError) and isinstance(error, KeyError) and error.filename == path


def test_other_errors(image):
    assert "train" not in image and 5 not in image and "a\0" not in image and image.get("train") is None
    for error, call, argument in [(IsADirectoryError, image.__getitem__, "train"),
                                  (IsADirectoryError, image.open, "train"),
                                  (phfs.MissingFileError, image.open, "nothing"),
                                  (phfs.MissingFileError, image.stat, "nothing"),
                                  (NotADirectoryError, image.listdir, "empty"),
                                  (TypeError, image.__getitem__, 5),
                                  (ValueError, image.__getitem__, "empty\0"),
                                  (TypeError, image.read_many, "empty"),
                                  (TypeError, image.read_many, ["empty", None])]:
        with pytest.raises(error):
            call(argument)
    with pytest.raises(OSError, match=r'mode="r\+"') as caught:
        image["new"] = b""
    assert caught.value.errno == errno.EROFS


def test_errors_of_opening(small, tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        phfs.open(tmp_path / "nothing")
    assert not isinstance(caught.value, KeyError)
    (tmp_path / "text").write_text("words" * 50000)
    with pytest.raises(OSError, match=r"\(.*phfs.*\): .*text") as caught:
        phfs.open(tmp_path / "text")
    assert caught.value.errno == errno.EMEDIUMTYPE
    with pytest.raises(ValueError, match="create"):
        phfs.open(small, "w")
    with phfs.open(small), pytest.raises(OSError) as caught:
        phfs.open(small, "r+")
    assert caught.value.errno == errno.EBUSY


def test_read_many(image, files):
    paths = [*files, "large", "empty"]
    assert image.read_many(iter(paths)) == [files[path] for path in paths]
    assert image.read_many([]) == []
    results = image.read_many(["nothing", "medium", "train"], return_exceptions=True)
    assert [type(result) for result in results] == [phfs.MissingFileError, bytes, IsADirectoryError]


def test_closed(small):
    with phfs.open(small) as image:
        file, data = image.open("a"), phfs.Dataset(image)
        assert len(image) == 2 and file.peek() == b"1"
    image.close()
    assert image.closed and file.closed and data.closed
    for call in (lambda: image["a"], lambda: "a" in image, lambda: len(image), lambda: iter(image), image.listdir,
                 lambda: image.read_many([]), lambda: pickle.dumps(image), image.__enter__, file.read,
                 lambda: file.read(1), lambda: data[0]):
        with pytest.raises(ValueError, match="small.phfs' is closed"):
            call()
    phfs.open(small, "r+").close()


def test_dropping_the_last_reference_closes(small):
    assert phfs.open(small).open("a").read() == b"1"
    phfs.open(small, "r+")["a"] = b"2"
    assert phfs.open(small)["a"] == b"2"


def test_tree(image, files):
    assert image.listdir() == image.listdir("/") == sorted({path.split("/")[0] for path in files})
    assert {os.path.join(top, name) for top, _, names in image.walk() for name in names} == set(files)
    assert [top for top, _, _ in image.walk("/test/")] == ["test", *(f"test/{n}" for n in range(7))]
    walk = image.walk()
    next(walk)[1][:] = ["odd"]
    assert [top for top, _, _ in walk] == ["odd"]
    assert image.stat("large").st_size == len(files["large"]) and stat.S_ISDIR(image.stat("").st_mode)
    assert dict(image.scandir())["large"] == image.stat("large")


def test_file_behaves_as_bytes_io(image, files):
    contents = files["lines.txt"]
    chance = random.Random(files["medium"])
    ours, theirs = image.open("lines.txt"), io.BytesIO(contents)
    for _ in range(2000):
        name, *arguments = chance.choice([("seek", chance.randrange(len(contents) + 99)), ("readline",), ("tell",),
                                          ("seek", -chance.randrange(99), os.SEEK_END), ("seek", 9, os.SEEK_CUR),
                                          ("read", chance.choice([0, 1, 999, 65535, 70000, 2**50, -1]))])
        assert getattr(ours, name)(*arguments) == getattr(theirs, name)(*arguments)
    buffer = bytearray(9)
    assert ours.seek(3) == 3 and ours.readinto(buffer) == 9 and buffer == ours.pread(9, 3) == contents[3:12]
    assert list(image.open("lines.txt", "r")) == contents.decode().splitlines(keepends=True)
    with pytest.raises(OSError):
        ours.seek(-1)


def test_changes(small, run_phfs):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        writer.writestr("inner", "text")
    with phfs.open(small, "r+") as image:
        old = image.open("a")
        image["a"] = bytearray(b"new")
        image["x/y/z.zip"] = archive.getbuffer()
        del image["d/b"]
        assert old.read() == b"1" and zipfile.ZipFile(image.open("x/y/z.zip")).read("inner") == b"text"
        image.rename("x/y/z.zip", "z")
        image.remove("x/y")
        image.makedirs("x/p/q")
        image.symlink("a", "link")
        assert image.readlink("link") == "a" and image["link"] == b"new"
        assert len(image) == 2 and sorted(image) == ["a", "z"]
        for error, path in (KeyError, "d/b"), (KeyError, "a/b"), (IsADirectoryError, "d"):
            with pytest.raises(error):
                del image[path]
        for contents in "text", 5, [1]:
            with pytest.raises(TypeError, match="bytes-like"):
                image["a"] = contents
        image.sync()
    assert run_phfs("cat", small, "a") == b"new" and b"clean" in run_phfs("fsck", small)
    with phfs.open(small, "r+") as image:
        image.clear()
        assert not image and image.listdir() == ["d", "link", "x"] and image.listdir("x/p") == ["q"]


def test_attributes(small):
    with phfs.open(small, "r+") as image:
        image.chmod("a", 0o600)
        image.chown("a", 12, 34)
        image.chown("a", -1, 56)
        image.truncate("a", 3)
        image.utime("a", (-1.5, 2.25))
        image.setxattr("a", "user.label", b"cat")
        image.setxattr("a", "user.gone", b"")
        image.removexattr("a", "user.gone")
        image.symlink("a", "link")
        with pytest.raises(PermissionError):
            image.setxattr("link", "user.label", b"", follow_symlinks=False)
        image.makedirs("p/q/", 0o700)
        assert (image.stat("p").st_mode, image.stat("p/q").st_mode) == (0o40755, 0o40700)
    with phfs.open(small) as image:
        found = image.stat("a")
        assert (found.st_mode, found.st_uid, found.st_gid, image["a"]) == (0o100600, 12, 56, b"1\0\0")
        assert (found.st_atime, found.st_mtime_ns) == (-1.5, 2_250_000_000)
        assert image.listxattr("a") == ["user.label"] and image.getxattr("a", "user.label") == b"cat"


def acl_for(user):
    entries = [(1, 6, -1), (2, 6, user), (4, 0, -1), (0x10, 6, -1), (0x20, 0, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


def test_replacing_lets_nobody_else_in(small):
    kept = {"system.posix_acl_access": acl_for(1234), "user.label": b"cat"}
    with phfs.open(small, "r+") as image:
        image["bare"] = b"old"
        for name, value in (kept | {"security.capability": struct.pack("<5I", 2 << 24, 1, 0, 0, 0)}).items():
            image.setxattr("a", name, value)
        image.setxattr("/", "system.posix_acl_default", acl_for(5678))
        image["a"] = image["bare"] = b"new"
        assert {name: image.getxattr("a", name) for name in image.listxattr("a")} == kept
        assert image.listxattr("bare") == []
        assert (image.stat("a").st_mode, image.stat("bare").st_mode) == (0o100660, 0o100644)


def test_damage_gives_eio(packed, files, tmp_path):
    raw = bytearray(packed.read_bytes())
    raw[raw.index(files["medium"][:64])] ^= 1
    (tmp_path / "damaged").write_bytes(raw)
    with phfs.open(tmp_path / "damaged") as image:
        with pytest.raises(OSError) as caught:
            image["medium"]
        assert (caught.value.errno, caught.value.filename) == (errno.EIO, "medium")
        seen = []
        with pytest.raises(OSError) as caught:
            seen.extend(phfs.Stream(image))
        assert (caught.value.errno, caught.value.filename) == (errno.EIO, "medium")
        seen.extend(phfs.Stream(image, start=len(seen) + 1))
    assert sorted(seen) == sorted(pair for pair in files.items() if pair[0] != "medium")


def test_image_cut_short_while_open(packed, files, tmp_path):
    (tmp_path / "cut").write_bytes(packed.read_bytes())
    with phfs.open(tmp_path / "cut", cache_bytes=2**20) as image:
        assert image == files
        os.truncate(tmp_path / "cut", 0)
        results = dict(zip(files, image.read_many(files, return_exceptions=True)))
    assert {result.errno for path, result in results.items() if result != files[path]} == {errno.EIO}


def test_http(server, files, tmp_path):
    with phfs.open(server + "?token=secret") as image:
        assert image.read_many(files) == list(files.values()) and "secret" not in repr(image)
    (tmp_path / "plan").write_text("404\n")
    with pytest.raises(FileNotFoundError, match="404") as caught:
        phfs.open(server + "?token=secret")
    assert "secret" not in str(caught.value)


def test_a_batch_names_the_servers_answer(server, tmp_path):
    with phfs.open(server) as image:
        image.stat("large"), image.stat("medium")
        (tmp_path / "plan").write_text("always 404\n")
        with pytest.raises(OSError, match="404"):
            image.read_many(["large", "medium"])


def test_calls_leak_no_objects(image):
    data = phfs.Dataset(image)

    def use():
        for _ in range(300):
            image["medium"], image.get("nothing"), image.stat("empty"), image.scandir("odd"), data[5], data[1:3]
            image.read_many(["empty", "medium", "nothing"], return_exceptions=True)
            image.open("medium").read(5)
        return sys.getallocatedblocks()

    assert -use() + use() < 150
