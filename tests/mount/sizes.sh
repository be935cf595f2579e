#!/bin/bash
# What phfs info says of the files' sizes before and after compression.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"

# sums IMAGE|DIR [OPTION]: regular files, those in one read, their contents, and what is stored.
sums() {
    phfs info --json "$@" |
        jq --raw-output '"\(.regular_files) \(.one_read_files) \(.content_bytes) \(.stored_bytes)"'
}

noise() {
    head -c "$1" /dev/urandom
}

test_each_file_counts_once_and_holes_do_not() {
    local expected='6 2 3150828 3150828'
    mount_new
    mkdir mnt/directory
    ln -s nowhere mnt/symlink
    mkfifo mnt/fifo
    touch mnt/empty
    noise 100 >mnt/directory/small
    noise 1000 >mnt/linked
    ln mnt/linked mnt/again
    noise 3000 >mnt/blob
    noise 3M >mnt/large
    noise 1000 | dd of=mnt/sparse bs=1M seek=5 status=none
    same "$(sums mnt --sizes)" "$expected"
    same "$(sums image --sizes)" "$expected"
    unmount_and_check
    same "$(sums image)" "$expected"
    phfs info image >said
    grep -Ex 'contents +3.0+ MiB' said
    grep -Ex 'in one read +2 of 6 regular files, 33.3%' said
}

test_a_file_without_a_name_does_not_count() {
    mount_new
    noise 3M >mnt/gone
    noise 2M >mnt/kept
    exec 3<mnt/gone
    rm mnt/gone
    same "$(sums mnt --sizes)" '1 0 2097152 2097152'
    exec 3<&-
    unmount_and_check
}

test_compression_shows() {
    local files one_read contents stored
    mkdir tree
    seq 300000 >tree/large
    printf 'the same line\n%.0s' {1..500} >tree/packed
    noise 5000 >tree/noise
    phfs mkfs image --from tree --compress zstd
    read -r files one_read contents stored < <(sums image)
    same "$files $one_read $contents" "3 1 $(cat tree/* | wc -c)"
    holds "stored > 5000 && stored < contents / 2 && stored < $(stat -c %s image)"
    phfs info image | grep -Ex 'compressed +[0-9.]+ KiB, [0-9.]+% of the contents'
    mount_image image mnt
    same "$(sums mnt --sizes)" "3 1 $contents $stored"
    rm mnt/large mnt/noise
    read -r files one_read contents stored < <(sums mnt --sizes)
    holds "files == 1 && one_read == 1 && contents == 7000 && stored > 0 && stored < 100"
    unmount_and_check
}

test_a_dictionary_shows() {
    local bytes
    phfs mkfs image --from /usr/include/linux --compress zstd
    bytes=$(figure image dictionary_bytes)
    holds "$(figure image dictionaries) == 1 && bytes > 0"
    phfs info image | grep -Ex 'dictionaries +1, [0-9.]+ KiB with both copies'
    mount_image image mnt
    same "$(figure mnt dictionaries) $(figure mnt dictionary_bytes)" "1 $bytes"
    unmount_and_check
}

test_a_mount_reads_nothing_unless_asked() {
    local before
    phfs mkfs image --from /usr/include/linux
    mount_image image mnt
    before=$(figure mnt device_reads)
    same "$(sums mnt)" 'null null null null'
    phfs info mnt | grep -Ex 'contents +not added up; give --sizes'
    same "$(figure mnt device_reads)" "$before"
    same "$(sums mnt --sizes | cut -d ' ' -f 3)" "$(find mnt -type f -exec cat {} + | wc -c)"
    unmount_and_check
}

test_a_large_image_is_scanned_only_when_asked() {
    mkdir tree
    head -c $((9000 * 8000)) /dev/zero | tr '\0' x | split --bytes 8000 -a 4 - tree/
    phfs mkfs image --from tree --page-size 64k
    same "$(sums image)" 'null null null null'
    same "$(sums image --sizes)" '9000 9000 72000000 72000000'
}

test_damage_gives_no_wrong_sums() {
    local at
    # The root's many entries keep the marked one off the root's own page, which opening needs.
    mkdir -p tree/below
    seq 150000 | split --bytes 500 -a 3 - tree/
    echo 'find me' >tree/below/marked
    phfs mkfs image --from tree --page-size 4k
    holds "$(figure image groups) > 2"
    at=$(grep --only-matching --byte-offset --text 'find me' image | cut -d : -f 1)
    printf lost | dd of=image bs=1 seek="$at" conv=notrunc status=none
    same "$(sums image 2>&1)" 'null null null null'
    refused 1 '^phfs: image: .*fsck' phfs info --sizes image
}

run_cases "$@"
