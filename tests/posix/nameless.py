"""The calls of nameless.sh. Usage: nameless.py FUNCTION DIRECTORY."""

import ctypes
import errno
import mmap
import os
import signal
import struct
import subprocess
import sys

LIBC = ctypes.CDLL(None, use_errno=True)
AT_FDCWD = -100


def nameless(directory=".", flags=0, mode=0o666):
    return os.open(directory, os.O_TMPFILE | os.O_RDWR | flags, mode)


def link(fd, name):
    os.link(f"/proc/self/fd/{fd}", name, dst_dir_fd=os.open(".", os.O_PATH), follow_symlinks=True)


def refusal(call, *arguments):
    try:
        call(*arguments)
    except OSError as error:
        return errno.errorcode[error.errno]
    return "done"


def describe(file):
    status = os.stat(file)
    return oct(status.st_mode), status.st_nlink, status.st_size, status.st_gid, sorted(os.listxattr(file))


def story():
    """Prints what must be the same on any filesystem that has O_TMPFILE."""
    for size in 0, 100, 50000, 3 << 20:
        before = os.stat(".").st_mtime_ns
        fd = nameless()
        for at in range(0, size, 10000):
            os.write(fd, (b"%09d\n" % at * 1000)[:size - at])
        os.setxattr(fd, "user.a", b"b" * 1000 * (size == 100))
        print(describe(fd), os.stat(".").st_mtime_ns == before, sorted(os.listdir()))
        link(fd, f"first-{size}")
        print(describe(fd), os.stat(f"first-{size}").st_ino == os.fstat(fd).st_ino)
        os.write(fd, b"more")
        print(refusal(link, fd, f"first-{size}"), refusal(link, fd, f"second-{size}"), describe(fd))
    fd = nameless()
    os.ftruncate(fd, 8192)
    with mmap.mmap(fd, 8192) as mapping:
        mapping[5000:5006] = b"mapped"
    print(refusal(link, fd, "first-0"), refusal(link, fd, "no/such"), refusal(link, fd, "mapped"))
    print("O_EXCL", refusal(link, nameless(flags=os.O_EXCL), "never"))
    fd = nameless()
    link(fd, "brief")
    os.unlink("brief")
    print("unlinked", refusal(link, fd, "never"))
    os.mkdir("shared")
    os.chmod("shared", 0o2775)
    subprocess.run(["setfacl", "-dm", "u:4000:rw", "shared"], check=True)
    fd = nameless("shared", mode=0o660)
    link(fd, "inherited")
    print(describe(fd))
    os.mkdir("gone")
    gone = os.open("gone", os.O_PATH)
    os.rmdir("gone")
    print("removed", refusal(nameless, f"/proc/self/fd/{gone}"))


def hold():
    """Keeps a large and a small file open, and says so in ../holding."""
    for size in 4 << 20, 100:
        fd = nameless()
        os.write(fd, os.urandom(size))
    os.fsync(fd)
    os.mknod("../holding")
    signal.pause()


def outlive_a_dictionary():
    fd = nameless()
    with open("0", "rb") as file:
        os.write(fd, file.read())
    for name in os.listdir():
        os.unlink(name)
    subprocess.run(["cp", "-r", "../new/.", "."], check=True)
    subprocess.run(["phfs", "compact", ".", "--recompress"], check=True)
    link(fd, "late")


def statx():
    """Asking for the birth time makes the kernel send STATX, and not GETATTR."""
    force_sync, basic_and_birth = 0x2000, 0xfff
    for _ in range(2):
        result = ctypes.create_string_buffer(256)
        assert LIBC.statx(AT_FDCWD, b"file", force_sync, basic_and_birth, result) == 0
        mask, size = struct.unpack_from("=I36xQ", result)
        print(hex(mask & basic_and_birth), size)


os.chdir(sys.argv[2])
globals()[sys.argv[1]]()
