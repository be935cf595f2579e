"""The main figures as an SVG chart: bars for each work, and lines for cost against size."""

import math
from collections.abc import Iterator
from html import escape

from everyday import APPEND, COPY, MILLION
from growth import FACTORS
from report import HEADINGS, bounded, number
from results import Results, Series
from states import CACHED, COLD

PANELS = [
    ("quick", f"{COLD}, 200 B", "us"),
    ("quick", f"{COLD}, 16 KB", "us"),
    ("quick", f"{CACHED}, 16 KB", "us"),
    ("quick", "tar, the tree", "s"),
    ("million", MILLION, "s"),
    ("quick", COPY, "s"),
    ("quick", "create", "us"),
    ("quick", "unlink", "us"),
    ("quick", APPEND, "us"),
    ("quick", "sequential write, 1 MiB", "us"),
    ("quick", "sequential read, 1 MiB", "us"),
    ("quick", "random read, 4 KiB", "us"),
    ("cold", "stat", "us"),
    ("cold", "list + stat", "us"),
    ("engine", "cold get", "us"),
    ("engine", "warm get", "us"),
    ("engine", "insert in batches of 1,000", "us"),
    ("engine", "bulk load", "us"),
    ("load", "mkfs from a directory", "s"),
    ("load", "fsck", "s"),
]
COLUMNS, WIDTH, LINE, LABEL, BAR, PLOT = 3, 330, 18, 70, 190, 140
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
        yield f'<text x="{high + 5:.1f}" y="{y}">{escape(bounded(median, peers[peer].stopped))}</text>'


def against_size(results: Results, metric: str) -> Iterator[str]:
    """A line for each peer. The sizes are on a logarithmic scale."""
    works = [results.works.get(("growth", f"create at {factor}x"), {}) for factor in FACTORS]
    unit = PLOT / max(series.median(metric) for peers in works for series in peers.values())
    across = [LABEL / 2 + BAR * math.log(factor, FACTORS[-1]) for factor in FACTORS]
    floor = PLOT + 2 * LINE
    yield f'<text x="10" font-weight="bold">create, by files in the image ({HEADINGS[metric]})</text>'
    yield f'<path d="M{across[0]} {floor}H{across[-1]}" stroke="#222"/>'
    lines: dict[str, list[tuple[float, float]]] = {}
    for x, peers in zip(across, works):
        for peer, series in peers.items():
            lines.setdefault(peer, []).append((x, series.median(metric)))
        for files in {series.median("files") for series in peers.values()}:
            yield f'<text x="{x:.1f}" y="{floor + LINE}" text-anchor="middle">{number(files)}</text>'
    for peer, points in lines.items():
        colour = COLOURS.get(peer, "#6b747d")
        path = " ".join(f"{x:.1f} {floor - value * unit:.1f}" for x, value in points)
        yield f'<path d="M{path}" fill="none" stroke="{colour}" stroke-width="2"/>'
        for x, value in points:
            text = f"{number(value)} {peer}" if x == points[-1][0] else number(value)
            yield f'<text x="{x:.1f}" y="{floor - value * unit - 4:.1f}" fill="{colour}">{text}</text>'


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
    grown = [one for factor in FACTORS for one in results.works.get(("growth", f"create at {factor}x"), {}).values()]
    if grown:
        metrics = [metric for metric in ("written", "us") if all(series.values(metric) for series in grown)]
        for column, metric in enumerate(metrics):
            body.append(f'<g transform="translate({column * WIDTH * 3 // 2} {top})">')
            body += [*against_size(results, metric), "</g>"]
        top += PLOT + 4 * LINE
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{COLUMNS * WIDTH}" height="{top}"'
        ' font-family="sans-serif" font-size="11">'
        '<rect width="100%" height="100%" fill="#fff"/>'
    )
    return "\n".join([head, *body, "</svg>\n"])
