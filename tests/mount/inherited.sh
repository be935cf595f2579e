#!/bin/bash
# Mounts that another program makes and hands over as /dev/fd/N, as Apptainer's --fusemount does.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"

# Makes "image", and a mount on "mnt" that nobody serves yet. Descriptor 9 is its connection.
connect() {
    need_root
    need_fuse
    mkdir -p tree
    echo old >tree/file
    phfs mkfs image --from tree --force
    exec 9<>/dev/fuse
    mount -i -t fuse -o nosuid,nodev,fd=9,rootmode=40000,user_id=0,group_id=0,allow_other fuse mnt
}

# Apptainer passes descriptor 3, and puts -f last. It sets $daemon.
serve_in_foreground() {
    phfs mount "$@" image /dev/fd/3 -f 3<&9 9<&- 2>log &
    daemon=$!
    echo "$daemon" >>"$scratch/daemons"
    exec 9<&-
}

test_sigterm_closes_the_image_and_leaves_the_mount_to_its_maker() {
    connect
    serve_in_foreground
    same "$(<mnt/file)" old
    echo new >mnt/file
    kill -TERM "$daemon"
    wait "$daemon"
    same "$(<log)" ''
    is_mounted mnt
    refused 1 'not connected' stat -f mnt
    same "$(figure image clean) $(phfs cat image file)" 'true new'
}

test_a_daemon_takes_any_descriptor_and_ends_with_the_mount() {
    local fd
    for fd in 3 4 5; do
        connect
        eval "phfs mount image /dev/fd/$fd $fd<&9"
        exec 9<&-
        echo "$fd" >mnt/file
        umount -i mnt
        same "$(phfs cat image file)" "$fd"
        phfs fsck -n image
    done
}

test_permissions_hold_without_default_permissions() {
    connect
    refused 1 'noxattr.*no permissions' phfs mount -o noxattr image /dev/fd/9
    serve_in_foreground
    chmod 600 mnt/file
    cd mnt
    refused 1 'permission denied' setpriv --reuid=4000 cat file
}

test_read_only_holds_on_a_writable_mount() {
    connect
    cp image before
    serve_in_foreground -o ro,noexec
    refused 1 read-only touch mnt/new
    refused 1 read-only dd if=/dev/zero of=mnt/file count=1 conv=notrunc status=none
    same "$(<mnt/file)" old
    grep -q 'warning: noexec' log
    cmp image before
}

test_a_missing_image_leaves_nobody_waiting() {
    connect
    refused 1 'missing.*no such file' phfs mount missing /dev/fd/9
    exec 9<&-
    refused 1 'not connected|connection abort' stat -f mnt
}

test_other_descriptors() {
    need_fuse
    phfs mkfs image
    refused 1 '/dev/fd/8: is not open;' phfs mount image /dev/fd/8 8<&-
    refused 1 'not a descriptor of /dev/fuse' phfs mount image /dev/fd/8 8<>/dev/null
    refused 1 'both reading and writing' phfs mount image /dev/fd/8 8</dev/fuse
    refused 1 'has no mount' phfs mount image /dev/fd/8 8<>/dev/fuse
    phfs mount image /dev/fd/8 8<mnt
    unmount_and_check
}

run_cases "$@"
