#!/bin/bash
# Everyday operations on a real mount. What they leave must survive a remount and pass fsck.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"

test_files_of_every_size() {
    local size
    mount_new
    mkdir expected
    for size in 0 1 200 2047 2049 4096 102400 1048576 1048577 5000000; do
        head -c "$size" /dev/urandom >"expected/$size"
    done
    cp -r expected mnt/
    remount
    diff -r expected mnt/expected
}

test_overwrite_append_and_truncate() {
    local file
    mount_new
    head -c 3000000 /dev/urandom >noise
    for file in expected mnt/file; do
        echo "to be replaced, through O_TRUNC" >"$file"
        echo short >"$file"
        cat noise >>"$file"
        dd if=noise of="$file" bs=1000 count=90 seek=1000 conv=notrunc status=none
        truncate -s 1500001 "$file"
        truncate -s 2500000 "$file"
        dd if=noise of="$file" bs=64k count=2 seek=3 oflag=direct conv=notrunc,fsync status=none
    done
    remount
    cmp expected mnt/file
    touch -d @1000 mnt/file
    : >mnt/file
    same "$(stat -c %s mnt/file)" 0
    holds "$(stat -c %Y mnt/file) > 1000"
}

test_directories_and_renames() {
    mount_new
    mkdir -p mnt/a/b mnt/c
    echo one >mnt/a/b/one
    echo two >mnt/c/two
    refused 1 'not empty' rmdir mnt/a
    refused 1 'exists' mkdir mnt/c
    refused 1 'too long' touch "mnt/$(printf %0256d 0)"
    touch "mnt/c/$(printf %0255d 0)"
    mv mnt/a/b mnt/c/
    mv mnt/c/two mnt/c/b/one
    rmdir mnt/a
    rm mnt/c/0*
    sync mnt/c
    remount
    same "$(find mnt -printf '%p:%n ')" "mnt:3 mnt/c:3 mnt/c/b:2 mnt/c/b/one:1 "
    same "$(<mnt/c/b/one)" two
}

test_links_and_special_files() {
    local target
    target=$(printf %04095d 0)
    mount_new
    echo shared >mnt/first
    ln mnt/first mnt/second
    ln -s "$target" mnt/symlink
    mkfifo mnt/fifo
    remount
    same "$(stat -c '%i %h' mnt/second)" "$(stat -c '%i 2' mnt/first)"
    rm mnt/first
    same "$(stat -c %h mnt/second) $(<mnt/second)" "1 shared"
    same "$(readlink mnt/symlink)" "$target"
    same "$(stat -c %F mnt/fifo)" fifo
    unmount_and_check
}

test_attributes() {
    mount_new
    (umask 027 && touch mnt/file && mkdir mnt/directory)
    same "$(stat -c %a mnt/file) $(stat -c %a mnt/directory)" "640 750"
    chmod 4711 mnt/file
    touch -m -d @-86400.123456789 mnt/file
    touch -a -d @5000000000.000000001 mnt/file
    remount
    same "$(stat -c '%a %.9Y %.9X' mnt/file)" "4711 -86400.123456789 5000000000.000000001"
}

test_xattrs_and_acls() {
    local large
    large=$(printf %060000d 7)
    mount_new
    mkdir mnt/shared
    setfacl -d -m u:4242:rwx mnt/shared
    (umask 077 && touch mnt/shared/file)
    setfattr -n user.small -v value mnt/shared/file
    setfattr -n user.large -v "$large" mnt/shared/file
    setfattr -n user.gone mnt/shared/file
    setfattr -x user.gone mnt/shared/file
    remount
    same "$(getfattr --only-values -n user.large mnt/shared/file)" "$large"
    same "$(getfattr mnt/shared/file | grep ^user | xargs)" "user.large user.small"
    same "$(stat -c %a mnt/shared/file)" 664
    getfacl -n mnt/shared/file | grep '^user:4242:rwx'
}

test_holes() {
    mount_new
    head -c 2M /dev/urandom >mnt/file
    fallocate --punch-hole --offset 0 --length 1M mnt/file
    truncate -s 1T mnt/file
    remount
    cmp -n 1M mnt/file /dev/zero
    holds "$(stat -c %b mnt/file) < 2200"
    # Without SEEK_DATA this would read a terabyte.
    cp mnt/file copy
    cmp -n 4M mnt/file copy
}

test_unlinked_file_stays_usable() {
    mount_new
    exec 5>mnt/file
    exec 6<mnt/file
    rm mnt/file
    head -c 100000 /dev/urandom | tee expected >&5
    cmp expected - <&6
    exec 5>&- 6<&-
    unmount_and_check
    same "$(figure image files)" 0
}

test_parallel_writers() {
    local writer pids=()
    mount_new
    for writer in a b c d; do
        seq 500 | split -l 1 -a 3 - "mnt/$writer" &
        pids+=($!)
    done
    for writer in "${pids[@]}"; do
        wait "$writer"
    done
    remount
    same "$(cat mnt/* | sort -n | cksum)" "$(seq 500 | sed 'p;p;p' | cksum)"
    rm mnt/*
    same "$(ls -A mnt)" ""
    unmount_and_check
}

test_df_tells_the_truth() {
    local total before
    phfs mkfs image --size 64M
    mount_image image mnt
    total=$(stat -f -c '%b * %S' mnt) before=$(stat -f -c '%a * %S' mnt)
    holds "$total <= 64 << 20 && $before > 32 << 20"
    head -c 8M /dev/urandom >mnt/file
    holds "$before - $(stat -f -c '%a * %S' mnt) >= 8 << 20"
    holds "$(stat -f -c '%c - %d' mnt) == 2"
    refused 1 'no space' dd if=/dev/zero of=mnt/full bs=1M count=100 status=none
    rm mnt/full
    unmount_and_check
    holds "$(stat -c %s image) <= 64 << 20"
}

run_cases "$@"
