"""Loaders that outlive their keys, and the manual's recipes. See ../remote/s3.py for which keys are valid."""

import multiprocessing
import os
import pickle
import re
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import phfs

TOP = Path(__file__).resolve().parents[2]
FILES = {str(n): b"%d" % n * 20000 for n in range(10)}
URL = "s3://bucket/blobs.phfs"
slow = pytest.mark.skipif("PHFS_LONG" not in os.environ, reason="it waits for seconds; use contrib/test --long")


@pytest.fixture(scope="module")
def endpoint(tmp_path_factory):
    if os.environ.get("PHFS_HAS_HTTP") == "false":
        pytest.skip("phfs was built without HTTP")
    room = tmp_path_factory.mktemp("s3")
    for name in "www/bucket", "www/public", "valid", ".aws":
        (room / name).mkdir(parents=True)
    phfs.create(room / "www/bucket/blobs.phfs", FILES)
    os.link(room / "www/bucket/blobs.phfs", room / "www/public/blobs.phfs")
    command = [sys.executable, "-IS", TOP / "tests/remote/s3.py"]
    with subprocess.Popen(command, cwd=room, stdout=subprocess.PIPE) as server:
        yield room, f"http://127.0.0.1:{int(server.stdout.readline())}"
        server.kill()


@pytest.fixture(autouse=True)
def profile(endpoint, monkeypatch):
    room, url = endpoint
    monkeypatch.chdir(room)
    for name in [name for name in os.environ if name.startswith(("AWS_", "PHFS_HTTP_", "PHFS_CREDENTIAL_"))]:
        monkeypatch.delenv(name)
    for name, value in dict(HOME=str(room), AWS_PROFILE="work", AWS_ENDPOINT_URL=url, no_proxy="*", NO_PROXY="*",
                            AWS_EC2_METADATA_DISABLED="true").items():
        monkeypatch.setenv(name, value)
    command = shlex.quote(f"{TOP}/tests/remote/give-keys")
    Path(".aws/config").write_text(f"[profile work]\nregion = moon-1\ncredential_process = {command}\n")
    for name in "log", "runs", "sleeper":
        Path(name).write_text("")
    rotate("temp0")


def rotate(key, next=None):
    """Makes this the only valid key, and tells give-keys what to do."""
    for path in Path("valid").iterdir():
        path.unlink()
    Path("valid", key).touch()
    Path("next.new").write_text(f"{next or key}\n")
    Path("next.new").rename("next")


def runs():
    return Path("runs").read_text().split()


def await_that(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def sleeper_is_gone():
    return not Path(f"/proc/{int(Path('sleeper').read_text())}/fd/0").exists()


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_workers_find_and_renew_their_own_keys(method):
    with phfs.open(URL) as image:
        assert b"hush" not in pickle.dumps(image) and b"temp0" not in pickle.dumps(image)
        rotate("temp1")
        with multiprocessing.get_context(method).Pool(1) as pool:
            assert pool.apply(image.read_many, (["1"],)) == [FILES["1"]]
        rotate("temp2")
        assert image.read_many(list(FILES)) == list(FILES.values())
    assert runs() == ["temp0", "temp1", "temp2"]


def test_ctrl_c_ends_a_command_that_hangs():
    def interrupt():
        await_that(Path("sleeper").read_text)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with phfs.open(URL) as image:
        rotate("temp1", "hang")
        threading.Thread(target=interrupt).start()
        with pytest.raises(KeyboardInterrupt):
            image["1"]
        rotate("temp1")
        assert image["1"] == FILES["1"]
    signal.signal(signal.SIGINT, previous)


def test_expired_keys_in_the_environment_are_explained(monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "temp0")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hush-temp0")
    monkeypatch.setenv("AWS_SESSION_TOKEN", "hush-temp0" * 300)
    with phfs.open(URL) as image:
        rotate("temp1")
        with pytest.raises(OSError, match="expired.*keys in the environment cannot be renewed") as raised:
            image["1"]
    assert "hush" not in str(raised.value) and runs() == []


def test_a_public_image_outlives_the_default_profile(monkeypatch):
    monkeypatch.delenv("AWS_PROFILE")
    Path(".aws/config").write_text(Path(".aws/config").read_text().replace("profile work", "default"))
    with phfs.open("s3://public/blobs.phfs") as image:
        rotate("temp1", "fail")
        assert image.read_many(list(FILES)) == list(FILES.values())
    assert runs() == ["temp0", "fail"] and "anonymous 206" in Path("log").read_text()


@slow
def test_a_command_that_hangs_is_killed_with_its_children(monkeypatch):
    monkeypatch.setenv("PHFS_CREDENTIAL_TIMEOUT", "1")
    rotate("temp0", "hang")
    done = subprocess.run([os.environ["PHFS"], "ls", URL], stderr=subprocess.PIPE, start_new_session=True, timeout=60)
    assert done.returncode == 1 and b"did not end within 1 s" in done.stderr and runs() == ["hang"]
    await_that(sleeper_is_gone)


@slow
def test_a_read_outlasts_a_command_that_fails_for_a_while():
    def recover():
        await_that(lambda: "fail" in runs())
        rotate("temp1")

    with phfs.open(URL) as image:
        rotate("temp1", "fail")
        threading.Thread(target=recover).start()
        assert image.read_many(list(FILES)) == list(FILES.values())
    assert runs() == ["temp0", "fail", "temp1"]


def test_the_recipes(endpoint, monkeypatch):
    """As they are written, but for the endpoint, which this AWS CLI may take only as an option."""
    page = (TOP / "docs/remote.md").read_text()
    Path("dataset/train").mkdir(parents=True)
    for n in range(100):
        Path(f"dataset/train/{n}").write_text(str(n))
    client = shutil.which("aws", path=f"/usr/bin:{os.environ['PATH']}")
    assert client, "awscli is not installed; contrib/test installs it"
    Path("bin").mkdir()
    Path("bin/aws").write_text(f'#!/bin/sh\nexec {client} --endpoint-url {endpoint[1]} "$@"\n')
    Path("bin/aws").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}/bin:{Path(os.environ['PHFS']).parent}:{os.environ['PATH']}")
    monkeypatch.setenv("RANK", "1")
    monkeypatch.setenv("WORLD_SIZE", "4")
    upload, = re.findall(r"(?ms)^```sh\n(.*?)^```", page)
    loader, = re.findall(r"(?ms)^```python\n(.*?)^```", page)
    subprocess.run(["sh", "-ec", upload], check=True, stdout=subprocess.DEVNULL, timeout=60)
    assert Path("www/bucket/data.phfs").read_bytes() == Path("data.phfs").read_bytes()
    assert subprocess.check_output([sys.executable, "-c", loader], text=True, timeout=60) == "0 25\n1 25\n"
