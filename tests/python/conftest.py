"""The tests' images. With --tap it also prints each case as a line of TAP, for meson."""

import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

import phfs

SEED = int(os.environ.get("PHFS_SEED") or random.randrange(2**32))
TOP = Path(__file__).resolve().parents[2]


class Tap:
    def __init__(self):
        self.cases = 0

    def pytest_collectreport(self, report):
        if not report.passed:
            self.show(report)

    def pytest_runtest_logreport(self, report):
        if report.when == "call" or not report.passed:
            self.show(report)

    def show(self, report):
        self.cases += 1
        skip = f" # SKIP {report.longrepr[2]}" if report.skipped else ""
        print(f"{'not ok' if report.failed else 'ok'} {self.cases} - {report.nodeid}{skip}", flush=True)
        if report.failed:
            print(f"PHFS_SEED={SEED}", report.longreprtext, report.capstderr, sep="\n", file=sys.stderr)

    def pytest_sessionfinish(self):
        print(f"1..{self.cases}")


def pytest_addoption(parser):
    parser.addoption("--tap", action="store_true", help="print TAP; use it with -p no:terminal")


def pytest_configure(config):
    if config.getoption("tap"):
        config.pluginmanager.register(Tap())
    print(f"# PHFS_SEED={SEED}")


@pytest.fixture(scope="session")
def files():
    chance = random.Random(SEED)
    made = {f"{'train' if n % 4 else 'test'}/{n % 7}/{n}.bin": chance.randbytes(chance.randrange(400))
            for n in range(5000)}
    made.update({"empty": b"", "medium": chance.randbytes(16384), "large": chance.randbytes(1_300_000),
                 "lines.txt": "".join(f"línea {n}\n" for n in range(20000)).encode(),
                 os.fsdecode(b"odd/caf\xe9"): b"not UTF-8", "odd/é \n": b"blanks"})
    return made


@pytest.fixture(scope="session")
def packed(files, tmp_path_factory):
    """The name of an image of `files`, which no test changes."""
    name = tmp_path_factory.mktemp("packed") / "data.phfs"
    phfs.create(name, files)
    return name


@pytest.fixture
def image(packed):
    with phfs.open(packed) as opened:
        yield opened


@pytest.fixture
def small(tmp_path):
    """The name of an image that the test may change."""
    phfs.create(tmp_path / "small.phfs", {"a": b"1", "d/b": b"22"})
    return tmp_path / "small.phfs"


@pytest.fixture
def run_phfs():
    def run(*arguments):
        return subprocess.run([os.environ["PHFS"], *arguments], check=True, stdout=subprocess.PIPE, timeout=60).stdout
    return run


@pytest.fixture
def serve(tmp_path):
    """Serves an image, and gives its URL. The file "plan" in `tmp_path` makes it misbehave."""
    if os.environ.get("PHFS_HAS_HTTP") == "false":
        pytest.skip("phfs was built without HTTP")
    (tmp_path / "www").mkdir()
    command = [sys.executable, TOP / "tests/remote/faulty.py"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        def publish(name):
            os.link(name, tmp_path / "www/data.phfs")
            return f"http://127.0.0.1:{process.stdout.readline().split()[0]}/data.phfs"
        try:
            yield publish
        finally:
            process.kill()


@pytest.fixture
def server(packed, serve):
    return serve(packed)
