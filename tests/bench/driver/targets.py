"""What phfs aims at, as limits on ratios of the measured figures."""

import operator
from dataclasses import dataclass

from busy import BUSY, UNPOLLED
from everyday import COPY, MILLION
from mounts import FUSE_PEERS, IN_KERNEL, KERNEL
from outgrown import FRESH, LATE
from results import Results
from states import CACHED, COLD

RELATIONS = {"≤": operator.le, "<": operator.lt, "≥": operator.ge}
FLOOR = ("floor",)
EXT4 = ("ext4",)


@dataclass(frozen=True)
class Figure:
    """The median of a metric, or its worst run; of several peers, the lowest."""

    part: str
    work: str
    metric: str
    peers: tuple[str, ...] = ("phfs",)
    worst: bool = False

    def find(self, results: Results) -> tuple[float, str, set[str]] | None:
        """The value, its peer and the invocations behind it, if any peer was measured."""
        series = results.works.get((self.part, self.work), {})
        measured = [peer for peer in self.peers if peer not in self.lacking(results)]
        if not measured:
            return None
        peer = min(measured, key=lambda name: series[name].median(self.metric))
        best = series[peer]
        value = max(best.values(self.metric)) if self.worst else best.median(self.metric)
        return value, peer, {series[name].invocation for name in measured}

    def lacking(self, results: Results) -> list[str]:
        series = results.works.get((self.part, self.work), {})
        return [peer for peer in self.peers if peer not in series or not series[peer].values(self.metric)]


@dataclass(frozen=True)
class Target:
    title: str
    figure: Figure
    relation: str
    limit: float
    base: Figure | None = None  # if given, the limit is on figure / base


def versus(
    part: str, work: str, peers: tuple[str, ...], relation: str, limit: float, metric: str = "us"
) -> Target:
    whom = {KERNEL: "the best kernel filesystem", FUSE_PEERS: "the better FUSE peer"}
    whom[IN_KERNEL] = whom[KERNEL]
    title = f"{work}, against {whom.get(peers, peers[0])}"
    base = Figure(part, work, metric, peers)
    return Target(title, Figure(part, work, metric), relation, limit, base)


def bound(part: str, work: str, metric: str, relation: str, limit: float) -> Target:
    worst = metric in ("longest_ms", "peak_mib")
    return Target(work, Figure(part, work, metric, worst=worst), relation, limit)


def growth(part: str, work: str, metric: str, limit: float) -> Target:
    large, small = (Figure(part, f"{work} at {factor}x", metric) for factor in (10, 1))
    return Target(f"{work} at 10x, against 1x", large, "≤", limit, small)


def within(part: str, work: str, metric: str, base: str, limit: float) -> Target:
    title = f"{work}, against {'the budget' if base == 'budget_mib' else 'a fresh image'}"
    return Target(title, Figure(part, work, metric), "≤", limit, Figure(part, work, base))


def lasting(peer: str, relation: str, limit: float) -> Target:
    """A fresh mount must neither flatter phfs nor wrong its peer."""
    late, fresh = (Figure("outgrown", work, "reads", (peer,)) for work in (LATE, FRESH))
    return Target(f"{LATE} on {peer}, against a fresh mount", late, relation, limit, fresh)


ONE_READ = 1.005  # 1.00, as it is printed
MKFS = "mkfs from a directory"
GROWN = "create at 30x"
# KiB from the device for each random read, at the default sizes, measured before phfs fetched anything ahead.
KIB_UNAIDED = {
    ("quick", f"{COLD}, 200 B"): 15.56,
    ("quick", f"{COLD}, 16 KB"): 20.44,
    ("quick", f"{CACHED}, 16 KB"): 15.86,
    ("quick", "random read, 4 KiB"): 7.77,
    ("matrix", f"{CACHED}, 200 B"): 2.61,
    ("matrix", f"{COLD}, 110 KB"): 109.5,
    ("matrix", f"{CACHED}, 110 KB"): 108,
}
TARGETS = [
    versus("quick", "tar, the tree", EXT4, "≤", 0.8, "s"),
    versus("quick", "tar, 200 B", EXT4, "≤", 0.5, "s"),
    versus("quick", "tar, 200 B", IN_KERNEL, "<", 1, "s"),
    versus("million", MILLION, EXT4, "≤", 0.5, "s"),
    versus("million", MILLION, IN_KERNEL, "<", 1, "s"),
    versus("million", f"{COLD}, 200 B", IN_KERNEL, "≤", 0.5),
    versus("quick", f"{COLD}, 16 KB", KERNEL, "≤", 0.8),
    versus("quick", f"{CACHED}, 16 KB", EXT4, "≤", 1.3),
    versus("quick", "sequential read, 1 MiB", EXT4, "≥", 0.85, "mib_per_s"),
    versus("quick", "sequential write, 1 MiB", EXT4, "≥", 0.7, "mib_per_s"),
    versus("quick", "create", FLOOR, "≤", 1.2),
    versus("quick", "unlink", FLOOR, "≤", 1.2),
    versus("quick", COPY, EXT4, "≤", 1.25, "s"),
    *(bound(*work, "read_kib", "≤", round(1.1 * kib, 2)) for work, kib in KIB_UNAIDED.items()),
    versus("matrix", f"{BUSY}, 16 KB", (UNPOLLED,), "≤", 1),
    lasting("phfs", "≤", 1.1),
    lasting("ext4", "≥", 0.9),
    versus("cold", "stat", KERNEL, "≤", 0.6),
    versus("cold", "stat", FLOOR, "≤", 1.2),
    versus("cold", "cat", FLOOR, "≤", 1.2),
    versus("cold", "stat in 8 threads", FLOOR, "≤", 1 / 0.8),
    versus("cold", "list + stat", ("ext4",), "≤", 1),
    within("cold", "memory after listing", "daemon_mib", "budget_mib", 1),
    within("cold", "memory after listing and forget", "daemon_mib", "budget_mib", 1),
    bound("cold", "idle", "ticks", "≤", 0),
    growth("scale", "stat", "us", 1.15),
    growth("scale", "cat", "us", 1.15),
    bound("scale", "stat at 10x", "reads", "<", ONE_READ),
    versus("change", "create", FUSE_PEERS, "<", 1),
    versus("change", "unlink", FUSE_PEERS, "<", 1),
    bound("change", "create", "longest_ms", "≤", 50),
    within("change", "memory after creating", "daemon_mib", "budget_mib", 1),
    within("change", "memory after creating and forget", "daemon_mib", "budget_mib", 1),
    versus("data", "random read, 4 KiB", FUSE_PEERS, "<", 1),
    bound("engine", "cold get", "reads", "<", ONE_READ),
    versus("engine", "cold get", ("rocksdb",), "<", 1),
    versus("engine", "warm get", ("lmdb",), "≤", 0.5),
    versus("engine", "insert in batches of 1,000", ("rocksdb",), "<", 1),
    versus("engine", "bulk load", ("lmdb",), "<", 1),
    Target(
        "trial search, portable against vector",
        Figure("engine", "trial search", "us", ("portable",)),
        "≥",
        3,
        Figure("engine", "trial search", "us", ("vector",)),
    ),
    versus("load", MKFS, ("erofs",), "≤", 1 / 5, "s"),
    versus("load", MKFS, ("erofs",), "<", 1, "bytes_per_file"),
    bound("load", MKFS, "fill", "≥", 87),
    growth("load", "mkfs from a tar pipe", "s", 12),
    bound("load", "mkfs from a tar pipe at 10x", "peak_mib", "≤", 256),
    versus("load", "compressed", ("erofs",), "≤", 1, "image_mib"),
    versus("load", "fsck", ("ext4",), "≤", 1, "s"),
    within("load", "compact the million", "image_mib", "fresh_mib", 1.1),
    within("load", "compact the tree", "image_mib", "fresh_mib", 1.1),
    versus("python", "cold read_many, 200 B", ("ext4",), "≤", 0.2),
    versus("python", "cold read_many, 200 B", ("lmdb",), "<", 1),
    versus("python", "cold read_many, 16 KB", ("ext4",), "≤", 0.4),
    versus("python", "cached read, 200 B", ("lmdb",), "≤", 1.5),
    versus("python", "cached batches, 200 B", ("lmdb",), "≤", 1),
    bound("python", "read_many over HTTP, 200 B", "per_s", "≥", 2500),
    bound("python", "read_many over HTTP, 200 B", "reads", "<", ONE_READ),
    bound("python", "cold stream, 200 B", "per_s", "≥", 500_000),
    versus("python", "cold stream, 200 B", ("tar",), "<", 1),
    bound("python", "open a data set at 10x, 200 B", "ms", "<", 200),
    bound("python", "open a data set at 10x, 200 B", "ram_per_file", "<", 1),
    versus("python", "create, 200 B", ("mkfs",), "≤", 1.5, "s"),
    versus("python", "create, 16 KB", ("mkfs",), "≤", 1.5, "s"),
    bound("python", "create, 200 B", "peak_mib", "≤", 256),
    bound("python", "create, 16 KB", "peak_mib", "≤", 256),
    bound("size", "package records", "of_contents", "≤", 23 / 50),
    Target("text sets", Figure("size", "text sets", "of_contents", worst=True), "≤", 0.55),
    Target("text sets", Figure("size", "text sets", "of_zip", worst=True), "<", 1),
    Target("text sets", Figure("size", "text sets", "of_erofs", worst=True), "<", 1),
    versus("size", "the tree", ("squashfs",), "≤", 1.1, "mb"),
    bound("size", "cold cat from the entry", "reads", "<", ONE_READ),
    bound("size", "open and cat over HTTP", "more_reads", "≤", 1),
    versus("size", "cold cat from the entry", ("phfs, plain",), "≤", 1.05),
    bound("size", "cached read from the entry", "more_us", "≤", 3),
    versus("size", "mkfs", ("squashfs",), "≤", 1, "s"),
    bound("size", "mkfs", "peak_mib", "≤", 256),
    bound("growth", "create at 10x", "written", "≤", 4000),
    bound("growth", GROWN, "written", "≤", 4000),
    Target(
        f"{GROWN}, against an empty image",
        Figure("growth", GROWN, "us"),
        "≤",
        1.25,
        Figure("growth", "create at 0x", "us"),
    ),
    bound("growth", GROWN, "longest_ms", "≤", 50),
    within("growth", GROWN, "daemon_mib", "budget_mib", 1),
    bound("growth", GROWN, "mount_ms", "<", 1000),
    bound("growth", GROWN, "unmount_ms", "<", 1000),
    bound("growth", "unlink a tenth at 30x", "written", "≤", 4000),
    bound("growth", "stat at 30x, with runs", "reads", "<", ONE_READ),
    bound("growth", "list a small directory, with runs", "more_reads", "≤", 3),
    versus("upkeep", "engine insert at 50x", ("rocksdb",), "<", 1),
    versus("upkeep", "engine insert at 50x", ("rocksdb",), "≤", 3, "written"),
    versus("upkeep", "import 1x into 10x", ("mkfs",), "≤", 3, "s"),
    growth("upkeep", "compact blobs", "s", 12),
    bound("huge", "mkfs", "peak_mib", "≤", 256),
    bound("huge", "mount", "ms", "<", 1000),
]


def unmeasured(results: Results, parts: list[str]) -> list[Target]:
    """Leaves out the vector search, which not every processor has."""
    return [
        target
        for target in TARGETS
        if target.figure.part in parts
        and any(
            figure and figure.peers != ("vector",) and figure.lacking(results)
            for figure in (target.figure, target.base)
        )
    ]
