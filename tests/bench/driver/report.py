"""The results as Markdown."""

from collections.abc import Iterable, Iterator

from results import Results, Series
from targets import RELATIONS, TARGETS, Target

HEADINGS = {
    "files": "files",
    "records": "records",
    "file_mib": "file, MiB",
    "us": "µs each",
    "ms": "ms",
    "s": "seconds",
    "mib_per_s": "MiB/s",
    "per_s": "files a second",
    "p99_us": "p99, µs",
    "longest_ms": "longest, ms",
    "mount_ms": "mount, ms",
    "unmount_ms": "unmount, ms",
    "reads": "reads each",
    "read_kib": "KiB read each",
    "all_reads": "reads",
    "read_mib": "MiB read",
    "warmed": "files read before",
    "cpu_us": "µs of the daemon's CPU each",
    "limit_mib": "memory limit, MiB",
    "written_synced": "bytes written each, before unmounting",
    "written": "bytes written each",
    "written_late": "the same, in the second half",
    "planned": "as `plan` predicts for that half",
    "staged": "changes in runs",
    "checkpoints": "checkpoints",
    "requests": "FUSE requests each",
    "bytes_per_file": "bytes per file",
    "ram_per_file": "bytes of RAM per file",
    "fill": "pages full, %",
    "mb": "MB",
    "of_contents": "÷ the contents",
    "of_zip": "÷ zip",
    "of_erofs": "÷ EROFS",
    "one_read": "files in one read, %",
    "more_us": "µs more than plain",
    "more_reads": "reads more than plain",
    "before_mib": "before, MiB",
    "image_mib": "image, MiB",
    "fresh_mib": "fresh image, MiB",
    "peak_mib": "peak RSS, MiB",
    "daemon_mib": "RSS, MiB",
    "budget_mib": "budget, MiB",
    "held": "held inodes",
    "ticks": "clock ticks of CPU",
}
WITH_SPREAD = ("us", "ms", "s", "mib_per_s", "longest_ms")
NOTES = {
    "cold": "Each work meets a fresh read-only mount. With 8 threads the time is the whole over the"
    " number of lookups, so 1.25 times the floor's is 0.8 of its throughput. The floor lists"
    " without reading.",
    "scale": "Both images are loaded from a tar pipe.",
    "quick": "Each read and sweep meets a fresh mount. A sweep marked > was stopped at that time."
    " Changes include a final sync. Python, size and the large file are as in their own parts.",
    "matrix": "Each sweep is one run, and one marked > was stopped at that time. Copies go to tmpfs."
    " `find` prints each file's size. Busy cores each run `sha256sum`.",
    "million": "One run. A peer marked > was stopped once it could not be the best, and ext4 once it"
    " had also taken 2.5 times as long as phfs.",
    "change": "The FUSE peers get fewer files, which favours them. The floor makes no read here."
    " Times include a final sync, and bytes written include unmounting. `unlink` follows a"
    " listing. Requests are counted with strace in a run of their own, and include `forget`.",
    "data": "fio with buffered calls, one at a time. Writes end with an fsync.",
    "engine": "Each store is in an ext4. Filling counts until the store is closed and synced. In a"
    " bulk load the peers sort in memory, which counts. Cold gets leave out opening the store.",
    "load": "The directory is in tmpfs. Times include syncing the image. Compression is"
    " `--compress zstd` against `-zlz4hc`. Compaction follows deleting 90% of the files.",
    "python": "Each store is in an ext4. For `read_many` the peers get 16 threads. Reads leave out"
    " opening the store, and batches have 256 files. Over HTTP a request takes 20 ms, and counts as"
    " a read. The stream of phfs is shuffled, and that of the tar shards is not. To open a data set,"
    " the peers list their names. `mkfs` reads a tar pipe.",
    "size": "phfs has `--compress zstd`, squashfs `-comp zstd`, and EROFS `-zlz4hc`. A set has distinct"
    " files of up to 32 KiB. Each set is one run of `text sets`, whose targets take the worst. Reads"
    " are made from Python, and leave out mounting, or opening the zip archive. `mkfs` and the reads"
    " from the entry use the package records; the cached read goes through the library.",
    "growth": "One run. phfs grows by a third in ten mounts, and the table has the mean costs and"
    " the worst of the rest. Unmounting starts once the kernel has dropped its inodes. ext4 and XFS"
    " start with empty files, and get 0.3 N more. Small listings are compared with those after"
    " `compact`.",
    "upkeep": "The stores are filled from empty. Both `import` and `mkfs` read a tar pipe."
    " Compaction follows deleting a tenth of N / 10, and of N, files of 4,200 bytes.",
    "huge": "Empty files from a tar pipe.",
    "outgrown": "One mount, whose reader and daemon share the memory limit. The early and the late"
    " half of the run have three stretches each. ext4's files are empty.",
}


def number(value: float) -> str:
    if value >= 100 or value == int(value):
        return f"{value:,.0f}"
    return f"{value:.3f}" if value < 1 else f"{value:.2f}" if value < 10 else f"{value:.1f}"


def bounded(value: float, stopped: bool) -> str:
    return f"{'> ' if stopped else ''}{number(value)}"


def ratio_of(ratio: float, base_stopped: bool) -> str:
    return f"{'< ' if base_stopped else ''}{ratio:.2f} ×"


def row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def table(headings: list[str], rows: Iterable[list[str]]) -> Iterator[str]:
    yield row(headings)
    yield row("---" for _ in headings)
    yield from map(row, rows)
    yield ""


def cell(series: Series, metric: str) -> str:
    values = series.values(metric)
    if not values:
        return ""
    text = bounded(series.median(metric), series.stopped and metric == "s")
    if metric in WITH_SPREAD and len(values) > 1:
        text += f" ({number(min(values))}–{number(max(values))})"
    return text


def work_table(work: str, peers: dict[str, Series]) -> Iterator[str]:
    metrics = [name for name in HEADINGS if any(one.values(name) for one in peers.values())]
    rows = (
        [peer, str(len(series.runs)), *(cell(series, metric) for metric in metrics)]
        for peer, series in peers.items()
    )
    return table([work, "runs", *(HEADINGS[metric] for metric in metrics)], rows)


def target_row(target: Target, results: Results) -> list[str]:
    start = [target.figure.part, target.title, HEADINGS[target.figure.metric]]
    limit = f"{target.relation} {target.limit:g}{' ×' if target.base else ''}"
    own = target.figure.find(results)
    base = target.base.find(results) if target.base else (1.0, "phfs", set())
    if own is None or base is None:
        return [*start, "", "", "", limit, "not measured"]
    ratio = own[0] / base[0]
    verdict = "met" if RELATIONS[target.relation](ratio, target.limit) else "**missed**"
    if len(own[2] | base[2]) > 1:
        verdict += ", across invocations"
    if not target.base:
        share = f"{ratio / target.limit:.2f} of the limit" if target.limit else ""
        return [*start, number(own[0]), "", share, limit, verdict]
    stopped = results.works[target.base.part, target.base.work][base[1]].stopped
    if lacking := target.base.lacking(results):
        verdict += f", without {', '.join(lacking)}"
    other = bounded(base[0], stopped) + ("" if base[1] == "phfs" else f" ({base[1]})")
    return [*start, number(own[0]), other, ratio_of(ratio, stopped), limit, verdict]


def markdown(results: Results) -> Iterator[str]:
    measured = {part for part, _ in results.works}
    used = {series.invocation for peers in results.works.values() for series in peers.values()}
    yield "# Benchmark\n"
    for invocation, settings in results.settings.items():
        if invocation in used:
            yield f"- {invocation}: {settings}. Took: {', '.join(results.times[invocation])}."
    yield "\nFigures are medians, with the least and the most in brackets.\n"
    yield "## Targets\n"
    yield from table(
        ["part", "target", "figure", "phfs", "against", "ratio", "limit", "result"],
        (target_row(target, results) for target in TARGETS if target.figure.part in measured),
    )
    for part, note in NOTES.items():
        if part in measured:
            yield f"## {part}\n\n{note}\n"
            for (owner, work), peers in results.works.items():
                if owner == part:
                    yield from work_table(work, peers)
