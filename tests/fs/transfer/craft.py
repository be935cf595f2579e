"""Writes the archives that other systems' tools make: craft.py KIND writes the file KIND."""
import struct
import sys
import zlib

DOS, UNIX, NTFS = 0, 3, 11


def unicode_path(stored, name):
    data = struct.pack('<BI', 1, zlib.crc32(stored)) + name.encode()
    return struct.pack('<HH', 0x7075, len(data)) + data


def member(name, data=b'', host=UNIX, mode=0, dos=0, extra=b'', flags=0, method=0):
    if isinstance(name, str):
        # unzip heeds the flag for UTF-8 only if there is an extra field. This one is jar's.
        name, flags, extra = name.encode(), flags | 0x800, b'\xfe\xca\0\0'
    common = struct.pack('<HHHHHIIIHH', 20, flags, method, 0, 0x4a21, zlib.crc32(data), len(data), len(data),
                         len(name), len(extra))
    return name + extra, data, common, host, mode << 16 | dos


def zip_of(*members, comment=b''):
    body = directory = b''
    for tail, data, common, host, attributes in members:
        directory += b'PK\1\2' + bytes([20, host]) + common + struct.pack('<6xII', attributes, len(body)) + tail
        body += b'PK\3\4' + common + tail + data
    end = struct.pack('<4xHHIIH', len(members), len(members), len(directory), len(body), len(comment))
    return body + directory + b'PK\5\6' + end + comment


def crc16(data):
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xa001 if crc & 1 else 0)
    return crc


def lha_member(*fields, data=b'data'):
    """A level 2 header. Each field starts with its kind."""
    chain = b''.join(struct.pack('<H', len(field) + 2) + field for field in (b'\0\0\0',) + fields) + b'\0\0'
    header = struct.pack('<H5sIIIBBHc', 24 + len(chain), b'-lh0-', len(data), len(data), 1500000000, 0x20, 2,
                         crc16(data), b'U') + chain
    return header[:27] + struct.pack('<H', crc16(header)) + header[29:] + data


FILE = 0o100644
KINDS = {
    'unicode': lambda: zip_of(
        member(b'__.txt', b'cat', DOS, extra=unicode_path(b'__.txt', 'кот.txt')),
        member(b'__.txt', b'dog', DOS, extra=unicode_path(b'__.txt', 'пёс.txt')),
        member(b'renamed', b'stale', DOS, extra=unicode_path(b'before', 'старое')),
        member('cafe\u0301', b'decomposed', mode=FILE), member('caf\xe9', b'composed', mode=FILE),
        member(b'ended\0', b'nul', mode=FILE),
        member('link', 'cafe\u0301'.encode(), mode=0o120777)),
    'backslashes': lambda: zip_of(
        member(b'd\\a', host=DOS), member('d\\été', host=DOS), member('été\\b', host=DOS),
        member('e\\', host=DOS, dos=0x10), member(b'a\\b', mode=FILE)),
    'code-pages': lambda: zip_of(
        member(b'caf\x82\\a', host=DOS), member(b'\x95\x5c.txt', host=DOS), member(b'n\\t', host=NTFS)),
    'big5': lambda: zip_of(member(b'\xb3\x5c.txt', host=DOS), member(b'd/', host=DOS)),
    'modes': lambda: zip_of(
        member('café/', host=DOS), member('café/f', b'f', DOS), member('plain/', host=NTFS, dos=0x10),
        member('locked', b'l', DOS, dos=1), member('private', b'p', DOS, mode=0o100600),
        member('program', b'x', mode=0o100750), member('piped', b'p', mode=0o10600)),
    'empty': zip_of,
    'comment': lambda: zip_of(member('f', b'f', mode=FILE), comment=b'c' * 65535),
    'end-in-comment': lambda: zip_of(member('f', b'f', mode=FILE), comment=b'see ' + zip_of() + b'.'),
    'deflate64': lambda: zip_of(
        member('one', b'1', method=9), member('fine', b'f'), member('two', b'2', method=9)),
    'lha': lambda: b''.join([
        lha_member(b'\1' + 'café.txt'.encode(), b'\2' + 'été'.encode() + b'\xff'),
        lha_member(b'\1___', b'\x44' + 'кот'.encode('utf-16-le')), b'\0']),
    'lha-code-pages': lambda: b''.join([
        lha_member(b'\1caf\xe9.txt'),
        lha_member(b'\1' + '日本'.encode('cp932'), b'\x46' + struct.pack('<I', 932)), b'\0']),
}

with open(sys.argv[1], 'wb') as file:
    file.write(KINDS[sys.argv[1]]())
