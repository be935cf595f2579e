"""Pickles, other processes, threads and signals."""

import contextlib
import errno
import multiprocessing
import os
import pickle
import shutil
import signal
import threading
import time
import traceback

import pytest

import phfs
from phfs.filesystem import PhfsFileSystem

KINDS = {"image": phfs.open, "dataset": phfs.Dataset, "stream": phfs.Stream,
         "file": lambda name: phfs.open(name).open("a")}


@contextlib.contextmanager
def forked(work):
    """Runs `work` in a child while the block runs, and fails if the child does."""
    child = os.fork()
    if child == 0:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)
            work()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    try:
        yield
    finally:
        assert os.waitpid(child, 0)[1] == 0


def in_child(work):
    with forked(work):
        pass


def raises(error, words, call):
    with pytest.raises(error, match=words) as caught:
        call()
    return caught.value


@pytest.mark.parametrize("kind", KINDS)
def test_pickle_is_small_and_outlasts_chdir(small, monkeypatch, kind):
    monkeypatch.chdir(small.parent)
    with KINDS[kind](small.name) as original:
        monkeypatch.chdir("/")
        pickled = pickle.dumps(original)
        expected = list(original)
    assert len(pickled) < 400 + len(str(small))
    assert list(pickle.loads(pickled)) == expected != []


@pytest.mark.parametrize("kind", KINDS)
def test_replaced_image_is_noticed(small, kind):
    original = KINDS[kind](small)
    pickled = pickle.dumps(original)
    os.replace(shutil.copy(small, small.with_name("copy")), small)
    assert list(pickle.loads(pickled))
    phfs.create(small, {"a": b"9", "d/b": b"99"}, overwrite=True)
    assert raises(OSError, "replaced", lambda: list(pickle.loads(pickled))).errno == errno.ESTALE
    in_child(lambda: raises(OSError, "replaced", lambda: list(original)))
    assert list(original)


def test_changed_image_is_noticed(small):
    pickled = pickle.dumps(phfs.open(small))
    phfs.open(small, "r+")["a"] = b"2"
    raises(OSError, "changed", lambda: pickle.loads(pickled)["a"])


def test_spawn(image):
    file = image.open("lines.txt")
    file.readline()
    things = [image, phfs.Dataset(image, root="test"), phfs.Stream(image, seed=4, start=9), file]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map_async(list, things).get(60) == [list(thing) for thing in things]


def test_writable_image_stays_in_its_process(small):
    with phfs.open(small, "r+") as image:
        file = image.open("a")
        raises(TypeError, "writable.*pickled", lambda: pickle.dumps(image))

        def child():
            for call in lambda: image["a"], lambda: image.update(b=b""), file.read:
                raises(RuntimeError, "writable.*fork", call)
            image.close()

        in_child(child)
        image["c"] = b"3"
    assert phfs.open(small) == {"a": b"1", "d/b": b"22", "c": b"3"}


@pytest.mark.parametrize("is_remote", [False, True])
def test_fork_while_threads_read(request, packed, files, is_remote):
    image = phfs.open(request.getfixturevalue("server") if is_remote else packed, cache_bytes=2**20)
    data, file, paths = phfs.Dataset(image), image.open("large"), list(files)[::50]
    first, has_ended = data[0], threading.Event()

    def read():
        assert image.read_many(paths) == [files[path] for path in paths]
        assert data[0] == first and file.pread(99, 5) == files["large"][5:104]

    def keep_reading():
        while not has_ended.is_set():
            read()

    threads = [threading.Thread(target=keep_reading) for _ in range(2)]
    for thread in threads:
        thread.start()
    try:
        for _ in range(3 if is_remote else 20):
            in_child(lambda: (read(), image.close()))
    finally:
        has_ended.set()
        for thread in threads:
            thread.join()
    image.close()


def test_fork_in_the_middle_of_a_pass(image):
    whole = list(phfs.Stream(image))
    files = iter(phfs.Stream(image))
    next(files)

    def finish():
        assert list(files) == whole[1:]

    in_child(finish)
    finish()


def test_a_child_does_not_keep_the_image_busy(small):
    image, (reader, writer) = phfs.open(small), os.pipe()
    with forked(lambda: (os.close(writer), os.read(reader, 1))), open(reader), open(writer, "w"):
        image.close()
        phfs.open(small, "r+").close()


@contextlib.contextmanager
def once_stalled(tmp_path, action):
    """Makes the server stop answering, and acts from another thread, which needs the GIL, once a request waits."""
    def wait():
        deadline = time.monotonic() + 30
        while (tmp_path / "log").stat().st_size == before and time.monotonic() < deadline:
            time.sleep(0.01)
        action()

    before = (tmp_path / "log").stat().st_size
    (tmp_path / "plan").write_text("always stall\n")
    thread = threading.Thread(target=wait)
    thread.start()
    try:
        began = time.monotonic()
        yield
        assert time.monotonic() - began < 12, "the call went on until the request timed out"
    finally:
        thread.join()


@pytest.mark.parametrize("call", ["open", "item", "many", "stream", "ranges"])
def test_ctrl_c_ends_a_long_call(server, files, tmp_path, call):
    with phfs.open(server) as image:
        stream = phfs.Stream(image)
        work = {"open": lambda: phfs.open(server), "item": lambda: image["large"],
                "many": lambda: image.read_many(files), "stream": lambda: list(stream),
                "ranges": lambda: PhfsFileSystem(image).cat_ranges(["large"], 1, 5)}[call]
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        with once_stalled(tmp_path, lambda: os.kill(os.getpid(), signal.SIGINT)):
            raises(KeyboardInterrupt, None, work)
        signal.signal(signal.SIGINT, previous)
        (tmp_path / "plan").unlink()
        assert image["large"] == files["large"]


@pytest.mark.parametrize("action, error, words", [("close", ValueError, "closed"), ("listdir", RuntimeError, "signal")])
def test_signal_handler_that_uses_the_image(server, tmp_path, action, error, words):
    with phfs.open(server) as image:
        previous = signal.signal(signal.SIGUSR1, lambda *_: getattr(image, action)())
        with once_stalled(tmp_path, lambda: os.kill(os.getpid(), signal.SIGUSR1)):
            raises(error, words, lambda: image["large"])
        signal.signal(signal.SIGUSR1, previous)


def test_closing_ends_another_threads_call(server, tmp_path):
    image = phfs.open(server)
    with once_stalled(tmp_path, image.close):
        raises(ValueError, "closed", lambda: image["large"])
