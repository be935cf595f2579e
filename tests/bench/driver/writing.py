"""The parts that write through a mount: change and data."""

import json
import os

import daemon
import images
import sets
from bench import FILE_BYTES, Bench
from mounts import FUSE_PEERS, Loop, Mount, attached, mounted, mounted_on, phfs_info
from processes import MIB, Command, Failure, Figures, run

ROOM_PER_FILE = 6000


def device_of(peer: str, loop: Loop) -> Loop | None:
    """For changes the floor gets no device, so it makes no read at all."""
    return None if peer == "floor" else loop


def create_and_unlink(bench: Bench, peer: str, seed: int) -> None:
    # A quarter of the million is enough for checkpoints. fuse2fs's time grows with its square.
    count = max(bench.files // (100 if peer in FUSE_PEERS else 4), bench.probes)
    maker = "ext4" if peer == "floor" else peer
    image = images.blank(bench, maker, bench.scratch / "image", count * ROOM_PER_FILE, count)
    with attached(image) as loop:
        before = loop.bytes_written()
        with mounted_on(bench, peer, device_of(peer, loop), "rw") as mount:
            (mount.path / "files").mkdir(exist_ok=True)
            figures = mount.files("create", 0, count) | {"files": count}
            if peer == "phfs":
                figures["checkpoints"] = phfs_info(bench, mount.path, "checkpoints")
                daemon.record_memory(mount, "creating")
        figures["written"] = (loop.bytes_written() - before) / count
    bench.record("create", peer, figures)
    with attached(image) as loop, mounted_on(bench, peer, device_of(peer, loop), "rw", count) as m:
        # These verify the files, and leave their names cached, as they are for `rm -r`.
        m.files("list", count)
        m.files("cat", count, FILE_BYTES, bench.probes, 1, seed)
        bench.record("unlink", peer, m.files("unlink", 0, count) | {"files": count})
        if peer != "floor":
            run(["rmdir", m.path / "files"])


def count_requests(bench: Bench, peer: str) -> None:
    count = min(500, bench.probes)
    probing = (count, FILE_BYTES, count, 1, bench.seed)
    maker = "ext4" if peer == "floor" else peer
    image = images.blank(bench, maker, bench.scratch / "image", count * ROOM_PER_FILE, count)
    for verb in ("create", "stat", "cat", "unlink"):
        existing = 0 if verb == "create" else count
        with attached(image) as loop, mounted_on(bench, peer, loop, "rw", existing) as mount:
            (mount.path / "files").mkdir(exist_ok=True)
            arguments = probing if verb in ("stat", "cat") else (0, count)
            figures = daemon.requests(mount, count, verb, *arguments)
        if figures["requests"] < 1:
            raise Failure(f"strace missed requests to {peer}")
        bench.record(f"requests for a cold {verb}", peer, figures)


def create_synced(bench: Bench) -> None:
    """Single creates, each with an fsync, in a copy of the million."""
    count = bench.probes
    for peer, original in sets.million(bench).images(("phfs", "ext4")).items():
        image = bench.scratch / "image"
        image.unlink(missing_ok=True)
        run(["cp", original, image])
        os.truncate(image, image.stat().st_size * 2 + 256 * MIB)
        for turn in range(bench.runs):
            with attached(image) as loop:
                with mounted_on(bench, peer, loop, "rw") as mount:
                    before = loop.bytes_written()
                    figures = mount.files("create-synced", bench.files + turn * count, count)
                    figures["written_synced"] = (loop.bytes_written() - before) / count
                figures["written"] = (loop.bytes_written() - before) / count
            bench.record("create + fsync in the million", peer, figures)


def change(bench: Bench) -> None:
    for peer, seed in bench.turns(("phfs", "floor", "ext4", *FUSE_PEERS), bench.slow_runs):
        create_and_unlink(bench, peer, seed)
    for peer in bench.chosen(("phfs", "floor", *FUSE_PEERS)):
        count_requests(bench, peer)
    create_synced(bench)


def fio(mount: Mount, size: int, pattern: str, seed: int, *options: str) -> Figures:
    """Each 4 KiB carries its offset and a checksum, which every read verifies."""
    assert mount.loop
    command: Command = [
        *("env", "--chdir", mount.path, "fio", "--name=data", "--filename=data"),
        *(f"--size={size}", f"--rw={pattern}", f"--randseed={seed}", "--ioengine=psync"),
        *("--verify=crc32c", "--verify_interval=4k", "--verify_state_save=0", "--verify_fatal=1"),
        *("--fallocate=none", "--output-format=json", *options),
    ]
    reads, read = mount.loop.reads(), mount.loop.bytes_read()
    output = run(command)
    job = json.loads(output[output.index("{") :])["jobs"][0]
    done = job["write" if pattern == "write" else "read"]
    if pattern != "randread" and done["io_bytes"] != size:
        raise Failure(f"fio moved {done['io_bytes']} of {size} bytes")
    return {
        "us": 1e6 / done["iops"],
        "mib_per_s": done["bw_bytes"] / MIB,
        "p99_us": done["clat_ns"]["percentile"]["99.000000"] / 1e3,
        "reads": (mount.loop.reads() - reads) / done["total_ios"],
        "read_kib": (mount.loop.bytes_read() - read) / 1024 / done["total_ios"],
        "file_mib": size / MIB,
    } | mount.memory()


def data(bench: Bench) -> None:
    size = max(4096 * bench.files // 1_000_000, 8) * MIB
    peers = ("phfs", "ext4", *FUSE_PEERS)
    image = {peer: bench.scratch / f"data.{peer}" for peer in peers}
    for peer, seed in bench.turns(peers, bench.slow_runs):
        images.blank(bench, peer, image[peer], size * 5 // 4)
        with mounted(bench, peer, image[peer], "rw") as mount:
            figures = fio(mount, size, "write", seed, "--bs=1m", "--do_verify=0", "--end_fsync=1")
        bench.record("sequential write, 1 MiB", peer, figures)
        with mounted(bench, peer, image[peer], "rw") as mount:
            bench.record("sequential read, 1 MiB", peer, fio(mount, size, "read", seed, "--bs=1m"))
    for peer, seed in bench.turns(peers, bench.runs):
        with mounted(bench, peer, image[peer], "rw") as mount:
            reads = f"--io_size={bench.probes * 5 * 4096}"
            figures = fio(mount, size, "randread", seed, "--bs=4k", reads)
        bench.record("random read, 4 KiB", peer, figures)
