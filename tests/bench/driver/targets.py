"""What phfs aims at, as limits on ratios of the measured figures."""

import operator
from dataclasses import dataclass

from mounts import FUSE_PEERS, KERNEL
from results import Results

RELATIONS = {"≤": operator.le, "<": operator.lt, "≥": operator.ge}
FLOOR = ("floor",)


@dataclass(frozen=True)
class Figure:
    """The median of a metric, or its worst run; of several peers, the lowest."""

    part: str
    work: str
    metric: str
    peers: tuple[str, ...] = ("phfs",)
    worst: bool = False

    def find(self, results: Results) -> tuple[float, str, set[str]] | None:
        """The value, its peer and the invocations behind it, if every peer was measured."""
        series = results.works.get((self.part, self.work), {})
        if not all(peer in series and series[peer].values(self.metric) for peer in self.peers):
            return None
        peer = min(self.peers, key=lambda name: series[name].median(self.metric))
        best = series[peer]
        value = max(best.values(self.metric)) if self.worst else best.median(self.metric)
        return value, peer, {series[name].invocation for name in self.peers}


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


ONE_READ = 1.005  # 1.00, as it is printed
MKFS = "mkfs from a directory"
GROWN = "create at 30x"
TARGETS = [
    versus("cold", "stat", KERNEL, "≤", 0.6),
    versus("cold", "stat", FLOOR, "≤", 1.2),
    versus("cold", "cat", KERNEL, "≤", 0.85),
    versus("cold", "cat", FLOOR, "≤", 1.2),
    versus("cold", "stat in 8 threads", FLOOR, "≤", 1 / 0.8),
    versus("cold", "list + stat", ("ext4",), "≤", 1),
    within("cold", "memory after listing", "daemon_mib", "budget_mib", 1),
    within("cold", "memory after listing and forget", "daemon_mib", "budget_mib", 1),
    bound("cold", "idle", "ticks", "≤", 0),
    growth("scale", "stat", "us", 1.15),
    growth("scale", "cat", "us", 1.15),
    bound("scale", "stat at 10x", "reads", "<", ONE_READ),
    versus("tree", "find", FUSE_PEERS, "<", 1, "s"),
    versus("tree", "tar", FUSE_PEERS, "<", 1, "s"),
    versus("change", "create", FLOOR, "≤", 1.25),
    versus("change", "create", FUSE_PEERS, "<", 1),
    versus("change", "unlink", FLOOR, "≤", 1.25),
    versus("change", "unlink", FUSE_PEERS, "<", 1),
    bound("change", "create", "longest_ms", "≤", 50),
    within("change", "memory after creating", "daemon_mib", "budget_mib", 1),
    within("change", "memory after creating and forget", "daemon_mib", "budget_mib", 1),
    versus("data", "sequential write, 1 MiB", FUSE_PEERS, "<", 1),
    versus("data", "sequential read, 1 MiB", FUSE_PEERS, "<", 1),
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
            figure and figure.peers != ("vector",) and not figure.find(results)
            for figure in (target.figure, target.base)
        )
    ]
