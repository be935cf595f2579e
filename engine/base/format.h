/* The engine's bytes on disk, all little-endian. docs/format.md explains them. */
#ifndef ENGINE_BASE_FORMAT_H
#define ENGINE_BASE_FORMAT_H

#include "engine/base/assertion.h"
#include "engine/base/bytes.h"

#define FORMAT_MAGIC "phfs\r\n\032\n"
#define FORMAT_PAGE_MAGIC "phPg"
#define FORMAT_RUN_MAGIC "phRn"
/* No offset in an image reaches this. */
#define FORMAT_END (UINT64_C(1) << 62)

enum {
    FORMAT_VERSION = 1,
    FORMAT_UNIT = 512, /* of allocation */
    /* Each twin has a block of its own, and no run of 1 MiB touches both. */
    FORMAT_SUPERBLOCK_SPAN = 4096,
    FORMAT_TWIN_OFFSET = (1 << 20) + 2 * FORMAT_SUPERBLOCK_SPAN,
    FORMAT_IMAGE_MIN = FORMAT_TWIN_OFFSET + FORMAT_SUPERBLOCK_SPAN,
    FORMAT_PAGE_MIN = 512,
    FORMAT_PAGE_MAX = 65536,
    FORMAT_KEY_MAX = 511,
    FORMAT_GROUP_TARGET_MAX = 128,
    FORMAT_GROUP_MAX = 192, /* pages; one and a half times the target */
    FORMAT_FUNCTIONS = 256, /* in the H-table */
    FORMAT_REGISTERS = 16,
    FORMAT_SECRET_BYTES = 16,
    FORMAT_PIECE = 4096, /* bytes of a blob under one le32 checksum */
    FORMAT_BLOB_MAX = 4 << 20,
    FORMAT_CHUNK_MAX = 1 << 27, /* bytes in one chunk of the log */
    FORMAT_RUN_PAGES_MAX = 1 << 20,
    FORMAT_STAGED_POSITIONS = 1 << 12,
    FORMAT_GROUP_STAGED_MAX = 4096,   /* staged records of one group */
    FORMAT_GROUP_RUN_PAGES_MAX = 256, /* that hold them */
};

/* A run of bytes in the image. */
struct extent {
    uint64_t offset;
    uint64_t length;
};

/* Seeds of checksums and hashes differ by purpose, so that one never passes for another. */
enum format_domain {
    DOMAIN_PAGE = 1,
    DOMAIN_LOG = 2,
    DOMAIN_CATALOG = 3,
    DOMAIN_BLOB = 4,
    DOMAIN_FUNCTION = 5,
    DOMAIN_KEY_SECRET = 6,
    DOMAIN_APPLICATION_SECRET = 7,
    DOMAIN_SALT = 8,
};

enum format_state {
    STATE_UNFINISHED = 1, /* still being made */
    STATE_IN_USE = 2,     /* needs recovery */
    STATE_CLEAN = 3,
};

/* Bits of the engine's mask that a reader may ignore. */
enum format_ignore_feature {
    FEATURE_ANNEX = 1 << 0, /* the superblock names an annex, which may be void */
};

/* Bits of the engine's read-only mask. */
enum format_feature {
    /* Damage has been dropped, and what referred to it may not have been mended yet. */
    FEATURE_REPAIRING = 1 << 0,
};

/* Bits of the engine's mask that makes a reader refuse. */
enum format_refuse_feature {
    FEATURE_STRANDED = 1 << 0, /* the catalog lists stranded pages */
    FEATURE_RUNS = 1 << 1,     /* the catalog lists run pages */
};

enum format_header_kind {
    HEADER_ORDERED = 0,
    HEADER_LINEAR = 1, /* hashed, and grows and shrinks */
    HEADER_FIXED = 2,  /* hashed */
};

struct disk_features {
    le32 ignore;
    le32 read_only;
    le32 refuse;
};

struct disk_pointer {
    le64 offset;
    le64 length; /* 0 points at nothing */
    le64 checksum;
};

/* It is void unless `commit` and `generation` are the superblock's. */
struct disk_annex {
    le64 offset;
    le64 length;
    le64 commit;
    le64 generation;
};

/* The first three fields keep their place and meaning in every version. */
struct disk_superblock {
    uint8_t magic[8];
    le64 checksum; /* unseeded XXH3 of the bytes that follow */
    le32 version;
    le32 state;
    struct disk_features features;
    le32 application;
    struct disk_features application_features;
    le32 page_size;
    le32 group_pages;
    le32 header_kind;
    uint8_t uuid[16];
    uint8_t secret[FORMAT_SECRET_BYTES];
    uint8_t label[64];
    le64 commit;     /* the higher twin wins */
    le64 generation; /* no committed page has a later one */
    le64 image_size;
    le64 size_limit;
    le64 records;
    struct disk_pointer snapshot;
    struct disk_pointer deltas;
    le64 delta_capacity;
    le64 log_nonce;
    le64 log_offset; /* of the chunk in which replay starts */
    le64 log_length; /* of that chunk; 0 if there is no log */
    le64 log_position;
    le64 log_sequence;
    le64 cataloged; /* the catalog and registers already reflect log records before this one */
    le64 registers[FORMAT_REGISTERS];
    le64 record_bytes; /* this and the next are for a hashed header, and else 0 */
    le32 buckets;
    struct disk_annex annex;
    uint8_t reserved[28];
    le64 staged_records;
};
static_assert(sizeof(struct disk_superblock) == 512, "one sector, so it is written atomically");

/*
 * Then come the group's two fences, a fingerprint byte for each record, an le16 for each record's
 * end, and the records in key order: varint key length, key, value. The rest is zero.
 */
struct disk_page {
    le64 checksum; /* of the bytes that follow, keyed by image and address */
    uint8_t magic[4];
    le64 birth;    /* the generation that laid the group out here */
    le64 revision; /* the generation that wrote this page */
    le16 records;
    le16 low_length;
    le16 high_length; /* 0 in the last group */
    uint8_t index;    /* of this page in its group */
    uint8_t pages;    /* m */
    uint8_t function; /* R */
    uint8_t reserved[3];
};
static_assert(sizeof(struct disk_page) == 40, "page header");

/* A run page has these in place of fingerprints. */
enum run_record_kind {
    RUN_PUT = 0,
    RUN_DELETE = 1,
};

enum log_kind {
    LOG_BATCH = 1, /* operations, see enum batch_operation */
    LOG_LINK = 2,  /* le64 offset and le64 length of the next chunk; written twice */
    LOG_MARK = 3,  /* nothing but a newer `flushed` */
};

struct disk_log_record {
    le64 checksum; /* of the rest and the payload, keyed by image, address and nonce */
    le64 sequence;
    le64 flushed; /* records before this one were durable when this one was written */
    le32 length;  /* of the payload */
    le32 kind;
};
static_assert(sizeof(struct disk_log_record) == 32, "log record header");

/* A code byte, then varints; a string is a varint length and bytes. Offsets count units. */
enum batch_operation {
    BATCH_PUT = 1,      /* key, value */
    BATCH_DELETE = 2,   /* key */
    BATCH_REGISTER = 3, /* index, value */
    BATCH_CLAIM = 4,    /* a new blob: offset, length in bytes, tag */
    BATCH_FREE = 5,     /* likewise */
};

/* Encoded like a batch. Offsets and lengths count units. */
enum catalog_operation {
    CATALOG_GROUP = 1, /* fence, offset, low 32 bits of birth, record bytes, pages, function */
    CATALOG_DROP = 2,  /* fence */
    CATALOG_USE = 3,   /* offset, length */
    CATALOG_FREE = 4,  /* offset, length */
    CATALOG_PATCH = 5, /* a page's offset, its newer image's offset; void in a later section */
    /* Two fences, their group's offset, birth, pages and function, the page's index, its patch. */
    CATALOG_STRAND = 6,
    CATALOG_STRANDED_DELETION = 7, /* the stranded page's number, a key's application hash */
    CATALOG_RUN_PAGE = 8,          /* its number, offset and generation */
    /*
     * A group's offset, a count, and an le64 for each record. From the top, that has 20 bits of the
     * run page's number, 12 of the key's position in the group, and 32 of its application hash.
     */
    CATALOG_STAGE = 9,
    CATALOG_FOLD = 10,       /* a group's offset: its staged records are gone */
    CATALOG_STRAND_RUN = 11, /* two fences, a run page's number, a string of le32 hashes */
};

#endif
