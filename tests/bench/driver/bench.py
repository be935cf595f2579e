"""What all parts share: the sizes, the places, and the file of results."""

import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from processes import Figures

FILE_BYTES = 200  # as in programs/corpus.h


def say(text: str) -> None:
    print(f"bench: {text}", file=sys.stderr, flush=True)


@dataclass
class Bench:
    invocation: str
    build: Path
    images: Path  # what --keep keeps
    scratch: Path
    results: Path
    files: int
    runs: int
    slow_runs: int
    seed: int
    peers: Sequence[str]
    tree: Path
    headers: Path
    part: str = ""

    @property
    def phfs(self) -> Path:
        return self.build / "tools/phfs"

    @property
    def probes(self) -> int:
        """Requests on one cold mount: few enough that it stays cold."""
        return min(1000, self.files // 20)

    def program(self, name: str) -> Path:
        return self.build / "tests/bench" / name

    def chosen(self, peers: Sequence[str]) -> list[str]:
        return [peer for peer in peers if peer in self.peers]

    def turns(self, peers: Sequence[str], runs: int) -> Iterator[tuple[str, int]]:
        """Each peer in turn, with the run's seed. Each run starts with another peer."""
        chosen = self.chosen(peers)
        for run in range(runs):
            for turn in range(len(chosen)):
                yield chosen[(run + turn) % len(chosen)], self.seed + run

    def append(self, **fields: object) -> None:
        with self.results.open("a") as file:
            print(json.dumps({"invocation": self.invocation, **fields}), file=file)

    def record(self, work: str, peer: str, figures: Figures) -> None:
        self.append(part=self.part, work=work, peer=peer, figures=figures)
        shown = ", ".join(f"{name} {value:.4g}" for name, value in figures.items())
        say(f"{self.part}: {work}: {peer}: {shown}")
