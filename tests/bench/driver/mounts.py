"""Loop devices and mounts. Each mount gets a new loop device, so nothing of it is cached."""

import contextlib
import json
import os
import re
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bench import Bench
from processes import (
    Child,
    Command,
    Failure,
    Figures,
    figures_of,
    run,
    started,
    status_field,
    wait_until,
)

KERNEL = ("ext4", "xfs", "btrfs", "erofs")
IN_KERNEL = (*KERNEL, "squashfs")
FUSE_PEERS = ("fuse2fs", "ntfs-3g")


@dataclass
class Loop:
    path: Path

    @property
    def counters(self) -> Path:
        return Path("/sys/block", self.path.name, "stat")

    def reads(self) -> int:
        return int(self.counters.read_text().split()[0])

    def bytes_read(self) -> int:
        return int(self.counters.read_text().split()[2]) * 512

    def bytes_written(self) -> int:
        return int(self.counters.read_text().split()[6]) * 512


@dataclass
class Mount:
    bench: Bench
    path: Path
    loop: Loop | None
    daemon: Child | None
    milliseconds: float

    @property
    def process(self) -> Path:
        assert self.daemon
        return Path("/proc", str(self.daemon.process.pid))

    def memory(self) -> Figures:
        """The daemon's peak. A kernel filesystem has no such figure."""
        return {"peak_mib": status_field(self.process, "VmHWM") / 1024} if self.daemon else {}

    def counting(self, command: Command) -> Command:
        """Has one of the programs count this mount's device reads."""
        return ["env", f"BENCH_COUNTERS={self.loop.counters}", *command] if self.loop else command

    def files(self, verb: str, *arguments: int) -> Figures:
        command: Command = [self.bench.program("files"), verb, self.path / "files", *arguments]
        return figures_of(run(self.counting(command))) | self.memory()


def phfs_info(bench: Bench, place: Path, field: str) -> float:
    return float(json.loads(run([bench.phfs, "info", "--json", place]))[field])


def mount_points() -> list[Path]:
    lines = os.fsdecode(Path("/proc/self/mounts").read_bytes()).splitlines()
    return [
        Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), line.split(" ")[1]))
        for line in lines
    ]


@contextlib.contextmanager
def attached(image: Path) -> Iterator[Loop]:
    with image.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    loop = Loop(Path(run(["losetup", "--find", "--show", "--direct-io=on", image]).strip()))
    try:
        if (loop.counters.parent / "loop/dio").read_text().strip() != "1":
            raise Failure(f"{image.parent} does not allow direct I/O; choose another --dir")
        run(["blockdev", "--flushbufs", loop.path], 60)  # whatever udev's probing has cached
        yield loop
    finally:
        run(["losetup", "--detach", loop.path], 60)


@contextlib.contextmanager
def mount_point(bench: Bench) -> Iterator[Path]:
    path = Path(tempfile.mkdtemp(prefix="mount-", dir=bench.scratch))
    try:
        yield path
    finally:
        if path in mount_points():
            run(["umount", "--lazy", "--no-canonicalize", path], 120)
        path.rmdir()


def server(bench: Bench, peer: str, device: Path | None, path: Path, mode: str, n: int) -> Command:
    options = f"{mode},noatime"
    if peer == "floor":
        options += ",default_permissions"
        return [bench.program("floor"), path, n, options, *([device] if device else [])]
    assert device
    if peer == "phfs":
        return [bench.phfs, "mount", device, path, "-f", *(["-o", "ro"] if mode == "ro" else [])]
    if peer == "squashfuse":
        return ["squashfuse_ll", "-f", device, path]
    if peer == "fuse2fs":
        # It passes on neither noatime nor rw. Nothing changes behind it, so the kernel may cache.
        caching = "kernel_cache,entry_timeout=86400,attr_timeout=86400"
        return ["fuse2fs", device, path, "-f", "-o", caching + (",ro" if mode == "ro" else "")]
    return ["ntfs-3g", device, path, "-o", f"{options},big_writes,no_detach"]


@contextlib.contextmanager
def mounted_on(
    bench: Bench,
    peer: str,
    source: Loop | Path | None,
    mode: str = "ro",
    floor_files: int = 0,
    launcher: Command = (),
) -> Iterator[Mount]:
    """Mounts a loop device or a file. When the block ends, all is written and the daemon gone."""
    loop = source if isinstance(source, Loop) else None
    device = source.path if isinstance(source, Loop) else source
    with mount_point(bench) as path, contextlib.ExitStack() as stack:
        start = time.perf_counter()
        daemon = None
        if peer in IN_KERNEL:
            run(["mount", "-t", peer, "-o", f"{mode},noatime", str(device), path], 120)
        else:
            daemon = stack.enter_context(
                started([*launcher, *server(bench, peer, device, path, mode, floor_files)])
            )
            process = daemon.process
            wait_until(lambda: process.poll() is not None or path in mount_points(), "the mount")
            if process.poll() is not None:
                daemon.wait(1)
                raise Failure(f"{daemon.command}: ended without mounting")
        run(["stat", "--format=%s", path], 120)
        yield Mount(bench, path, loop, daemon, (time.perf_counter() - start) * 1e3)
        run(["umount", path])
        if daemon:
            daemon.wait(600)


@contextlib.contextmanager
def mounted(bench: Bench, peer: str, image: Path, mode: str = "ro") -> Iterator[Mount]:
    with attached(image) as loop, mounted_on(bench, peer, loop, mode, bench.files) as mount:
        yield mount


def sweep(directory: Path) -> None:
    """Removes what an interruption at a bad moment left mounted or attached in our directory."""
    for path in reversed(mount_points()):
        if directory in path.parents:
            run(["umount", "--lazy", "--no-canonicalize", path], 120)
    for backing in Path("/sys/block").glob("loop*/loop/backing_file"):
        with contextlib.suppress(OSError, Failure):  # it may be going away by itself
            if directory in Path(backing.read_text().strip()).parents:
                run(["losetup", "--detach", f"/dev/{backing.parts[3]}"], 60)
