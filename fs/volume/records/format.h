/* The volume's keys and records. docs/format-volume.md gives the bytes and the reasons. */
#ifndef FS_VOLUME_RECORDS_FORMAT_H
#define FS_VOLUME_RECORDS_FORMAT_H

#include "engine/base/assertion.h"
#include "fs/volume/volume.h"

enum {
    VOLUME_APPLICATION = 0x73666870, /* "phfs" */
    VOLUME_PAGE_MIN = 4096,
};

/* The application's feature bits of the kind "refuse". It has none of the other kinds. */
enum volume_feature {
    FEATURE_ZSTD = 1 << 0,
    FEATURE_PACKED = 1 << 1,     /* slim inodes, packed contents and bare frames */
    FEATURE_DICTIONARY = 1 << 2, /* the shelf */
    FEATURES_KNOWN = FEATURE_ZSTD | FEATURE_PACKED | FEATURE_DICTIONARY,
};

enum volume_register {
    REGISTER_NEXT_INO,
    REGISTER_FILES, /* this and the next count inodes that have a name */
    REGISTER_DIRECTORIES,
    REGISTER_ORPHANS, /* this and the next count records, so that a clean open seeks none */
    REGISTER_TRIMS,
    REGISTER_NAME_HASH_BITS,
    REGISTER_COMPRESSION, /* the level for new extents; 0 is none */
    REGISTER_COUNT,
};

/* These name the two copies of the shelf. */
enum shelf_register {
    REGISTER_SHELF_OFFSETS = 8, /* and the next */
    REGISTER_SHELF_TAGS = 10,   /* the first copy's in the low half */
    REGISTER_SHELF_LENGTH = 11, /* 0 if there is no shelf */
};

/*
 * A key starts with a number: a byte of kind << 4 | n, then n big-endian bytes, the first of them
 * not zero. Keys therefore sort by kind, then by number.
 */
enum key_kind {
    KEY_TRIM = 1,    /* inode -> a range of its segments that is dead but not yet removed */
    KEY_ORPHAN = 2,  /* inode -> an inode without a name */
    KEY_INODE = 3,   /* inode -> the root, or a file that has had two names */
    KEY_NAME = 4,    /* directory, big-endian hash, name -> an inode, or a link to a KEY_INODE */
    KEY_SEGMENT = 5, /* inode, index as a number of kind 0 -> extents */
    KEY_XATTR = 6,   /* inode, name -> a value that is not in the inode */
};

static inline bool key_kind_holds_inodes(enum key_kind kind)
{
    return kind == KEY_ORPHAN || kind == KEY_INODE || kind == KEY_NAME;
}

enum {
    NUMBER_BYTES_MAX = 9,
    NAME_HASH_BYTES = 8,
    NAME_HASH_BITS = 63,
    KEY_BYTES_MAX = NUMBER_BYTES_MAX + NAME_HASH_BYTES + VOLUME_NAME_MAX,
};

/* A hash is a position in a listing, and so is its successor. "." and ".." take 0 and 1. */
#define NAME_HASH_MIN UINT64_C(2)
#define NAME_HASH_MAX ((uint64_t)INT64_MAX - 1)
/* Inode numbers, sizes and counts. */
#define QUANTITY_MAX ((uint64_t)INT64_MAX)

/* The first field of an inode. Those that most files need fit the varint's first byte. */
enum inode_flag {
    INODE_IS_LINK = 1 << 0, /* alone: only a number and a type follow */
    INODE_HAS_ATIME = 1 << 1,
    INODE_HAS_CTIME = 1 << 2,
    INODE_IS_MAPPED = 1 << 3,
    INODE_HAS_LINKS = 1 << 4,
    INODE_HAS_XATTRS = 1 << 5,
    INODE_HAS_OUTSIDE_XATTRS = 1 << 6,
    INODE_HAS_EXTRA = 1 << 7,
    INODE_IS_PACKED = 1 << 8,
    INODE_FLAGS = (1 << 9) - 1,
};

/* The first byte of a slim inode. That of any other is even, or INODE_IS_LINK alone. */
enum slim_head {
    SLIM_MARK = 1 << 0,
    SLIM_OWNER_ROOT = 1 << 1,
    SLIM_OWNER_ONE_ID = 2 << 1,
    SLIM_OWNER_TWO_IDS = 3 << 1,
    SLIM_OWNER = 3 << 1,
    SLIM_HAS_MODE = 1 << 3,
    SLIM_HAS_NANOSECONDS = 1 << 4,
    SLIM_HAS_ATIME = 1 << 5,
    SLIM_HAS_CTIME = 1 << 6,
    SLIM_IS_PACKED = 1 << 7,
};

enum {
    PACKED_MAX = 32 << 10,   /* what the frame in an inode decodes to */
    PACKED_IN_PART = 1 << 7, /* beside the dictionary's number: the frame is not all of the file */
    PACKED_CUT_UNIT = 1 << 16,
};

enum {
    SHELF_COPIES = 2,
    DICTIONARIES_MAX = 7,
    DICTIONARY_NUMBERS = 128, /* 0 stands for no dictionary */
    DICTIONARY_BYTES_MIN = 8,
    DICTIONARY_BYTES_MAX = 512 << 10,
};

enum {
    INODE_EXTRA_MAX = 16,  /* fields of later versions, which this one keeps as they are */
    INODE_FIXED_MAX = 128, /* all of an inode but its xattrs and its contents or extents */
    INODE_XATTR_SHARE = 4, /* xattrs get at most one part in this many of the rest */
};

enum {
    SEGMENT_BYTES = 1 << 20,
    SEGMENT_EXTENTS_MAX = 64, /* fewer with small pages */
    EXTENT_BYTES_MAX = 28,
    BLOB_ALIGNMENT = 512,
    BLOB_PIECE = 4096, /* what a blob keeps under one checksum */
};

#define SEGMENT_INDEX_END (QUANTITY_MAX / SEGMENT_BYTES + 1)

enum extent_codec {
    CODEC_PLAIN,
    CODEC_ZSTD,
    CODEC_BARE = 128, /* plus the number of a dictionary */
};

static inline uint8_t codec_dictionary(uint8_t codec)
{
    return codec >= CODEC_BARE ? (uint8_t)(codec - CODEC_BARE) : 0;
}

enum {
    CODEC_BLOCK = 128 << 10 /* a compressed extent never crosses a multiple of this */
};

/* The first byte of a KEY_XATTR record. */
enum xattr_form {
    XATTR_IN_RECORD,
    XATTR_IN_BLOB,
};

static_assert((int)REGISTER_COUNT <= (int)REGISTER_SHELF_OFFSETS, "registers must not overlap");
static_assert((int)REGISTER_SHELF_LENGTH < (int)STORE_REGISTERS, "the store has too few registers");
static_assert((int)KEY_BYTES_MAX <= (int)STORE_KEY_MAX, "the longest name must fit a key");
static_assert((int)SEGMENT_BYTES <= (int)STORE_BLOB_MAX, "a segment must fit a blob");

#endif
