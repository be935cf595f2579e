"""The main times as an SVG chart: a panel of bars for each work."""

from collections.abc import Iterator
from html import escape

from report import HEADINGS, number
from results import Results, Series

PANELS = [
    ("cold", "stat", "us"),
    ("cold", "cat", "us"),
    ("cold", "list + stat", "us"),
    ("tree", "find", "s"),
    ("tree", "tar", "s"),
    ("change", "create", "us"),
    ("data", "sequential write, 1 MiB", "us"),
    ("data", "sequential read, 1 MiB", "us"),
    ("data", "random read, 4 KiB", "us"),
    ("engine", "cold get", "us"),
    ("engine", "warm get", "us"),
    ("engine", "insert in batches of 1,000", "us"),
    ("engine", "bulk load", "us"),
    ("load", "mkfs from a directory", "s"),
    ("load", "fsck", "s"),
]
COLUMNS, WIDTH, LINE, LABEL, BAR = 3, 330, 18, 70, 190
COLOURS = {"phfs": "#0b6fb8", "floor": "#d5d9de"}


def panel(title: str, peers: dict[str, Series], metric: str) -> Iterator[str]:
    unit = BAR / max(max(series.values(metric)) for series in peers.values())
    yield f'<text x="10" font-weight="bold">{escape(title)}</text>'
    for line, peer in enumerate(sorted(peers, key=lambda name: peers[name].median(metric)), 1):
        values, median, y = peers[peer].values(metric), peers[peer].median(metric), line * LINE
        low, high = LABEL + min(values) * unit, LABEL + max(values) * unit
        yield f'<text x="{LABEL - 6}" y="{y}" text-anchor="end">{escape(peer)}</text>'
        yield (
            f'<rect x="{LABEL}" y="{y - 11}" width="{median * unit:.1f}" height="13"'
            f' fill="{COLOURS.get(peer, "#9aa3ad")}"/>'
        )
        yield f'<path d="M{low:.1f} {y - 4.5}H{high:.1f}" stroke="#222"/>'
        yield f'<text x="{high + 5:.1f}" y="{y}">{number(median)}</text>'


def svg(results: Results) -> str:
    panels = [entry for entry in PANELS if entry[:2] in results.works]
    body = [
        '<text x="10" y="20">Shorter is better. Bars are medians; lines span the runs.'
        " Each panel has its own scale.</text>"
    ]
    top = 3 * LINE
    for first in range(0, len(panels), COLUMNS):
        across = panels[first : first + COLUMNS]
        for column, (part, work, metric) in enumerate(across):
            body.append(f'<g transform="translate({column * WIDTH} {top})">')
            body += panel(f"{part}: {work} ({HEADINGS[metric]})", results.works[part, work], metric)
            body.append("</g>")
        top += (max(len(results.works[entry[:2]]) for entry in across) + 2) * LINE
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{COLUMNS * WIDTH}" height="{top}"'
        ' font-family="sans-serif" font-size="11">'
        '<rect width="100%" height="100%" fill="#fff"/>'
    )
    return "\n".join([head, *body, "</svg>\n"])
