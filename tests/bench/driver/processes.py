"""Child processes. Each has a time limit, and none outlives the block that started it."""

import contextlib
import json
import os
import shlex
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

Command = Sequence[str | int | Path]
Figures = dict[str, float]
MIB = 1 << 20


class Failure(Exception):
    """Something did not work, or did not read back as it was written."""


@dataclass
class Child:
    command: str
    process: "subprocess.Popen[bytes]"
    output: IO[bytes]
    errors: IO[bytes]

    def wait(self, timeout: float) -> bytes:
        """Returns the standard output of a child that ends in time and succeeds."""
        # Popen.wait() polls when it has a time limit, which would blur short measurements.
        signal.setitimer(signal.ITIMER_REAL, timeout)
        try:
            status = self.process.wait()
        except TimeoutError:
            raise Failure(f"{self.command}: not done after {timeout:g} s") from None
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
        self.output.seek(0)
        self.errors.seek(0)
        if status != 0:
            text = (self.errors.read() or self.output.read())[-2000:].decode(errors="replace")
            raise Failure(f"{self.command}: status {status}\n{text.rstrip()}")
        return self.output.read()


def on_alarm(_number: int, _frame: object) -> None:
    raise TimeoutError


@contextlib.contextmanager
def started(command: Command) -> Iterator[Child]:
    """Runs a command in a process group of its own, which is killed if it outlasts the block."""
    words = [str(word) for word in command]
    signal.signal(signal.SIGALRM, on_alarm)
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(
            words, stdin=subprocess.DEVNULL, stdout=output, stderr=errors, start_new_session=True
        )
        try:
            yield Child(shlex.join(words), process, output, errors)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                # One that waits for a stuck FUSE server ends when that server is killed.
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(5)


def run(command: Command, timeout: float = 1800) -> str:
    with started(command) as child:
        return os.fsdecode(child.wait(timeout))


def piped(source: Command, sink: Command) -> Command:
    line = " | ".join(shlex.join(map(str, command)) for command in (source, sink))
    return ["bash", "-o", "pipefail", "-c", line]


def measure(
    command: Command, source: Command | None = None, timeout: float = 1800
) -> tuple[str, Figures]:
    """Returns the output, the time and the peak memory, which leaves out that of `source`."""
    with tempfile.NamedTemporaryFile("r") as usage:
        timed: Command = ["time", "--format=%M", f"--output={usage.name}", *command]
        start = time.perf_counter()
        output = run(piped(source, timed) if source else timed, timeout)
        seconds = time.perf_counter() - start
        return output, {"s": seconds, "peak_mib": int(usage.read()) / 1024}


def figures_of(line: str) -> Figures:
    """Reads a line that one of the programs printed."""
    return {name: float(value) for name, value in json.loads(line).items()}


def wait_until(condition: Callable[[], bool], what: str, timeout: float = 60) -> None:
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"waited {timeout:g} s for {what}")
        time.sleep(0.0005)


def status_field(process: Path, name: str) -> int:
    """A number from the status file of a process or thread in /proc."""
    return int((process / "status").read_text().split(f"\n{name}:")[1].split()[0])
