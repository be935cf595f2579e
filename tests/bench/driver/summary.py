"""The README's table: a row for each kind of work that `quick` measures, whoever wins."""

from collections.abc import Iterator

from everyday import APPEND, COPY, GROW, IMAGE, MILLION
from report import HEADINGS, bounded, ratio_of, table
from results import Results
from samples import RECORDS
from states import CACHED, COLD

ROWS = [  # the title, the work and the metric
    ("cold `cat`, 200 B", f"{COLD}, 200 B", "us"),
    ("cold `cat`, 16 KB", f"{COLD}, 16 KB", "us"),
    ("`cat` with metadata cached, 16 KB", f"{CACHED}, 16 KB", "us"),
    ("cold `tar` of a real tree", "tar, the tree", "s"),
    ("cold `tar` of {files} files of 200 B", "tar, 200 B", "s"),
    ("`cp -a` of a real tree into a mount", COPY, "s"),
    ("create a 200 B file", "create", "us"),
    ("unlink", "unlink", "us"),
    ("append 4 bytes", APPEND, "us"),
    ("read a large file, 1 MiB at a time", "sequential read, 1 MiB", "us"),
    ("write a large file, 1 MiB at a time", "sequential write, 1 MiB", "us"),
    ("Python: many cold 200 B files at once", "cold read_many, 200 B", "us"),
    ("Python: one cached 200 B file", "cached read, 200 B", "us"),
    ("size: 200 B files, not compressed", IMAGE, "bytes_per_file"),
    ("size: package records, compressed", RECORDS, "mb"),
    ("growth: add {files} files to a large image", GROW, "us"),
    ("growth: the same files", GROW, "written"),
]
NO_PEERS = ("phfs", "floor", "contents")
NAMES = {"xfs": "XFS", "btrfs": "Btrfs", "erofs": "EROFS", "lmdb": "LMDB"}


def rows(results: Results) -> Iterator[list[str]]:
    """A row whose figures are missing has empty cells."""
    for title, work, metric in ROWS:
        measured = results.works.get(("quick", work), {})
        # The same work is better at its full size, and with all peers.
        measured = results.works.get(("million", MILLION if work == "tar, 200 B" else work), measured)
        own = measured.get("phfs")
        peers = {peer: series for peer, series in measured.items() if peer not in NO_PEERS}
        best = min(peers, key=lambda peer: peers[peer].median(metric), default=None)
        files = f"{own.median('files'):,.0f}" if own and own.values("files") else "the"
        yield [
            title.format(files=files),
            HEADINGS[metric],
            bounded(own.median(metric), own.stopped) if own else "",
            f"{bounded(peers[best].median(metric), peers[best].stopped)} ({NAMES.get(best, best)})" if best else "",
            ratio_of(own.median(metric) / peers[best].median(metric), peers[best].stopped) if own and best else "",
        ]


def complete(results: Results) -> bool:
    return all(all(row) for row in rows(results))


def markdown(results: Results) -> Iterator[str]:
    if any(part == "quick" for part, _ in results.works):
        yield "## Summary\n\nLess is better in every row, so phfs wins where the ratio is below 1.\n"
        yield from table(["work", "figure", "phfs", "best peer", "ratio"], rows(results))
