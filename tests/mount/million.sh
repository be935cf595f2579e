#!/bin/bash
# The promise, on one directory of small files: 20,000, or 1,000,000 with PHFS_LONG.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"

MILLION=$(realpath "${MILLION:?set MILLION to the program that makes and probes the files}")
files=20000
[[ ! -v PHFS_LONG ]] || files=1000000

anonymous_kib() {
    awk '/^RssAnon:/ { print $2 }' "/proc/$(figure mnt pid)/status"
}

check_shape() {
    local header load
    header=$(figure image header_bytes) load=$(figure image 'load_factor * 1000 | floor')
    note "header $header B, pages $((load / 10)).$((load % 10))% full," \
        "$(($(stat -c %s image) / files)) B of image per file"
    holds "$header <= 64 << 10"
    holds "$load >= 800"
}

# check_reads IMAGE OPTIONS [COUNTERS]: each kind of request meets a fresh mount.
check_reads() {
    local kind result
    for kind in stat:1 miss:1 cat:1 large:2; do
        mount_image "$1" mnt -o "$2"
        result=$("$MILLION" "${kind%:*}" mnt/files "$files" "${kind#*:}" "${@:3}")
        note "${kind%:*} ($2): $result"
        phfs umount mnt
    done
}

check_reads_from_outside() {
    local device
    if ! can_loop; then
        note "no loop device: only the daemon's own counter was checked"
        check_reads image rw
        return
    fi
    device=$(attach_loop image)
    check_reads "$device" ro "/sys/block/${device##*/}/stat"
    check_reads "$device" ro,direct "/sys/block/${device##*/}/stat"
    losetup --detach "$device"
}

check_listing() {
    local before growth
    mount_image image mnt -o cache=1M
    before=$(anonymous_kib)
    "$MILLION" list mnt/files "$files"
    growth=$(($(anonymous_kib) - before))
    note "listing: the daemon grew by $growth KiB and holds $(figure mnt held_inodes) inodes"
    holds "$(figure mnt held_inodes) < 1000"
    # The cache and each thread's group buffers fit; a million names alone would not. A sanitizer
    # keeps freed memory.
    [[ -v PHFS_SANITIZE ]] || holds "$growth < 16384"
    unmount_and_check
}

check_promise() {
    check_shape
    check_reads_from_outside
    check_listing
}

test_created_through_the_mount() {
    local start=$SECONDS
    mount_new
    mkdir mnt/files
    "$MILLION" create mnt/files "$files"
    phfs umount mnt
    note "$files files created in $((SECONDS - start)) s"
    check_promise
}

test_loaded_by_mkfs() {
    local start
    need_fuse
    mkdir -p tree/files
    "$MILLION" create tree/files "$files"
    start=$SECONDS
    phfs mkfs image --from tree
    note "$files files loaded in $((SECONDS - start)) s"
    check_promise
}

run_cases "$@"
