"""The benchmark's command line. tests/bench/run starts it."""

import argparse
import contextlib
import fcntl
import os
import shutil
import signal
import sys
import time
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

import chart
import engine
import everyday
import growth
import host
import loading
import mounts
import outgrown
import python
import reading
import report
import results
import size
import summary
import targets
import writing
from bench import Bench, say
from processes import Failure

# In this order, `load` leaves the images that it has timed to the parts after it.
PARTS: dict[str, Callable[[Bench], None]] = {
    "load": loading.load,
    "cold": reading.cold,
    "scale": reading.scale,
    "quick": everyday.quick,
    "matrix": everyday.matrix,
    "million": everyday.million,
    "change": writing.change,
    "data": writing.data,
    "engine": engine.engine,
    "python": python.python,
    "size": size.size,
    "growth": growth.growth,
    "upkeep": growth.upkeep,
    "huge": loading.huge,
    "outgrown": outgrown.outgrown,
}
LONG_PARTS = ("growth", "upkeep", "huge", "outgrown")
PEERS = ["phfs", "floor", *mounts.KERNEL, *mounts.FUSE_PEERS, *engine.STORES[1:], *python.ARCHIVES]
PEERS += [*size.PEERS, "squashfuse"]
STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
UNAVAILABLE = 77
TOP = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("PHFS_BUILD", TOP / "build-bench")).resolve()
DESCRIPTION = """\
Measures phfs beside its peers, each on a direct-I/O loop device, and prints Markdown.
It needs root. It builds in $PHFS_BUILD, or build-bench.

parts (by default those before growth; N is --files):
  load    mkfs from a directory and a tar pipe, compression, fsck and compaction
  cold    stat, cat, 8 threads, list + stat and mounting, with N files in one directory
  scale   phfs with 10 N files, against N
  quick   the README's table: reading, sweeps, changes, large files, Python, size and growth
  matrix  the other sizes, states and tools for reading, and polling on busy cores
  million cold cat, a cold tar and the size of N files in one directory, with all peers
  change  create and unlink of N / 4 files, bytes written, FUSE requests, memory
  data    fio on a file of 4 GiB for each million of N
  engine  5 N records against LMDB, RocksDB and SQLite, and the trial search
  python  the Python package against LMDB, ext4, zipfile and tar: N files of 200 B, N / 20 of 16 KB
  size    compressed images of real files against squashfs, EROFS and zip: sizes, and reading
  growth  adding a third to N, 10 N and 30 N files, then lookups, deletions and small listings
  upkeep  50 N records against RocksDB, import of N files into 10 N, compaction of N blobs
  huge    100 N empty files
  outgrown  device reads for each stat in a long run, with --many files and little memory
  report  the newest figures in the results, and beside that file a chart as .svg"""


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "tests/bench/run", description=DESCRIPTION, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART")
    add("--tiny", action="store_true", help="1,000 files, small trees and one run")
    add("--files", type=int, metavar="N", help="1,000,000")
    add("--many", type=int, metavar="N", help="the files of outgrown; 3 times --files")
    add("--runs", type=int, metavar="N", help="5")
    add("--slow-runs", type=int, metavar="N", help="runs of work that takes many seconds; --runs,\nand at most 2 if quick is named")
    add("--peers", default=",".join(PEERS), metavar="A,B", help="%(default)s")
    add("--dir", type=Path, default="/var/tmp", help="works in DIR/phfs-bench; %(default)s")
    add("--keep", action="store_true", help="leaves the shared images for the next invocation")
    add("--results", type=Path, metavar="FILE", help="appended to; results.jsonl in the build")
    add("--seed", type=int, default=1, metavar="N", help="%(default)s")
    add("--tree", type=Path, metavar="DIR", help="the real tree; /usr/share")
    add("--headers", type=Path, metavar="DIR", help="the tree to compress; /usr/include")
    add("--no-build", action="store_true", help="neither installs nor builds")
    add("--check", action="store_true", help="fails if a target lacks its figures")
    add("--plan", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_intermixed_args()

    full = {"files": 10**6, "runs": 5, "tree": Path("/usr/share"), "headers": Path("/usr/include")}
    tiny = {"files": 1000, "runs": 1, "tree": TOP / "engine", "headers": TOP / "fs"}
    for name, value in (tiny if options.tiny else full).items():
        if getattr(options, name) is None:
            setattr(options, name, value)
    if options.slow_runs is None:
        options.slow_runs = min(options.runs, 2) if "quick" in options.parts else options.runs
    if options.many is None:
        options.many = options.files * 3
    options.results = options.results or BUILD / "results.jsonl"
    options.parts = options.parts or [part for part in PARTS if part not in LONG_PARTS]
    options.peers = options.peers.split(",")
    for part in set(options.parts) - {*PARTS, "report"}:
        parser.error(f"there is no part named '{part}'")
    for peer in set(options.peers) - set(PEERS):
        parser.error(f"there is no peer named '{peer}'")
    if options.files < 1000 or min(options.runs, options.slow_runs) < 1 or options.seed < 0:
        parser.error("give at least 1000 files and 1 run, and no negative seed")
    if options.many < options.files:
        parser.error("--many must be at least --files")
    return options


def on_signal(number: int, _frame: object) -> None:
    for stopping in STOPPING:  # cleaning up must not be cut short
        signal.signal(stopping, signal.SIG_IGN)
    say("stopping")
    sys.exit(128 + number)


def clear(directory: Path) -> None:
    mounts.sweep(directory.parent)
    if directory.exists():
        shutil.rmtree(directory)


@contextlib.contextmanager
def workspace(parent: Path, keep: bool) -> Iterator[Path]:
    """A directory that is ours alone, and that only kept images outlast."""
    work = parent.resolve() / "phfs-bench"
    work.mkdir(mode=0o700, parents=True, exist_ok=True)
    lock = os.open(work, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    if os.fstat(lock).st_uid != os.geteuid():
        raise Failure(f"{work} belongs to someone else; choose another --dir")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise Failure(f"another benchmark is using {work}") from None
    try:
        (work / "images").mkdir(exist_ok=True)
        yield work
    finally:
        clear(work / "scratch")
        if not keep:
            clear(work / "images")
            work.rmdir()


def run_part(bench: Bench, part: str) -> bool:
    bench.part, start, passed = part, time.monotonic(), True
    clear(bench.scratch)
    bench.scratch.mkdir()
    bench.failed.clear()
    try:
        PARTS[part](bench)
    except (Failure, OSError) as failure:
        say(f"{part}: {failure}")
        passed = False
    if bench.failed:
        say(f"{part}: figures are missing for {', '.join(sorted(set(bench.failed)))}")
        passed = False
    took = f"{part} {time.monotonic() - start:.0f} s{'' if passed else ' (FAILED)'}"
    bench.append(took=took)
    say(f"took: {took}")
    return passed


def measure(options: argparse.Namespace, parts: list[str], invocation: str) -> bool:
    with workspace(options.dir, options.keep) as work:
        bench = Bench(
            invocation=invocation,
            build=BUILD,
            images=work / "images",
            scratch=work / "scratch",
            results=options.results,
            files=options.files,
            many=options.many,
            runs=options.runs,
            slow_runs=options.slow_runs,
            seed=options.seed,
            peers=options.peers,
            tree=options.tree.resolve(),
            headers=options.headers.resolve(),
        )
        os.environ["TMPDIR"] = str(work / "images")  # phfs sorts there, in a nameless file
        settings = (
            f"{bench.files:,} files, {bench.runs} runs ({bench.slow_runs} of slow work),"
            f" seed {bench.seed}, trees {bench.tree} and {bench.headers}; {host.describe()}"
        )
        say(settings)
        bench.append(settings=settings, files=bench.files)
        outcomes = [run_part(bench, part) for part in parts]
    return all(outcomes)


def main() -> int:
    options = parse()
    parts = [part for part in PARTS if part in options.parts]
    if options.plan:
        print("build" if parts and not options.no_build and os.geteuid() == 0 else "")
        return 0
    for number in STOPPING:
        signal.signal(number, on_signal)
    invocation = datetime.now().astimezone().isoformat(" ", "milliseconds")
    if parts and (missing := host.lacking(BUILD, options.peers, parts)):
        say(f"this needs {', '.join(missing)}")
        return UNAVAILABLE
    passed = not parts or measure(options, parts, invocation)

    found = results.read(options.results, None if "report" in options.parts else invocation)
    print("\n".join([*report.markdown(found), *summary.markdown(found)]))
    if "report" in options.parts:
        path = options.results.with_suffix(".svg")
        path.write_text(chart.svg(found))
        say(f"the chart is in {path}")
    for target in targets.unmeasured(found, parts) if options.check else []:
        say(f"no figures for {target.figure.part}: {target.title}")
        passed = False
    if options.check and "quick" in parts and not summary.complete(found):
        say("the summary lacks figures")
        passed = False
    return 0 if passed else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Failure, OSError) as error:
        say(str(error))
        sys.exit(1)
