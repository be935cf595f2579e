#!/bin/bash
# What random calls would not reach: extremes, races, crashes and other users.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/../mount/harness.sh"
PROBE=$(realpath "${PROBE:?set PROBE to the program of that name}")
COLLIDING=$(realpath "${COLLIDING:?set COLLIDING to the program of that name}")

# as_user ID COMMAND...: in the group of that number, and in 5000 if ID is odd.
as_user() {
    setpriv --reuid="$1" --regid="$1" --groups=$(($1 % 2 ? 5000 : $1)) "${@:2}"
}

mount_shared() {
    need_root
    mount_new -o allow_other "$@"
    chmod 1777 mnt
}

test_huge_sparse_file() {
    mount_new
    "$PROBE" write-sparse mnt
    remount
    "$PROBE" read-sparse mnt
    unmount_and_check
}

# Ends the daemon as a crash would, and mounts the image again.
crash_and_mount() {
    local pid
    pid=$(figure mnt pid)
    kill -KILL "$pid"
    eventually is_gone "$pid"
    exec 5<&-
    fusermount3 -uz mnt
    mount_image image mnt
}

test_shared_mapping() {
    mount_new
    "$PROBE" write-mapped mnt
    crash_and_mount
    cmp mnt/mapped <(yes | head -c $((3 * 1024 * 1024 + 100)))
    unmount_and_check
}

test_locks() {
    mount_new
    "$PROBE" locks mnt
}

test_distant_times() {
    local time times=(-99999999999.000000001 -1.999999999 2147483648.000000000 99999999999.999999999)
    mount_new
    for time in "${times[@]}"; do
        touch -d "@$time" "mnt/$time"
    done
    remount
    for time in "${times[@]}"; do
        same "$(stat -c '%.9X %.9Y' "mnt/$time")" "$time $time"
    done
}

# moved_by_reading OPTION: prints the names whose access time a read moves.
moved_by_reading() {
    touch -h -a -d @1000 mnt/{old,directory,symlink}
    touch -a -d @5000000000 mnt/recent
    remount -o "$1"
    { cat mnt/old mnt/recent && ls mnt/directory && readlink mnt/symlink; } >/dev/null
    remount
    (cd mnt && stat -c '%X %n' directory old recent symlink) |
        awk '$1 != 1000 && $1 != 5000000000 { print $2 }' | xargs
}

test_atime_options() {
    mount_new
    echo text | tee mnt/old >mnt/recent
    mkdir mnt/directory
    ln -s old mnt/symlink
    same "$(moved_by_reading defaults | tail -n 1)" ""
    same "$(moved_by_reading relatime | tail -n 1)" "directory old symlink"
    same "$(moved_by_reading strictatime | tail -n 1)" "directory old recent symlink"
}

test_largest_xattr_and_long_lists() {
    local i
    mount_new
    "$PROBE" largest-xattr mnt
    for i in {1..20}; do
        setfattr -n "user.$(printf %0250d "$i")" mnt/attributed
    done
    remount
    "$PROBE" largest-xattr mnt
    same "$(getfattr mnt/attributed | grep -c ^user)" 21
}

test_small_xattrs_cost_no_read() {
    local before file
    mkdir tree
    (cd tree && seq 5000 | xargs touch && setfattr -n user.tag -v value ./* && setfacl -m u:7:r ./*)
    phfs mkfs image --from tree
    mount_image image mnt
    for file in mnt/{1..20}; do
        test -f "$file"
        before=$(figure mnt device_reads)
        same "$(getfattr --dump --match=- "$file" | grep -cE '^(user.tag|system.posix_acl)')" 2
        same "$(figure mnt device_reads)" "$before"
    done
    holds "$before > 5"
}

test_acls_are_inherited_and_enforced() {
    mount_shared
    mkdir -m 700 mnt/top
    setfacl -m u:4002:rwx,g:5000:rx,d:u:4002:rwx,d:g:5000:rx mnt/top
    (umask 077 && as_user 4002 mkdir mnt/top/below && echo text >mnt/top/below/file)
    remount -o allow_other
    as_user 4002 tee -a mnt/top/below/file </dev/null
    same "$(as_user 4001 cat mnt/top/below/file)" text
    refused 1 denied as_user 4001 truncate -s 0 mnt/top/below/file
    refused 1 denied as_user 4004 cat mnt/top/below/file
    chmod g-w mnt/top/below/file
    refused 1 denied as_user 4002 truncate -s 0 mnt/top/below/file
}

# mode_after USER MODE COMMAND...: runs it on a file of that user and of group 5000.
mode_after() {
    install -o "$1" -g 5000 -m "$2" /dev/null mnt/file
    echo text | as_user "$1" "${@:3}" mnt/file >/dev/null
    stat -c %a mnt/file
}

test_setuid_and_setgid_are_cleared() {
    local command
    mount_shared
    for command in 'tee -a' 'truncate -s 9' 'fallocate -l 9'; do
        read -ra command <<<"$command"
        same "$(mode_after 0 6775 "${command[@]}")" 6775
        same "$(mode_after 4001 6775 "${command[@]}")" 775
        same "$(mode_after 4001 2664 "${command[@]}")" 2664
        same "$(mode_after 4002 2664 "${command[@]}")" 664
    done
    same "$(mode_after 0 6775 chown 7)" 775
    same "$(mode_after 4002 2664 chgrp 4002)" 664
    same "$(mode_after 4001 2775 setfacl -m u:7:r)" 2775
    same "$(mode_after 4002 2775 setfacl -m u:7:r)" 775
}

test_sticky_directory_and_trusted_names() {
    mount_shared
    as_user 4001 touch mnt/file
    refused 1 'not permitted' as_user 4002 rm -f mnt/file
    setfattr -n trusted.hidden mnt/file
    same "$(as_user 4001 getfattr --match=- mnt/file)" ""
    getfattr --match=- mnt/file | grep trusted.hidden
    remount
    refused 2 denied as_user 4001 ls mnt/file
}

test_nosuid_and_nodev() {
    mount_shared
    install -m 4755 "$(command -v id)" mnt/id
    mknod -m 666 mnt/null c 1 3
    same "$(as_user 4001 mnt/id -u)" 4001
    refused 1 denied cat mnt/null
    remount -o allow_other,suid,dev
    cat mnt/null
    ! grep -q 'NoNewPrivs:.1' /proc/self/status || skip "setuid is disabled for this process"
    same "$(as_user 4001 mnt/id -u)" 0
}

has_room() {
    (($(stat -f -c '%a * %S' mnt) > 36 << 20))
}

# Leaves descriptor 5 on a file that has no name, and that takes most of the image.
hold_nameless() {
    cp data mnt/file
    exec 5<mnt/file
    "$@"
    cmp data - <&5
    ! has_room || fail "the space of an open file was given away"
}

test_nameless_files_return_their_space() {
    phfs mkfs image --size 64M
    mount_image image mnt
    head -c 30M /dev/urandom >data
    touch mnt/other
    hold_nameless mv mnt/other mnt/file
    exec 5<&-
    eventually has_room
    hold_nameless rm mnt/file
    crash_and_mount
    eventually has_room
    unmount_and_check
}

test_rename_is_atomic_for_a_reader() {
    mount_new
    "$PROBE" rename-race mnt
    unmount_and_check
}

test_listing_under_churn() {
    mount_new
    "$PROBE" fill mnt
    "$PROBE" list-under-churn mnt
    unmount_and_check
}

test_positions_survive() {
    mount_new
    "$PROBE" fill mnt
    "$PROBE" tell mnt | awk 'NR % 20 == 1' >positions
    same "$(wc -l <positions)" 151
    "$PROBE" seek mnt <positions
    seq -f mnt/t%g 3000 | xargs touch
    remount
    "$PROBE" seek mnt <positions
}

# 3,000 to 6,000 names share 2,048 hashes.
test_colliding_names() {
    "$COLLIDING" image 11
    mount_image image mnt
    "$PROBE" fill mnt
    remount
    same "$(find mnt -type f -printf '%i\n' | sort -u | wc -l)" 3000
    "$PROBE" list-colliding mnt
    remount
    find mnt -type f -delete
    same "$(ls -A mnt)" ""
    unmount_and_check
}

test_any_byte_in_a_name() {
    local byte name names=()
    for byte in {1..46} {48..255}; do
        printf -v name '\\x%02x' "$byte"
        printf -v name "%b%0253d%b" "$name" 0 "$name"
        names+=("$name")
    done
    mount_new
    mkdir -- "${names[@]/#/mnt/}"
    remount
    cmp <(printf '%s\0' "${names[@]}") <(find mnt -mindepth 1 -printf '%f\0' | sort -z)
    same "$(stat -c %h mnt)" 256
}

test_a_moved_directory_lists_its_new_parent() {
    mount_new
    mkdir -p mnt/{from/moved,to/swapped}
    "$PROBE" moved-parent mnt
}

# The commands of an ordinary user, who needs a /dev/fuse that is open to all, as udev makes it.
use_without_root() {
    local daemon as=(setpriv --reuid=65534 --regid=65534 --clear-groups)
    if ! "${as[@]}" test -w /dev/fuse; then
        mount -t tmpfs -o mode=755 nodes nodes
        mknod -m 666 nodes/fuse c 10 229
        mount --bind nodes/fuse /dev/fuse
    fi
    "${as[@]}" ./phfs mkfs image
    "${as[@]}" ./phfs mount image mnt
    "${as[@]}" ./phfs info --json mnt | jq .pid >>"$PHFS_SCRATCH/daemons"
    grep " $PWD/mnt .*nosuid,nodev.*user_id=65534" /proc/self/mounts
    echo text | "${as[@]}" tee mnt/file
    "${as[@]}" ./phfs umount mnt
    "${as[@]}" ./phfs fsck -n image

    # A signal removes the daemon's own mount from its new place, and not the one in the old place.
    "${as[@]}" mkdir -p old/mnt
    "${as[@]}" ./phfs mount image old/mnt
    daemon=$("${as[@]}" ./phfs info --json old/mnt | jq .pid | tee -a "$PHFS_SCRATCH/daemons")
    mv old new
    "${as[@]}" mkdir -p old/mnt
    "${as[@]}" ./phfs mkfs stranger
    "${as[@]}" ./phfs mount stranger old/mnt
    "${as[@]}" ./phfs info --json old/mnt | jq .pid >>"$PHFS_SCRATCH/daemons"
    kill -TERM "$daemon"
    eventually is_gone "$daemon"
    [[ $(grep -c "^$PWD/image " /proc/self/mounts) == 0 ]]
    ./phfs umount old/mnt
}

# Without root, every other case already goes through fusermount3.
# The node and the mounts exist only in a namespace that ends with the case.
test_an_ordinary_user() {
    need_fuse
    need_root
    unshare --mount true || skip "cannot make a mount namespace"
    chmod 755 "$scratch"
    mkdir nodes
    chown 65534 . mnt
    cp "$PHFS" phfs
    refused 2 'root only' as_user 65534 ./phfs mount image mnt -o suid
    export -f use_without_root eventually is_gone
    unshare --mount --propagation private bash -euo pipefail -c use_without_root
    same "$(figure image files) $(figure image clean)" "1 true"
}

run_cases "$@"
