"""The parts that change large images, for the cost against the size: growth and upkeep."""

import contextlib
import json
import os
import random
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

import daemon
import engine
import images
from bench import FILE_BYTES, Bench
from loading import check
from mounts import Loop, attached, mounted, mounted_on, phfs_info
from processes import MIB, Command, Failure, Figures, measure, run

FACTORS = (1, 10, 30)
SLICES = 10
INODES_IN_RAM = 3_000_000
ROOM_PER_FILE = 600
BLOB_FILE_BYTES = 4200  # too large for its entry


def session(bench: Bench, peer: str, loop: Loop, verb: str, first: int, count: int) -> Figures:
    """One mount that changes `count` files. The bytes include what unmounting writes."""
    before = loop.bytes_written()
    with mounted_on(bench, peer, loop, "rw") as mount:
        (mount.path / "files").mkdir(exist_ok=True)
        figures = mount.files(verb, first, count) | {"mount_ms": mount.milliseconds}
        if peer == "phfs":
            figures |= daemon.against_budget(mount, "VmHWM")
            figures["staged"] = phfs_info(bench, mount.path, "staged_records")
        run(["mount", "--internal-only", "-o", "remount", mount.path])  # drops the inodes
        start = time.perf_counter()
    figures["unmount_ms"] = (time.perf_counter() - start) * 1e3
    return figures | {"written": (loop.bytes_written() - before) / count}


@contextlib.contextmanager
def cached(image: Path) -> Iterator[Loop]:
    """While the device is open, the host's cache of it outlasts a mount. The next one takes the time to drop it."""
    with attached(image) as loop, loop.path.open("rb"):
        yield loop


def summed(sessions: list[Figures], count: int) -> Figures:
    """Equal sessions as one: the means of the costs, and the worst of the rest."""
    means, half = ("us", "written"), len(sessions) // 2
    figures = {
        name: (statistics.mean if name in means else max)([one[name] for one in sessions])
        for name in sessions[0]
        if name in (*means, "longest_ms", "mount_ms", "unmount_ms", "staged")
    }
    if "budget_mib" in sessions[0]:
        worst = max(sessions, key=lambda one: one["daemon_mib"] / one["budget_mib"])
        figures |= {"daemon_mib": worst["daemon_mib"], "budget_mib": worst["budget_mib"]}
    late = statistics.mean(one["written"] for one in sessions[half:])
    return figures | {"written_late": late, "files": count}


def slices(first: int, count: int) -> Iterator[tuple[int, int]]:
    return ((first + count // SLICES * turn, count // SLICES) for turn in range(SLICES))


def grow(bench: Bench, factor: int) -> None:
    """Adds a third. In turns with the largest image an empty one is filled, for its time."""
    count, image, empty = bench.files * factor, bench.scratch / "image", bench.scratch / "empty"
    images.load(bench, "phfs", image, images.stream(bench, count))
    os.truncate(image, image.stat().st_size + count * ROOM_PER_FILE + 512 * MIB)
    large, small, few = [], [], bench.files // 10
    with cached(image) as loop:
        for first, share in slices(count, count // 3):
            large.append(session(bench, "phfs", loop, "create", first, share))
            if factor == FACTORS[-1]:
                with cached(images.blank(bench, "phfs", empty, few * 10 * ROOM_PER_FILE)) as other:
                    small.append(session(bench, "phfs", other, "create", 0, few))
    plan: Command = [bench.phfs, "plan", "--json", "--file-size", FILE_BYTES, "--name-length", 20]
    planned = json.loads(run([*plan, "--files", count * 5 // 4]))["bytes_to_add_a_file"]
    bench.record(f"create at {factor}x", "phfs", summed(large, count) | {"planned": planned})
    if not small:
        return
    bench.record("create at 0x", "phfs", summed(small, 0))
    grown = count + count // 3 // SLICES * SLICES
    for _, seed in bench.turns(["phfs"], bench.runs):
        with mounted(bench, "phfs", image) as mount:
            figures = mount.files("stat", grown, FILE_BYTES, bench.probes, 1, seed)
            figures["staged"] = phfs_info(bench, mount.path, "staged_records")
        bench.record(f"stat at {factor}x, with runs", "phfs", figures)
    with cached(image) as loop:  # consecutive numbers are random names
        deleting = [session(bench, "phfs", loop, "unlink", *one) for one in slices(0, count // 10)]
    bench.record(f"unlink a tenth at {factor}x", "phfs", summed(deleting, count))
    if phfs_info(bench, image, "files") != grown - count // 10 // SLICES * SLICES:
        raise Failure("the image does not hold the files that were made")
    check(bench, "phfs", image)


def grow_peer(bench: Bench, peer: str, factor: int) -> None:
    """The older files are empty, or they would take 4 KiB each. No work is put off here."""
    count, added, image = bench.files * factor, bench.files * 3 // 10, bench.scratch / "image"
    images.blank(bench, peer, image, count * 700 + added * 5600, count + added)
    if peer == "ext4":
        run(["tune2fs", "-O", "large_dir", image])
    with attached(image) as loop:
        for first in range(0, count, INODES_IN_RAM):
            session(bench, peer, loop, "touch", first, min(INODES_IN_RAM, count - first))
        figures = session(bench, peer, loop, "create", count, added)
    bench.record(f"create at {factor}x", peer, figures | {"files": count})


def listing_reads(bench: Bench, image: Path, names: list[str], entries: int) -> Figures:
    """Each listing meets a fresh mount."""
    reads = []
    for name in names:
        with mounted(bench, "phfs", image) as mount:
            assert mount.loop
            os.stat(mount.path / name)
            before = mount.loop.reads()
            if len(os.listdir(mount.path / name)) != entries:
                raise Failure(f"{name} does not have {entries} entries")
            reads.append(mount.loop.reads() - before)
    return {"reads": statistics.mean(reads), "staged": phfs_info(bench, image, "staged_records")}


def list_small(bench: Bench) -> None:
    """Directories of ten files each get one more, in random order, over ten mounts."""
    image, order = bench.scratch / "image", random.Random(bench.seed)
    names = [f"directory-{number}" for number in range(bench.files // 100)]
    images.load(bench, "phfs", image, images.stream(bench, bench.files))
    with mounted_on(bench, "phfs", image, "rw") as mount:
        for name in names:
            (mount.path / name).mkdir()
            for number in range(10):
                (mount.path / name / str(number)).write_bytes(order.randbytes(FILE_BYTES))
    run([bench.phfs, "compact", image])
    order.shuffle(names)
    for turn in range(SLICES):
        with mounted_on(bench, "phfs", image, "rw") as mount:
            for name in names[turn::SLICES]:
                (mount.path / name / "new").write_bytes(order.randbytes(FILE_BYTES))
    sample = names[: max(3, min(40, bench.files // 10_000))]
    staged = listing_reads(bench, image, sample, 11)
    run([bench.phfs, "compact", image])
    staged["more_reads"] = staged["reads"] - listing_reads(bench, image, sample, 11)["reads"]
    bench.record("list a small directory, with runs", "phfs", staged)


def insert(bench: Bench) -> None:
    count, image = bench.files * 50, bench.scratch / "image"
    for peer, seed in bench.turns(("phfs", "rocksdb"), 1):
        images.blank(bench, "ext4", image, count * 2 * engine.ROOM_PER_RECORD // 3 + 256 * MIB)
        (figures,) = engine.use(bench, peer, image, count, "insert")
        engine.use(bench, peer, image, count, "cold", bench.probes, seed)  # verifies a sample
        bench.record("engine insert at 50x", peer, figures)


def import_million(bench: Bench) -> None:
    count, image = bench.files * 10, bench.scratch / "image"
    source = [*images.stream(bench, bench.files), count]
    for peer, seed in bench.turns(["phfs"], bench.slow_runs):
        bench.record("import 1x into 10x", "mkfs", images.load(bench, peer, image, source))
        images.load(bench, peer, image, images.stream(bench, count))
        figures = measure([bench.phfs, "import", image, "-"], source)[1]
        with mounted(bench, peer, image) as mount:
            mount.files("cat", count + bench.files, FILE_BYTES, bench.probes, 1, seed)
        bench.record("import 1x into 10x", peer, figures)


def compact_blobs(bench: Bench) -> None:
    """A tenth of the files is deleted first, so that blobs have to move."""
    image = bench.scratch / "image"
    for factor in (1, 10):
        count = bench.files // 10 * factor
        images.load(bench, "phfs", image, images.stream(bench, count, BLOB_FILE_BYTES))
        with mounted_on(bench, "phfs", image, "rw") as mount:
            mount.files("unlink", 0, count // 10)
        figures = measure([bench.phfs, "compact", image])[1]
        check(bench, "phfs", image)
        bench.record(f"compact blobs at {factor}x", "phfs", figures | {"files": count})


def growth(bench: Bench) -> None:
    if bench.chosen(["phfs"]):
        for factor in reversed(FACTORS):
            grow(bench, factor)
        list_small(bench)
    for peer in bench.chosen(("ext4", "xfs")):
        for factor in FACTORS:
            grow_peer(bench, peer, factor)


def upkeep(bench: Bench) -> None:
    insert(bench)
    if bench.chosen(["phfs"]):
        import_million(bench)
        compact_blobs(bench)
