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
    FEATURES_KNOWN = FEATURE_ZSTD,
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
    INODE_FLAGS = (1 << 8) - 1,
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
};

#define SEGMENT_INDEX_END (QUANTITY_MAX / SEGMENT_BYTES + 1)

enum extent_codec {
    CODEC_PLAIN,
    CODEC_ZSTD,
};

enum {
    CODEC_BLOCK = 128 << 10 /* a compressed extent never crosses a multiple of this */
};

/* The first byte of a KEY_XATTR record. */
enum xattr_form {
    XATTR_IN_RECORD,
    XATTR_IN_BLOB,
};

static_assert((int)REGISTER_COUNT <= (int)STORE_REGISTERS, "the store has too few registers");
static_assert((int)KEY_BYTES_MAX <= (int)STORE_KEY_MAX, "the longest name must fit a key");
static_assert((int)SEGMENT_BYTES <= (int)STORE_BLOB_MAX, "a segment must fit a blob");

#endif
