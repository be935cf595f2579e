#!/bin/bash
# Mounting, mount options, unmounting, and who may hold an image.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"

as_nobody() {
    setpriv --reuid=65534 --regid=65534 --clear-groups "$@"
}

test_paths_with_commas_and_spaces() {
    local image='an image, with\ more' directory='mount point, here'
    mkdir "$directory"
    phfs mkfs "$image" --label $'a "label"\n\xff' --page-size 8KiB
    mount_image "$image" "$directory"
    same "$(findmnt --json "$PWD/$directory" | jq -r '.filesystems[] | .fstype + .source')" \
        "fuse.phfs$PWD/$image"
    same "$(figure "$image" mounted) $(figure "$directory" page_size)" "true 8192"
    phfs umount "$directory/"
    same "$(figure "$image" label)" 'a "label"\x0a\xff'
}

test_read_only_mounts_share_and_write_nothing() {
    mount_new
    echo kept >mnt/file
    phfs umount mnt
    cp image before
    mkdir other
    mount_image image mnt -o ro -o direct,cache=1M
    mount_image image other -o defaults,ro,nofail,x-systemd.automount
    same "$(<mnt/file) $(<other/file)" "kept kept"
    refused 1 'read-only' touch mnt/new
    phfs umount mnt
    phfs umount other
    cmp before image
}

test_a_writer_is_named() {
    local holder
    mount_new
    holder="mounted on $PWD/mnt by process $(figure mnt pid)"
    mkdir other
    refused 1 "$holder" phfs mount image other
    refused 1 "$holder" phfs mount image other -o ro
    refused 1 "$holder" phfs mkfs image --force
    refused 8 "$holder" phfs fsck -n image
    unmount_and_check
}

test_tools_wait_after_a_plain_unmount() {
    mount_new
    seq 3000 | split -l 1 -a 3 - mnt/
    fusermount3 -u mnt
    same "$(phfs fsck -n --json image | jq -c '[.clean, .needs_recovery, .files]')" \
        "[true,false,3000]"
}

test_a_busy_mount_stays() {
    mount_new
    exec 5>mnt/file
    refused 1 busy phfs umount mnt
    echo still >&5
    exec 5>&-
    unmount_and_check
}

test_unmounting_by_image() {
    mount_new
    phfs mkfs upper
    mount_image upper mnt
    refused 1 'another mount covers it' phfs umount image
    phfs umount upper
    phfs info image | grep -x 'state  *mounted'
    phfs umount image
    refused 1 'no phfs image is mounted' phfs umount image
}

test_a_bind_mount_keeps_the_image_open() {
    need_root
    mount_new
    mkdir bound
    mount --bind -o ro mnt bound
    same "$(figure image mounted)" true
    refused 1 'still open.*bind mounts' phfs umount mnt
    phfs umount bound
    same "$(figure image clean)" true
}

test_a_propagated_copy_goes_with_its_mount() {
    need_root
    need_fuse
    phfs mkfs image
    mkdir shared peer
    # shellcheck disable=SC2016 # the inner shell expands it
    timeout 60 unshare --mount sh -ec 'mount -t tmpfs --make-shared none shared
        mkdir shared/mnt
        mount --bind shared peer
        "$0" mount image shared/mnt
        touch peer/mnt/file
        "$0" umount shared/mnt' "$PHFS"
    same "$(figure image clean)" true
}

test_sigterm_closes_cleanly() {
    local daemon
    need_fuse
    phfs mkfs image
    phfs mount -f image mnt &
    daemon=$!
    eventually is_mounted mnt
    echo kept >mnt/file
    kill -TERM "$daemon"
    wait "$daemon"
    same "$(figure image clean)" true
    mount_image image mnt
    same "$(<mnt/file)" kept
}

# Mounts a second image, which has one file, on this directory.
mount_stranger() {
    phfs mkfs stranger
    mount_image stranger "$1"
    echo strange >"$1/file"
}

# Mounts "image" on this directory, and sets $daemon.
mount_own() {
    phfs mkfs image
    mount_image image "$1"
    daemon=$(figure "$1" pid)
}

# end_daemon COUNT: afterwards the image is closed, and has so many mounts left.
end_daemon() {
    kill -TERM "$daemon"
    eventually is_gone "$daemon"
    same "$(grep -c "^$PWD/image " /proc/self/mounts || :)" "$1"
    same "$(figure image clean)" true
}

test_a_detached_daemon_leaves_its_successor() {
    mount_own mnt
    exec 7<mnt
    fusermount3 -uz mnt
    mount_stranger mnt
    end_daemon 0
    same "$(<mnt/file)" strange
}

test_a_daemon_follows_a_renamed_directory() {
    mkdir -p old/mnt
    mount_own old/mnt
    mv old 'new one'
    mkdir -p old/mnt
    mount_stranger old/mnt
    end_daemon 0
    same "$(<old/mnt/file)" strange
}

# A mount can be moved only out of one that is not shared.
enter_private_mount() {
    need_root
    mkdir private
    mount -t tmpfs --make-private private private
    cd private
    mkdir mnt moved
}

test_a_daemon_follows_moves_and_binds() {
    enter_private_mount
    mount_own mnt
    mkdir bound mnt/{part,inner}
    mount --move mnt moved
    mount --bind moved/part bound
    mount --bind moved/part moved/inner
    mount_stranger mnt
    end_daemon 0
    same "$(<mnt/file)" strange
}

test_a_daemon_leaves_the_mount_that_covers_it() {
    mount_own mnt
    mount_stranger mnt
    refused 1 'process|in use' phfs compact image
    end_daemon 1
    same "$(<mnt/file)" strange
    phfs umount mnt
    refused 0 died phfs umount mnt
}

test_a_daemon_leaves_the_mount_that_it_covers() {
    mount_stranger mnt
    mount_own mnt
    end_daemon 0
    same "$(<mnt/file)" strange
}

test_a_daemon_leaves_a_mount_inside_it() {
    need_root
    mount_own mnt
    mkdir mnt/inner
    mount_stranger mnt/inner
    end_daemon 1
    is_mounted mnt/inner
    umount --lazy mnt
}

test_an_older_mount_moved_on_top_is_a_stranger() {
    enter_private_mount
    mount -t tmpfs older moved
    echo strange >moved/file
    mount_own mnt
    mount --move moved mnt
    refused 1 'no phfs image is mounted' phfs umount mnt
    refused 1 'another mount covers it' phfs umount image
    refused 1 'no phfs image is mounted' phfs mount -o remount,ro image mnt
    echo still >>mnt/file
    umount mnt
    unmount_and_check
}

test_a_killed_daemon_loses_nothing() {
    local daemon
    mount_new
    echo kept >mnt/file
    daemon=$(figure mnt pid)
    kill -KILL "$daemon"
    eventually is_gone "$daemon"
    refused 1 dead phfs info mnt
    refused 1 dead phfs mount image mnt
    refused 0 died phfs umount mnt/
    same "$(figure image clean)" false
    mount_image image mnt
    same "$(<mnt/file)" kept
    unmount_and_check
}

test_umount_reports_a_failed_close() {
    mount_new
    seq 3000 | split -l 1 -a 3 - mnt/
    # From here on, the daemon's first write to the image ends it.
    prlimit --pid "$(figure mnt pid)" --fsize=0 --core=0
    refused 1 'not closed cleanly' phfs umount mnt
    mount_image image mnt
    same "$(figure mnt files)" 3000
}

test_sync_options_flush() {
    local before
    mount_new -o sync
    before=$(figure mnt device_flushes)
    mkdir mnt/directory
    echo text >mnt/file
    holds "$(figure mnt device_flushes) >= $before + 3"
}

test_access_times() {
    mount_new
    echo text >mnt/file
    touch -a -d @1000 mnt/file
    remount
    cat mnt/file
    remount -o relatime
    same "$(stat -c %X mnt/file)" 1000
    cat mnt/file
    remount
    holds "$(stat -c %X mnt/file) > 1000"
}

test_shown_owner() {
    mount_new
    touch mnt/file
    remount -o uid=123,gid=456
    same "$(stat -c %u:%g mnt/file)" 123:456
    refused 1 'not permitted' chown 7 mnt/file
    remount
    same "$(stat -c %u mnt/file)" "$EUID"
}

test_permissions_between_users() {
    need_root
    mount_new -o allow_other
    findmnt -n -o OPTIONS mnt | grep nosuid,nodev
    echo secret >mnt/private
    install -m 4777 /dev/null mnt/setuid
    chmod 600 mnt/private
    refused 1 denied as_nobody cat mnt/private
    setfacl -m u:65534:r mnt/private
    same "$(as_nobody cat mnt/private)" secret
    echo text | as_nobody tee -a mnt/setuid
    same "$(stat -c %a mnt/setuid)" 777
    remount -o suid,dev
    same "$(findmnt -n -o OPTIONS mnt | grep -cE 'nosuid|nodev' || :)" 0
}

test_block_device() {
    local device
    can_loop || skip "needs root and a loop device"
    truncate -s 96M disk
    device=$(attach_loop disk)
    head -c 3M /dev/urandom >expected
    phfs mkfs "$device"
    refused 1 'already holds data.*--force' phfs mkfs "$device"
    phfs mkfs "$device" --force
    mount_image "$device" mnt
    cp expected mnt/file
    holds "$(stat -f -c '%b * %S' mnt) <= 96 << 20"
    refused 1 'mounted on' phfs mkfs "$device" --force
    unmount_and_check "$device"
    mount_image "$device" mnt -o direct
    cmp expected mnt/file
    unmount_and_check "$device"
}

run_cases "$@"
