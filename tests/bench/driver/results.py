"""Reads the file of results: a line of JSON for each invocation, measurement and finished part."""

import json
import statistics
from dataclasses import dataclass, field
from pathlib import Path

from processes import Failure, Figures


@dataclass
class Series:
    """The runs of one work on one peer."""

    invocation: str
    runs: list[Figures] = field(default_factory=list)

    @property
    def stopped(self) -> bool:
        """Whether a run was cut short, so that its time is only a lower bound."""
        return bool(self.values("stopped"))

    def values(self, metric: str) -> list[float]:
        return [run[metric] for run in self.runs if metric in run]

    def median(self, metric: str) -> float:
        return statistics.median(self.values(metric))


@dataclass
class Results:
    settings: dict[str, str]  # by invocation
    times: dict[str, list[str]]  # by invocation
    works: dict[tuple[str, str], dict[str, Series]]  # by part and work, then by peer


def read(path: Path, only: str | None = None) -> Results:
    """Keeps the newest runs of each work and peer, among those of the newest invocation's size."""
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    heads = [line for line in lines if "settings" in line and only in (None, line["invocation"])]
    if not heads:
        raise Failure(f"{path} holds no results")
    settings = {h["invocation"]: h["settings"] for h in heads if h["files"] == heads[-1]["files"]}
    results = Results(settings, {invocation: [] for invocation in settings}, {})
    for line in lines:
        invocation = line["invocation"]
        if invocation in settings and "took" in line:
            results.times[invocation].append(line["took"])
        elif invocation in settings and "figures" in line:
            peers = results.works.setdefault((line["part"], line["work"]), {})
            if line["peer"] not in peers or peers[line["peer"]].invocation != invocation:
                peers[line["peer"]] = Series(invocation)
            peers[line["peer"]].runs.append(line["figures"])
    return results
