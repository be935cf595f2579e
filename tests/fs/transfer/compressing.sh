#!/bin/bash
# Dictionaries from the command line: mkfs, import and compact.
# shellcheck source=tests/fs/transfer/trees.sh
source "$(dirname "$0")/trees.sh"
format=$(realpath "$(dirname "$0")/../../format")

# make_records DIR COUNT: files of 20 lines out of 100, which hardly shrink one by one.
make_records() {
    local seed=${PHFS_SEED:-1}
    note "PHFS_SEED=$seed"
    mkdir "$1"
    awk -v seed="$seed" -v top="$1" -v count="$2" 'BEGIN {
        srand(seed)
        for (i = 0; i < 100; i++)
            for (j = 0; j < 40; j++)
                lines[i] = lines[i] sprintf("%c", 33 + int(rand() * 90))
        for (i = 0; i < count; i++) {
            for (j = 0; j < 20; j++)
                print lines[int(rand() * 100)] > top "/" i
            close(top "/" i)
        }
    }'
}

# is_shrunk IMAGE: a record of 820 bytes takes under 300.
is_shrunk() {
    holds "$(figure "$1" record_bytes) < 300 * $(figure "$1" files)"
}

# holds_tree IMAGE DIR
holds_tree() {
    phfs fsck -n "$1"
    rm -rf got
    phfs export "$1" got
    diff -r "$2" got
}

test_a_directory_a_pipe_and_an_import_get_a_dictionary() {
    local image
    make_records tree 1500
    ln tree/1 tree/link
    { cat tree/1?? tree/2?? && head -c 500K /dev/urandom && cat tree/[3-9]??; } >large
    mv large tree
    phfs mkfs directory --from tree --compress zstd --memory 1M
    tar -cf archive -C tree .
    echo again >>tree/2
    tar -rf archive -C tree ./2
    phfs mkfs pipe --from - --compress zstd < <(cat archive)
    phfs import directory tree
    phfs mkfs imported --compress zstd
    phfs import imported tree
    for image in directory pipe imported; do
        is_shrunk "$image"
        same 3 "$(figure "$image" compression_level)"
        holds_tree "$image" tree
    done
}

test_mkfs_says_when_compression_would_halve_the_contents() {
    make_records tree 500
    phfs mkfs image --from tree 2>said
    same 1 "$(grep -c 'compress zstd would shrink' said)"
    phfs mkfs -f image --from tree --quiet 2>said
    phfs mkfs -f image --from tree --compress none 2>>said
    phfs mkfs -f image --from tree --compress zstd 2>>said
    head -c 3M /dev/urandom >tree/noise
    phfs mkfs -f image --from tree 2>>said
    same '' "$(cat said)"
    mkdir large
    yes 'one large file' | head -c 3M >large/text || :
    phfs mkfs -f image --from large 2>said
    grep -q 'would shrink' said
}

test_compact_turns_compression_on() {
    make_records tree 500
    cat tree/* >large
    mv large tree
    phfs mkfs image --from tree --quiet
    refused 1 'add --compress zstd' phfs compact image --recompress
    refused 2 'cannot be turned off' phfs compact image --compress none
    refused 2 'not a compression' phfs compact image --compress zstd:20
    phfs compact image --compress zstd:5
    same 5 "$(figure image compression_level)"
    is_shrunk image
    holds_tree image tree
}

test_compact_recompresses_a_mount() {
    make_records tree 500
    phfs mkfs image --from tree --quiet
    mount_image image mnt
    refused 1 'add --compress zstd' phfs compact mnt --recompress
    phfs compact mnt --compress zstd
    make_records more 400
    cp -r more mnt
    mv more tree
    phfs compact mnt --recompress
    phfs umount mnt
    is_shrunk image
    holds_tree image tree
}

test_compact_upgrades_released_images() {
    local name
    for name in version-1 version-1-zstd; do
        gunzip <"$format/$name.phfs.gz" >image
        phfs export image - >before.tar
        phfs compact image --compress zstd
        phfs fsck -n image
        phfs export image - | cmp - before.tar
    done
}

run_cases "$@"
