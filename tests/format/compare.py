"""Holds what reader.py finds in an image against what should be there.

    compare.py tree IMAGE DIR      the volume is a copy of that directory
    compare.py numbers IMAGE N     the store is what plain_store makes
    compare.py lookups IMAGE DIR   prints the names of the root that lie on a stranded page
    compare.py numbered IMAGE      prints the files' paths by number, from the stored counts
    compare.py list IMAGE          prints the volume as specimen_list() does
"""

import os
import stat
import sys

from reader import Inode, Store, Unreadable, Volume, xxh3


def same(what: object, found: object, expected: object) -> None:
    if found != expected:
        sys.exit(f"{what!r}: found {found!r:.200}, expected {expected!r:.200}")


def check_totals(store: Store) -> None:
    count = 0
    for at, fence in enumerate(store.fences):
        group = store.groups[fence]
        records = [record for index in range(group.pages) for record in store.page(at, index)]
        count += len(records)
        if not store.buckets:
            same("record bytes", group.record_bytes,
                 sum(4 + (len(key) > 127) + len(key) + len(value) for _, key, value in records))
    same("records", store.record_count, count)


def check_counts(volume: Volume) -> None:
    pages = list(volume.names_by_page())
    same("counts", volume.counts(), (
        [sum(stat.S_ISREG(inode.mode) for _, _, inode in page) for page in pages],
        {inode.number: (parent, name)
         for page in pages for parent, name, inode in page if stat.S_ISDIR(inode.mode)}))


def list_numbered(store: Store) -> None:
    volume = Volume(store)
    check_counts(volume)
    _, directories = volume.counts()
    for page in volume.names_by_page():
        for parent, path, inode in page:
            while parent != 1:
                parent, name = directories[parent]
                path = name + b"/" + path
            if stat.S_ISREG(inode.mode):
                sys.stdout.buffer.write(path + b"\n")


def contents(volume: Volume, inode: Inode) -> bytes:
    whole = bytearray(inode.size)
    for offset, run in volume.data(inode):
        whole[offset:offset + len(run)] = run
    return whole


def compare_inode(volume: Volume, inode: Inode, path: bytes, numbers: dict[int, int]) -> None:
    status = os.lstat(path)
    same(path, (inode.mode, inode.uid, inode.gid, inode.link_count(), inode.mtime, inode.device),
         (status.st_mode, status.st_uid, status.st_gid, status.st_nlink,
          divmod(status.st_mtime_ns, 10**9), (os.major(status.st_rdev), os.minor(status.st_rdev))))
    same(path, numbers.setdefault(inode.number, status.st_ino), status.st_ino)
    same(path, volume.xattrs(inode), {
        os.fsencode(name): os.getxattr(path, name, follow_symlinks=False)
        for name in os.listxattr(path, follow_symlinks=False)})
    if stat.S_ISLNK(inode.mode):
        same(path, contents(volume, inode), os.readlink(path))
    elif stat.S_ISREG(inode.mode):
        with open(path, "rb") as file:
            same(path, contents(volume, inode), file.read())
    elif stat.S_ISDIR(inode.mode):
        entries = volume.entries(inode)
        same(path, sorted(name for name, _ in entries), sorted(os.listdir(path)))
        for name, child in [*entries, (b"absent", None)]:
            volume.store.reads = 0
            same(name, volume.lookup(inode, name), child)
            same(name, volume.store.reads, 2 if child and child.linked else 1)
        for name, child in entries:
            compare_inode(volume, child, os.path.join(path, name), numbers)


def compare_tree(store: Store, top: str) -> None:
    volume, numbers = Volume(store), {}
    compare_inode(volume, volume.root, os.fsencode(top), numbers)
    same("inodes", len(set(numbers.values())), len(numbers))
    same("files and directories", store.registers[1] + store.registers[2], len(numbers))
    check_totals(store)
    if store.annex():
        check_counts(volume)


def compare_numbers(store: Store, count: str) -> None:
    keys = [b"%d" % number for number in range(int(count))]
    same("values", [store.get(key) for key in [*keys, b"absent"]], [*keys, None])
    same("scan", store.scan(b""), sorted((store.position(key) + key, key) for key in keys))
    check_totals(store)


def compare_lookups(store: Store, top: str) -> None:
    volume = Volume(store)
    for name in os.listdir(top):
        try:
            compare_inode(volume, volume.lookup(volume.root, os.fsencode(name)),
                          os.fsencode(os.path.join(top, name)), {})
        except Unreadable as error:
            same(name, str(error), "a stranded page")
            print(name)


def list_inode(volume: Volume, name: bytes, inode: Inode, depth: int) -> None:
    def show(name: bytes, depth: int) -> str:
        return "  " * depth + "".join(chr(c) if 32 <= c < 127 else f"\\x{c:02x}" for c in name)

    is_directory = stat.S_ISDIR(inode.mode)
    digest = xxh3(bytes(contents(volume, inode))) if stat.S_ISLNK(inode.mode) else sum(
        byte * ((at + 1) * 0x9E3779B97F4A7C15 ^ at >> 7)
        for offset, run in volume.data(inode) for at, byte in enumerate(run, offset)) % 2**64
    print(f"{show(name, depth)}: #{inode.number} {inode.mode:o} {inode.uid}:{inode.gid}",
          f"{inode.link_count()} links, {4096 if is_directory else inode.size} bytes,",
          "%d,%d" % inode.device,
          *("%d.%09d" % time for time in (inode.atime, inode.mtime, inode.ctime)), f"{digest:016x}")
    for key, value in volume.xattrs(inode).items():
        print(f"{show(key, depth + 1)} = {len(value)} bytes, {xxh3(value):016x}")
    for key, child in volume.entries(inode) if is_directory else []:
        same(key, volume.lookup(inode, key), child)
        list_inode(volume, key, child, depth + 1)


def list_volume(store: Store) -> None:
    volume = Volume(store)
    list_inode(volume, b"/", volume.root, 0)


verb, image, *operands = sys.argv[1:]
with open(image, "rb") as file:
    {"tree": compare_tree, "numbers": compare_numbers, "lookups": compare_lookups,
     "numbered": list_numbered, "list": list_volume}[verb](Store(file), *operands)
