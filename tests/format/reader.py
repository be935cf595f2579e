"""Reads an image as docs/format.md and docs/format-volume.md describe it.

It shares no code with phfs, and the tests compare the two, which keeps those pages true. It checks
what the pages promise a reader, and is not a defence against a hostile image.
"""

import bisect
import ctypes
import os
import stat
import struct
from collections.abc import Iterator
from ctypes import c_char_p, c_size_t, c_uint64, c_void_p
from dataclasses import dataclass, field, replace
from typing import BinaryIO, NamedTuple

XXHASH = ctypes.CDLL("libxxhash.so.0")
ZSTD = ctypes.CDLL("libzstd.so.1")
seeded_hash = ctypes.CFUNCTYPE(c_uint64, c_char_p, c_size_t, c_uint64)(
    ("XXH3_64bits_withSeed", XXHASH))
secret_hash = ctypes.CFUNCTYPE(c_uint64, c_char_p, c_size_t, c_char_p, c_size_t)(
    ("XXH3_64bits_withSecret", XXHASH))
decompress = ctypes.CFUNCTYPE(c_size_t, c_void_p, *[c_char_p, c_size_t] * 3)(
    ("ZSTD_decompress_usingDict", ZSTD))
ZSTD_CONTEXT = ctypes.CFUNCTYPE(c_void_p)(("ZSTD_createDCtx", ZSTD))()

UNIT = 512
PIECE = 4096
SEGMENT = 1 << 20
PRIME = 2**31 - 1
TRIM, ORPHAN, INODE, NAME, EXTENTS, XATTR = range(1, 7)


class Unreadable(Exception):
    pass


def need(condition: object, what: str) -> None:
    if not condition:
        raise Unreadable(what)


def xxh3(data: bytes, seed: int = 0) -> int:
    return seeded_hash(data, len(data), seed)


def keyed(data: bytes, secret: bytes) -> int:
    return secret_hash(data, len(data), secret, len(secret))


class Blob(NamedTuple):
    offset: int
    length: int
    tag: int


class Cursor:
    """Takes fields off the front of some bytes, and is true while any are left."""

    def __init__(self, data: bytes):
        self.data, self.at = data, 0

    def __bool__(self) -> bool:
        return self.at < len(self.data)

    def take(self, count: int) -> bytes:
        self.at += count
        need(self.at <= len(self.data), "a field is cut short")
        return self.data[self.at - count:self.at]

    def rest(self) -> bytes:
        return self.take(len(self.data) - self.at)

    def integer(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def varint(self) -> int:
        byte = self.integer(1)
        return byte if byte < 128 else byte - 128 | self.varint() << 7

    def string(self) -> bytes:
        return self.take(self.varint())

    def time(self, base: int) -> tuple[int, int]:
        zigzag = self.varint()
        seconds = base + (zigzag >> 1 ^ -(zigzag & 1))
        return (seconds + 2**63) % 2**64 - 2**63, self.integer(4)

    def blob(self) -> Blob:
        return Blob(self.varint() * UNIT, self.varint(), self.integer(4))


class Group(NamedTuple):
    offset: int
    birth: int
    record_bytes: int
    pages: int
    function: int


class Store:
    """docs/format.md"""

    def __init__(self, file: BinaryIO):
        self.file = file
        self.reads = 0
        block = self.choose_superblock()
        version, state, _, _, refuse, self.application, _, _, self.application_refuse, \
            self.page_size, _, kind = struct.unpack_from("<12I", block, 16)
        need(version == 1 and state in (2, 3) and refuse <= 3 and kind <= 2, "refused")
        self.secret = block[80:96]
        size, _, self.record_count = struct.unpack_from("<3Q", block, 176)
        need(file.seek(0, os.SEEK_END) >= size, "truncated")
        self.registers = list(struct.unpack_from("<16Q", block, 304))
        self.buckets = struct.unpack_from("<I", block, 440)[0] if kind else 0
        self.annex_offset, self.annex_length, *stamp = struct.unpack_from("<4Q", block, 444)
        self.generation = stamp[1]
        if not block[24] & 1 or tuple(stamp) != struct.unpack_from("<2Q", block, 160):
            self.annex_length = 0
        self.key_secret, self.application_secret = (
            struct.pack("<24Q", *(self.derive(domain, i) for i in range(0, 192, 8)))
            for domain in (6, 7))

        self.groups: dict[bytes, Group] = {}
        self.patches: dict[int, int] = {}
        self.run_pages: dict[int, tuple[int, int]] = {}
        self.staged: dict[int, list[int]] = {}
        self.stranded: list[tuple[bytes, bytes, Group | None, int | set[int], set[int]]] = []
        for section in self.sections(*struct.unpack_from("<6Q", block, 200)):
            self.apply_section(Cursor(section))
        need(bool(refuse & 1) == bool(self.stranded), "the bit for stranded pages")
        need(refuse & 2 or not self.staged, "the bit for run pages")
        need(sum(map(len, self.staged.values())) == struct.unpack_from("<Q", block, 504)[0],
             "the count of staged records")
        self.fences = sorted(self.groups)
        self.logged: dict[bytes, bytes | None] = {}
        self.replay(*struct.unpack_from("<5Q", block, 256))
        need(state == 2 or not (self.patches or self.logged), "a clean image's patches or log")

    def read(self, offset: int, length: int) -> bytes:
        self.reads += 1
        return os.pread(self.file.fileno(), length, offset)

    def choose_superblock(self) -> bytes:
        good = [block for block in (self.read(0, UNIT), self.read(1056768, UNIT))
                if block[:16] == b"phfs\r\n\x1a\n" + struct.pack("<Q", xxh3(block[16:]))]
        need(good, "no superblock")
        return max((block for block in good if block[64:80] == good[0][64:80]),
                   key=lambda block: struct.unpack_from("<Q", block, 160))

    def derive(self, domain: int, index: int) -> int:
        return xxh3(self.secret, domain << 32 | index)

    def sum(self, domain: int, address: int, extra: int, data: bytes) -> int:
        return xxh3(data, xxh3(struct.pack("<3Q", domain, address, extra), self.derive(8, 0)))

    def sections(self, offset: int, length: int, checksum: int,
                 deltas_offset: int, deltas_length: int, deltas_checksum: int) -> Iterator[bytes]:
        snapshot, previous = b"", checksum
        while length:
            piece = self.read(offset, length)
            need(self.sum(3, offset, 0, piece) == checksum, "the snapshot's checksum")
            offset, length, checksum = struct.unpack_from("<3Q", piece)
            snapshot += piece[24:]
        yield snapshot
        deltas = Cursor(self.read(deltas_offset, deltas_length))
        while deltas:
            start = deltas.at
            yield deltas.take(deltas.integer(4))
            deltas.take(-deltas.at % UNIT)
            previous = self.sum(3, deltas_offset + start, previous, deltas.data[start:deltas.at])
        need(deltas_length == 0 or previous == deltas_checksum, "the deltas' checksum")

    def apply_section(self, section: Cursor) -> None:
        self.patches = {}
        while section:
            code = section.integer(1)
            if code == 1:
                fence, offset = section.string(), section.varint() * UNIT
                self.groups[fence] = Group(offset, *(section.varint() for _ in range(4)))
            elif code == 2:
                del self.groups[section.string()]
            elif code == 6:
                low, high = section.string(), section.string()
                offset, birth, pages, function, index, _ = (section.varint() for _ in range(6))
                group = Group(offset * UNIT, birth, 0, pages, function)
                self.stranded.append((low, high, group, index, set()))
            elif code == 8:
                number = section.varint()
                self.run_pages[number] = section.varint() * UNIT, section.varint()
            elif code == 9:
                offset, count = section.varint() * UNIT, section.varint()
                self.staged.setdefault(offset, []).extend(section.integer(8) for _ in range(count))
            elif code == 10:
                del self.staged[section.varint() * UNIT]
            elif code == 11:
                low, high, _ = section.string(), section.string(), section.varint()
                hashes = {value for value, in struct.iter_unpack("<I", section.string())}
                self.stranded.append((low, high, None, hashes, set()))
            elif code == 7:
                self.stranded[section.varint()][4].add(section.varint())
            else:
                need(code in (3, 4, 5), "a catalog operation")
                first, second = section.varint() * UNIT, section.varint() * UNIT
                if code == 5:
                    self.patches[first] = second

    def page(self, fence_index: int, index: int) -> list[tuple[int, bytes, bytes]]:
        """Each record's fingerprint, key and value."""
        fence, next_fence = (self.fences[fence_index:fence_index + 2] + [b""])[:2]
        group = self.groups[fence]
        offset = group.offset + index * self.page_size
        page = Cursor(self.read(self.patches.get(offset, offset), self.page_size))
        checksum, magic, birth, _, count, low, high, *place = struct.unpack(
            "<Q4sQQ3H3B3x", page.take(40))
        need(checksum == self.sum(1, offset, 0, page.data[8:]), "a page's checksum")
        need(magic == b"phPg" and place == [index, group.pages, group.function], "a page's place")
        need(self.buckets or birth % 2**32 == group.birth, "a page's birth")
        need((page.take(low), page.take(high)) == (fence, next_fence), "a page's fences")
        return self.records(page, count)

    def run_page(self, number: int) -> dict[bytes, bytes | None]:
        offset, generation = self.run_pages[number]
        page = Cursor(self.read(offset, self.page_size))
        checksum, *head, count = struct.unpack("<Q4sQQH10x", page.take(40))
        need(checksum == self.sum(1, offset, 0, page.data[8:]), "a run page's checksum")
        need(head == [b"phRn", generation, generation], "a run page's generation")
        return {key: None if kind else value for kind, key, value in self.records(page, count)}

    def staged_entry(self, fence_index: int, key: bytes) -> int:
        """The low 44 bits of the key's entry."""
        low, high = (self.fences[fence_index:fence_index + 2] + [b""])[:2]
        shared = len(os.path.commonprefix([low, high]))
        a, b, k = (int.from_bytes(it[shared:shared + 8].ljust(8, b"\0"), "big")
                   for it in (low, high or b"\xff" * 8, key))
        return (k - a) // ((b - a) // 4096 + 1) << 32 | keyed(key, self.application_secret) % 2**32

    def records(self, page: Cursor, count: int) -> list[tuple[int, bytes, bytes]]:
        fingerprints = page.take(count)
        ends = struct.unpack(f"<{count}H", page.take(2 * count))
        records = [Cursor(page.take(end - start)) for start, end in zip((0, *ends), ends)]
        need(not any(page.rest()), "a page's padding")
        return [(fingerprint, record.string(), record.rest())
                for fingerprint, record in zip(fingerprints, records)]

    def position(self, key: bytes) -> bytes:
        if not self.buckets:
            return b""
        h, s = keyed(key, self.application_secret), 32 - (self.buckets - 1).bit_length()
        return (((h >> 32) * self.buckets >> 32) << s | h % 2**32 >> 32 - s).to_bytes(4, "big")

    def get(self, key: bytes) -> bytes | None:
        key = self.position(key) + key
        if key in self.logged:
            return self.logged[key]
        fence_index = bisect.bisect_right(self.fences, key) - 1
        for entry in reversed(self.staged.get(self.groups[self.fences[fence_index]].offset, [])):
            if entry % 2**44 == self.staged_entry(fence_index, key):
                if key in (run := self.run_page(entry >> 44)):
                    return run[key]
        h = keyed(key, self.key_secret)
        records = self.page(fence_index, self.index_of(self.groups[self.fences[fence_index]], h))
        value = next((record[2] for record in records if record[:2] == (h % 256, key)), None)
        for low, high, group, index, deleted in self.stranded if value is None else ():
            belongs = (self.index_of(group, h) == index if group
                       else keyed(key, self.application_secret) % 2**32 in index)
            need(key < low or high and key >= high or not belongs
                 or keyed(key, self.application_secret) in deleted, "a stranded page")
        return value

    def index_of(self, group: Group, h: int) -> int:
        c = self.derive(5, 2 * group.function) % (PRIME - 1) + 1
        d = self.derive(5, 2 * group.function + 1) % PRIME
        return (c * ((h >> 8) % PRIME) + d) % PRIME % group.pages

    def scan(self, prefix: bytes) -> list[tuple[bytes, bytes]]:
        """The records whose stored keys start so, in order."""
        found: dict[bytes, bytes | None] = {}
        for at in range(bisect.bisect_right(self.fences, prefix) - 1, len(self.fences)):
            if self.fences[at][:len(prefix)] > prefix:
                break
            for index in range(self.groups[self.fences[at]].pages):
                found.update((key, value) for _, key, value in self.page(at, index))
            for entry in self.staged.get(self.groups[self.fences[at]].offset, []):
                found.update((key, value) for key, value in self.run_page(entry >> 44).items()
                             if bisect.bisect_right(self.fences, key) - 1 == at
                             and self.staged_entry(at, key) == entry % 2**44)
        return sorted((key, value) for key, value in (found | self.logged).items()
                      if key.startswith(prefix) and value is not None)

    def blob(self, blob: Blob) -> bytes:
        stored = self.read(blob.offset, blob.length + 4 * -(-blob.length // PIECE))
        pieces = []
        for at in range(0, len(stored), PIECE + 4):
            piece = stored[at:at + PIECE + 4]
            checksum = self.sum(4, blob.offset + at, blob.tag, piece[:-4]) % 2**32
            need(piece[-4:] == struct.pack("<I", checksum), "a blob's checksum")
            pieces.append(piece[:-4])
        return b"".join(pieces)

    def annex(self) -> bytes:
        """Empty if there is none, or it does not describe the records."""
        return b"".join(
            self.blob(Blob(self.annex_offset + (at >> 20) * 1049600,
                           min(self.annex_length - at, 1 << 20), self.generation % 2**32))
            for at in range(0, 0 if self.logged or self.stranded or self.staged else self.annex_length, 1 << 20))

    def replay(self, nonce: int, chunk: int, length: int, position: int, sequence: int) -> None:
        """Enough for a writer that was killed. A power cut needs the other rules too."""
        while position + 32 <= length:
            offset = chunk + position
            checksum, number, _, size, kind = struct.unpack(
                "<3Q2I", self.read(offset, 32).ljust(32))
            if number != sequence or position + 32 + size > length:
                return
            record = self.read(offset + 8, 24 + size)
            if checksum != self.sum(2, offset, nonce, record):
                return
            position, sequence = position + 32 + size, sequence + 1
            if kind == 1:
                self.apply_batch(Cursor(record[24:]))
            elif kind == 2:
                position, (chunk, length) = 0, struct.unpack("<2Q", record[24:])

    def apply_batch(self, batch: Cursor) -> None:
        while batch:
            code = batch.integer(1)
            if code in (1, 2):
                key = batch.string()
                self.logged[key] = batch.string() if code == 1 else None
            elif code == 3:
                index = batch.varint()
                self.registers[index] = batch.varint()
            else:
                need(code in (4, 5), "a log operation")
                for _ in range(3):
                    batch.varint()


@dataclass
class Inode:
    number: int
    mode: int
    uid: int
    gid: int
    mtime: tuple[int, int] = (0, 0)
    atime: tuple[int, int] = (0, 0)
    ctime: tuple[int, int] = (0, 0)
    mapped: bool = False
    stored: int = 0
    segments: int = 0
    links: int = 1
    xattrs: dict[bytes, bytes] = field(default_factory=dict)
    outside_xattrs: int = 0
    entries: int = 0
    subdirectories: int = 0
    device: tuple[int, int] = (0, 0)
    size: int = 0
    contents: bytes = b""
    linked: bool = False

    def link_count(self) -> int:
        return 2 + self.subdirectories if stat.S_ISDIR(self.mode) else self.links


def key_number(kind: int, number: int) -> bytes:
    digits = number.to_bytes((number.bit_length() + 7) // 8, "big")
    return bytes([kind << 4 | len(digits)]) + digits


class Volume:
    """docs/format-volume.md"""

    def __init__(self, store: Store):
        need(store.application == 0x73666870 and store.application_refuse <= 7, "refused")
        self.store = store
        self.dictionaries = {0: b""} | dict(self.shelf())
        self.root = self.numbered(1)

    def shelf(self) -> Iterator[tuple[int, bytes]]:
        first, second, tags, length = self.store.registers[8:12]
        if not length:
            return
        need(self.store.application_refuse & 4, "the bit for dictionaries")
        shelf = Cursor(self.store.blob(Blob(first, length, tags % 2**32)))
        need(shelf.data == self.store.blob(Blob(second, length, tags >> 32)), "the shelf's copies")
        while shelf:
            yield shelf.integer(1), shelf.take(shelf.integer(4))

    def decode(self, codec: int, frame: bytes, length: int) -> bytes:
        need(codec == 1 or codec - 128 in self.dictionaries, "a codec")
        need(self.store.application_refuse & (1 if codec == 1 else 2), "the bit for a codec")
        if codec != 1:
            frame = bytes.fromhex("28b52ffd0038") + frame
        dictionary, out = self.dictionaries.get(codec - 128, b""), ctypes.create_string_buffer(length)
        made = decompress(ZSTD_CONTEXT, out, length, frame, len(frame), dictionary, len(dictionary))
        need(made == length, "a frame")
        return out.raw

    def unpack(self, fields: Cursor, size: int) -> bytes:
        head = fields.integer(1)
        length, frame = (fields.varint(), fields.string()) if head & 128 else (size, fields.rest())
        cut, length = divmod(length, 1 << 16)
        return self.decode(head | 128, frame, length + cut)[:length] + fields.rest()

    def slim(self, fields: Cursor) -> Inode:
        need(self.store.application_refuse & 2, "the bit for slim inodes")
        head, number = fields.integer(1), fields.varint()
        mode = fields.integer(2) if head & 1 << 3 else 0o100644
        uid = fields.varint() if head >> 1 & 3 > 1 else 0
        inode = Inode(number, mode, uid, fields.varint() if head >> 1 & 3 == 3 else uid)
        inode.mtime = fields.integer(4), fields.integer(4) if head & 1 << 4 else 0

        def time(bit: int) -> tuple[int, int]:
            code = fields.varint() if head & 1 << bit else 0
            difference = (code >> 2) * (-1 if code & 2 else 1) * (1 if code & 1 else 10**9)
            return divmod(inode.mtime[0] * 10**9 + inode.mtime[1] + difference, 10**9)

        inode.atime, inode.ctime = time(5), time(6)
        return self.by_type(inode, fields, bool(head & 1 << 7))

    def numbered(self, number: int) -> Inode:
        return self.inode(self.store.get(key_number(INODE, number)) or b"")

    def inode(self, value: bytes) -> Inode:
        fields = Cursor(value)
        if value[:1] and value[0] & 1 and value[0] & 6:
            return self.slim(fields)
        flags = fields.varint()
        if flags == 1:
            return replace(self.numbered(fields.varint()), linked=True)
        inode = Inode(fields.varint(), fields.integer(2), fields.varint(), fields.varint())
        inode.mtime = fields.time(0)
        inode.atime = fields.time(inode.mtime[0]) if flags & 1 << 1 else inode.mtime
        inode.ctime = fields.time(inode.mtime[0]) if flags & 1 << 2 else inode.mtime
        if flags & 1 << 3:
            inode.mapped, inode.stored, inode.segments = True, fields.varint(), fields.varint()
        if flags & 1 << 4:
            inode.links = fields.varint()
        if flags & 1 << 5:
            pairs = Cursor(fields.string())
            while pairs:
                name = pairs.string()
                inode.xattrs[name] = pairs.string()
        if flags & 1 << 6:
            inode.outside_xattrs = fields.varint()
        if flags & 1 << 7:
            fields.string()
        return self.by_type(inode, fields, bool(flags & 1 << 8))

    def by_type(self, inode: Inode, fields: Cursor, packed: bool) -> Inode:
        if stat.S_ISDIR(inode.mode):
            inode.entries, inode.subdirectories = fields.varint(), fields.varint()
        elif stat.S_ISCHR(inode.mode) or stat.S_ISBLK(inode.mode):
            inode.device = fields.varint(), fields.varint()
        elif stat.S_ISREG(inode.mode) or stat.S_ISLNK(inode.mode):
            inode.size = fields.varint()
            inode.contents = self.unpack(fields, inode.size) if packed else fields.rest()
        need(not fields, "an inode's end")
        return inode

    def lookup(self, directory: Inode, name: bytes) -> Inode | None:
        bits = self.store.registers[5]
        h = keyed(name, self.store.application_secret) >> 64 - bits << 63 - bits
        value = self.store.get(key_number(NAME, directory.number) +
                               min(max(h, 2), 2**63 - 2).to_bytes(8, "big") + name)
        return None if value is None else self.inode(value)

    def records(self, kind: int, inode: Inode) -> list[tuple[bytes, bytes]]:
        prefix = key_number(kind, inode.number)
        return [(key[len(prefix):], value) for key, value in self.store.scan(prefix)]

    def entries(self, directory: Inode) -> list[tuple[bytes, Inode]]:
        records = self.records(NAME, directory)
        need(len(records) == directory.entries, "a directory's count")
        return [(key[8:], self.inode(value)) for key, value in records]

    def counts(self) -> tuple[list[int], dict[int, tuple[int, bytes]]] | None:
        """The files on each page, and each directory's parent and name."""
        if not (annex := self.store.annex()):
            return None
        blocks, pages = struct.unpack("<2Q", annex[-16:])
        fields, directories = Cursor(annex), {}
        table = [fields.take(4096) for _ in range(blocks)]
        for block in table:
            starts = struct.unpack_from("<%dH" % int.from_bytes(block[:2], "little"), block, 2)
            rows = [(row.varint(), (row.varint(), row.string()))
                    for row in (Cursor(block[start:]) for start in starts)]
            need(rows[0][0] == fields.integer(8), "a block's first directory")
            directories.update(rows)
        need(list(directories) == sorted(directories), "the directories' order")
        counts = [fields.integer(2) for _ in range(pages)]
        need(len(fields.rest()) == 16, "the counts' length")
        return counts, directories

    def names_by_page(self) -> Iterator[list[tuple[int, bytes, Inode]]]:
        """For each page, each name's directory, text and inode."""
        for at, fence in enumerate(self.store.fences):
            for index in range(self.store.groups[fence].pages):
                yield [(int.from_bytes(key[1:1 + key[0] % 16], "big"), key[9 + key[0] % 16:],
                        self.inode(value))
                       for _, key, value in self.store.page(at, index) if key[0] >> 4 == NAME]

    def xattrs(self, inode: Inode) -> dict[bytes, bytes]:
        records = self.records(XATTR, inode) if inode.outside_xattrs else []
        need(len(records) == inode.outside_xattrs, "an inode's count of xattrs")
        return inode.xattrs | {
            name: self.store.blob(Cursor(value[1:]).blob()) if value[0] else value[1:]
            for name, value in records}

    def data(self, inode: Inode) -> list[tuple[int, bytes]]:
        """Each run of bytes, with its offset. The rest of the file is holes."""
        if not inode.mapped:
            return [(0, inode.contents)]
        trim = Cursor(self.store.get(key_number(TRIM, inode.number)) or b"\0\0")
        trimmed = range(trim.varint(), trim.varint())
        segments = [(index, value) for key, value in self.records(EXTENTS, inode)
                    if (index := int.from_bytes(key[1:], "big")) not in trimmed]
        runs = [run for index, value in [(0, inode.contents), *segments]
                for run in self.extents(index * SEGMENT, Cursor(value))]
        need(len(segments) == inode.segments, "an inode's count of segments")
        need(sum(len(run) for _, run in runs) == inode.stored, "an inode's count of bytes")
        return runs

    def extents(self, offset: int, extents: Cursor) -> Iterator[tuple[int, bytes]]:
        while extents:
            gap, length, skip = extents.varint(), extents.varint(), extents.varint()
            data, codec = self.store.blob(extents.blob()), extents.integer(1)
            if codec:
                data = self.decode(codec, data, extents.varint())
            yield offset + gap, data[skip:skip + length]
            offset += gap + length
