"""The bulk load."""

import os
import pty
import select
import subprocess
import sys

import pytest

import phfs


def test_the_command_reads_it(packed, files, run_phfs):
    assert b"clean" in run_phfs("fsck", packed)
    assert run_phfs("cat", packed, "large") == files["large"]


def test_empty_image(tmp_path):
    phfs.create(tmp_path / "x", [])
    with phfs.open(tmp_path / "x") as image:
        assert not image and list(image) == list(phfs.Dataset(image)) == list(phfs.Stream(image)) == []


def test_last_pair_wins(tmp_path):
    phfs.create(tmp_path / "x", iter([("a", b"1"), (b"b/c", memoryview(b"123")[::2]), ("/a", bytearray(b"2"))]))
    assert phfs.open(tmp_path / "x") == {"a": b"2", "b/c": b"13"}


def test_compression(tmp_path):
    pairs = {"text": b"words " * 500_000}
    for name in "none", "zstd", "ZSTD:9":
        phfs.create(tmp_path / name, pairs, compress=name)
        assert phfs.open(tmp_path / name) == pairs
    assert (tmp_path / "zstd").stat().st_blocks * 512 < (tmp_path / "none").stat().st_blocks * 512 - 2_000_000


def failing():
    yield "a", b""
    raise KeyboardInterrupt


@pytest.mark.parametrize("pairs, options, error, words", [
    ([("a", "text")], {}, TypeError, "bytes-like"),
    ([("../a", b"")], {}, OSError, r"\.\./a"),
    ([("a", b""), ("a/b", b"")], {}, OSError, r"Invalid argument \(.*a"),
    ([], {"compress": "gzip"}, ValueError, "zstd"),
    ([], {"compress": "zstd:0"}, ValueError, "zstd"),
    ([], {"page_size": -1}, ValueError, "-1"),
    ([], {"page_size": 5000}, OSError, "page"),
    ([], {"memory_bytes": 1}, OSError, "1 MiB"),
    ([], {"overwrite": False}, FileExistsError, "small"),
    (failing(), {}, KeyboardInterrupt, None),
])
def test_failure_leaves_what_was_there(small, pairs, options, error, words):
    before = small.read_bytes()
    with pytest.raises(error, match=words):
        phfs.create(small, pairs, **{"overwrite": True, **options})
    assert small.read_bytes() == before and os.listdir(small.parent) == [small.name]


def test_a_block_device_loses_its_signatures(tmp_path):
    disk = tmp_path / "disk"
    with disk.open("wb") as file:
        os.pwrite(file.fileno(), b"_BHRfS_M", (64 << 10) + 64)
        os.pwrite(file.fileno(), b"\xfc\x4e\x2b\xa9\0\0\0\0\x5a", (32 << 20) - (64 << 10))  # RAID 0.90
        file.truncate(32 << 20)
    if os.geteuid() != 0 or not os.path.exists("/dev/loop-control"):
        pytest.skip("needs root and a loop device")
    device = subprocess.check_output(["losetup", "--find", "--show", disk], text=True).strip()
    try:
        assert subprocess.check_output(["wipefs", device]).count(b"0x") == 2
        phfs.create(device, {"a": b"1"}, overwrite=True)
        assert subprocess.check_output(["wipefs", device]) == b""
    finally:
        subprocess.check_call(["losetup", "--detach", device])


def test_from_the_image_that_it_replaces(small):
    with phfs.open(small) as old:
        phfs.create(small, ((path + "2", contents) for path, contents in old.items()), overwrite=True)
    assert phfs.open(small) == {"a2": b"1", "d/b2": b"22"}


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_only_on_a_terminal(tmp_path, monkeypatch, is_terminal):
    reader, writer = pty.openpty() if is_terminal else os.pipe()
    shown = []

    def pairs():
        yield "a", bytes(2**20)
        while b"files 1" not in b"".join(shown) and select.select([reader], [], [], 30 if is_terminal else 0.1)[0]:
            shown.append(os.read(reader, 999))

    with open(reader), open(writer, "w") as output, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", output)
        patch.setattr(phfs._create, "_QUIET_SECONDS", 0.01)
        phfs.create(tmp_path / "x.phfs", pairs())
    assert b"x.phfs: loading, files 1, 1.0 MiB" in b"".join(shown) if is_terminal else not shown
