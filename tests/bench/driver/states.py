"""Reads a set of files in each state of the caches: cold, with its metadata cached, and in a sweep."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import sets
from bench import Bench
from mounts import mounted
from processes import MIB, Command, Failure, piped, run
from sets import FileSet

COLD = "cold cat"
CACHED = "cat with metadata cached"
TOOLS = ("tar", "rsync -a", "grep -r", "cp -a")
MAIN = ("phfs", "ext4")  # most targets compare these, so they get every slow run
WARMING_PROBES = 30  # times Bench.probes
WARMING_THREADS = 8
STRETCHES = 5
PATIENCE = 3  # a sweep is stopped at this many times the slower of MAIN
LEAST_SECONDS = 2  # no sweep is stopped sooner
MOST_SECONDS = 1800


def turns(bench: Bench, peers: Sequence[str], runs: int) -> Iterator[tuple[str, int]]:
    """As Bench.turns(), but only MAIN gets more than one run. It comes first."""
    yield from bench.turns([peer for peer in peers if peer in MAIN], runs)
    yield from bench.turns([peer for peer in peers if peer not in MAIN], 1)


def probes(bench: Bench, files: FileSet) -> int:
    return max(1, min(bench.probes, files.count // 20))


def cold(bench: Bench, files: FileSet, peers: Sequence[str]) -> None:
    image = files.images(peers)
    for peer, seed in bench.turns(list(image), bench.runs):
        with bench.trying(peer):
            with mounted(bench, peer, image[peer], "rw") as mount:
                figures = files.cat(peer, mount, probes(bench, files), seed)
            bench.record(f"{COLD}, {files.label}", peer, figures | {"files": files.count})


def cached(bench: Bench, files: FileSet, peers: Sequence[str], mounts: int = 1) -> None:
    """Each mount is warmed once, and then has a stretch of unread files for each run."""
    image, each = files.images(peers), probes(bench, files)
    runs = min(bench.runs, STRETCHES)
    warming = min(WARMING_PROBES * bench.probes, files.count - each * runs)
    for peer, seed in turns(bench, list(image), mounts):
        with bench.trying(peer), mounted(bench, peer, image[peer], "rw") as mount:
            files.cat(peer, mount, warming, seed, threads=WARMING_THREADS)
            for stretch in range(runs):
                figures = files.cat(peer, mount, each, seed, warming + stretch * each)
                bench.record(f"{CACHED}, {files.label}", peer, figures | {"files": files.count, "warmed": warming})


@contextlib.contextmanager
def sweeping(files: FileSet, tool: str, root: Path, limit: float) -> Iterator[tuple[Command, Callable[[str], bool]]]:
    """A tool's command, and a test of its work that is given its output. Copies go to tmpfs."""
    timeout: Command = ["env", "LC_ALL=C", "timeout", "--foreground", f"{limit:.3f}"]
    digest: Command = [files.bench.program("archive"), "digest"]
    if tool == "tar":  # into a pipe, since GNU tar reads no file when it writes to /dev/null
        yield piped([*timeout, *files.tar(root)], digest), lambda output: output == files.digest
    elif tool == "grep -r":  # it counts, so it cannot stop at a match, and exits with 1 if there is none
        grep: Command = [*timeout, "grep", "-r", "--count", "--null", "--fixed-strings", "phfs-bench", root]
        yield ["sh", "-c", '"$@" || [ $? = 1 ]', "sh", *grep], lambda output: output.count("\0") == files.count
    elif tool == "find":
        yield (
            [*timeout, *sets.listing(root)],
            lambda output: sum(line.startswith("f ") for line in output.split("\0")) == files.count,
        )
    else:
        with sets.in_memory(files.bench) as top:
            copy = top / "files"
            yield (
                [*timeout, *tool.split(), f"{root}/.", copy],
                lambda _: run(piped(files.tar(copy), digest)) == files.digest,
            )


def sweep_once(bench: Bench, files: FileSet, tool: str, peer: str, image: Path, limit: float, work: str) -> float:
    """Returns the seconds. A sweep that reaches the limit is recorded as stopped, so its time is a lower bound."""
    limit = max(limit, LEAST_SECONDS)
    with mounted(bench, peer, image, "rw") as mount:
        assert mount.loop
        with sweeping(files, tool, files.root(peer, mount.path), limit) as (command, faithful):
            reads, read, start = mount.loop.reads(), mount.loop.bytes_read(), time.perf_counter()
            try:
                output = run(command, limit + 60)
            except Failure:
                if time.perf_counter() - start < limit:
                    raise
                output = None
            seconds = time.perf_counter() - start
            figures = {
                "s": limit if output is None else seconds,
                "files": files.count,
                "all_reads": mount.loop.reads() - reads,
                "read_mib": (mount.loop.bytes_read() - read) / MIB,
            } | mount.memory()
            if output is not None and not faithful(output):
                raise Failure(f"{tool} on {peer} does not give what was written ({files.label})")
    bench.record(work, peer, figures | ({"stopped": 1} if output is None else {}))
    return seconds


def sweep(bench: Bench, files: FileSet, tool: str, peers: Sequence[str], runs: int = 1) -> None:
    image, slowest = files.images(peers), 0.0
    for peer, _ in turns(bench, list(image), runs):
        limit = PATIENCE * slowest if slowest and peer not in MAIN else MOST_SECONDS
        with bench.trying(peer):
            seconds = sweep_once(bench, files, tool, peer, image[peer], limit, f"{tool}, {files.label}")
            slowest = max(slowest, seconds) if peer in MAIN else slowest
