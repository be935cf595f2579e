#!/bin/bash
# What programs that read a whole tree cost, and that contents which the kernel gets unasked are
# never stale.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"

RACER=$(realpath "${RACER:?set RACER to the program that changes files under an archiver}")
readonly files=1000

mount_small_files() {
    mkdir -p tree/d
    seq "$((files * 20))" | split --lines 20 --suffix-length 3 - tree/d/
    phfs mkfs image --from tree
    mount_image image mnt "$@"
}

# Prints how often the daemon reads, from the kernel or the image, while a command runs.
requests() {
    local counts before
    counts=/proc/$(figure mnt pid)/io
    before=$(awk '$1 == "syscr:" { print $2 }' "$counts")
    "$@" >output
    awk -v before="$before" '$1 == "syscr:" { print $2 - before }' "$counts"
}

need_counts() {
    [[ -r /proc/self/io && ! -v PHFS_SANITIZE ]] || skip "cannot count requests"
}

test_a_sweep_takes_about_one_request_a_file() {
    need_counts
    mount_small_files
    holds "$(requests tar -C mnt -c d) < $files * 115 / 100"
    tar -C tree --compare --file output
    remount
    holds "$(requests find mnt/d -size +0) < $files * 115 / 100"
    remount
    holds "$(requests ls -lU mnt/d) < $files * 350 / 100"
    holds "$(figure mnt lookups) < $files / 4"
    remount -o ro
    holds "$(requests tar -C mnt -c d) < $files * 115 / 100"
}

# As when the kernel has dropped the inodes that came with the listing.
test_an_archivers_lookup_adds_one_request() {
    local names
    need_counts
    mkdir -p tree/empty
    mount_small_files
    names=(tree/d/*)
    holds "$(requests tar -C mnt -c empty "${names[@]#tree/}") < $files * 215 / 100"
    tar -C tree --compare --file output
}

test_an_archiver_that_reads_nothing_costs_no_contents() {
    mkdir tree
    head -c 2M /dev/urandom | split --bytes 32k - tree/
    phfs mkfs image --from tree
    mount_image image mnt
    tar -C mnt --create --file /dev/null .
    holds "$(figure mnt bytes_read) < 256 << 10"
}

test_only_files_that_are_read_get_an_access_time() {
    mkdir tree
    seq 2000 | split --lines 20 - tree/
    touch --date 2020-01-01 tree/*
    phfs mkfs image --from tree
    mount_image image mnt -o relatime
    touch --date 2019-01-01 mnt/xb?
    tar -C mnt --create --newer-mtime 2019-06-01 . >archive
    remount
    diff <(cd mnt && find . -type f -atime +1 | sort) <(cd mnt && printf './%s\n' xb?)
}

test_damage_fails_its_own_file_alone() {
    local name offset status=0
    mkdir tree
    for name in {100..139}; do
        seq --format "$name-%g" 2000 >"tree/$name"
    done
    phfs mkfs image --from tree
    name=$(phfs ls image | sed -n 20p)
    offset=$(grep -abo -m 1 "^$name-1000$" image)
    printf x | dd of=image bs=1 seek="${offset%%:*}" conv=notrunc status=none
    mount_image image mnt
    tar -C mnt -c . >archive 2>errors || status=$?
    holds "$status > 0"
    same "$(grep -o '\./[0-9]*' errors | sort -u)" "./$name"
    refused 1 'Input/output' md5sum "mnt/$name"
    tar -C tree --compare --file archive --exclude "$name"
}

test_changes_under_an_archiver_are_kept() {
    local rounds=150
    [[ ! -v PHFS_LONG ]] || rounds=5000
    mount_new
    "$RACER" make mnt "$rounds"
    remount
    "$RACER" race mnt "$rounds"
    remount
    "$RACER" check mnt "$rounds"
}

run_cases "$@"
