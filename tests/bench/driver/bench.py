"""What all parts share: the sizes, the places, and the file of results."""

import contextlib
import json
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from processes import Failure, Figures

FILE_BYTES = 200  # as in programs/corpus.h
START = time.monotonic()


def say(text: str) -> None:
    minutes, seconds = divmod(int(time.monotonic() - START), 60)
    print(f"bench: {minutes}:{seconds:02} {text}", file=sys.stderr, flush=True)


@dataclass
class Bench:
    invocation: str
    build: Path
    images: Path  # what --keep keeps
    scratch: Path
    results: Path
    files: int
    many: int
    runs: int
    slow_runs: int
    seed: int
    peers: Sequence[str]
    tree: Path
    headers: Path
    part: str = ""
    failed: list[str] = field(default_factory=list)  # the peers that failed in this part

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

    @contextlib.contextmanager
    def trying(self, peer: str) -> Iterator[None]:
        """A failure in the block costs only its figures. The part goes on, and fails at its end."""
        try:
            yield
        except (Failure, OSError) as failure:
            say(f"{self.part}: {peer} failed: {failure}")
            self.failed.append(peer)

    def append(self, **fields: object) -> None:
        with self.results.open("a") as file:
            print(json.dumps({"invocation": self.invocation, **fields}), file=file)

    def record(self, work: str, peer: str, figures: Figures) -> None:
        self.append(part=self.part, work=work, peer=peer, figures=figures)
        shown = ", ".join(f"{name} {value:.4g}" for name, value in figures.items())
        say(f"{self.part}: {work}: {peer}: {shown}")
