#!/bin/bash
# The cache on local disk.
# shellcheck source=tests/remote/servers.sh
source "$(dirname "$0")/servers.sh"

blocks=cache/phfs-blocks-$EUID

# Mounts, compares and unmounts.
read_all() {
    mount_image "$url/image" mnt -o disk_cache=cache,disk_cache_size=8M
    diff -r tree mnt
    phfs umount mnt
}

publish_mixed() {
    mkdir -p tree
    head -c 300k /dev/urandom >tree/large
    publish 300 --force
}

test_it_survives_a_remount_and_damage() {
    publish_mixed
    start_nginx
    holds "$(cost read_all) > 3"
    same "$(stat -c %a "$blocks")" 600
    same "$(cost read_all)" 1
    # What a crash or a bad disk could leave: a wrong byte in every slot, and a torn end.
    python -c '
import os, sys
with open(sys.argv[1], "r+b") as file:
    for at in range(0, os.path.getsize(sys.argv[1]), 4000):
        os.pwrite(file.fileno(), b"damage", at)' "$blocks"
    truncate --size -1000 "$blocks"
    holds "$(cost read_all) > 3"
    same "$(cost read_all)" 1
}

test_a_new_object_is_not_read_from_it() {
    start_nginx
    # nginx gives both the same ETag, since they have one size and time.
    for _ in 1 2; do
        publish_mixed
        truncate --size 8M www/image
        touch -d 2020-01-01 www/image
        holds "$(cost read_all) > 3"
    done
}

test_it_is_bounded_and_can_be_shared() {
    publish_mixed
    phfs mkfs www/other --from tree --page-size 4k
    start_nginx
    read_all
    mkdir second
    mount_image "$url/image" mnt -o disk_cache=cache,disk_cache_size=100k,cache=0
    mount_image "$url/other" second -o disk_cache=cache,disk_cache_size=100k,cache=0
    diff -r tree second &
    diff -r tree mnt
    wait $!
    holds "$(stat -c %s "$blocks") <= 100 << 10"
    refused 1 'cannot keep a cache in tree/1' phfs mount "$url/image" cache -o disk_cache=tree/1
}

test_it_writes_through_no_link() {
    local option
    publish 1
    start_nginx
    mkdir cache
    echo precious >file
    for option in --symbolic --physical; do
        ln --force "$option" "$PWD/file" "$blocks"
        refused 1 'cannot keep a cache in cache' phfs mount "$url/image" mnt -o disk_cache=cache
    done
    same "$(<file)" precious
}

test_bytes_that_came_wrong_do_not_stay() {
    publish_mixed
    start_faulty
    plan none garbled
    refused 1 'header|damaged' phfs mount "$url/image" mnt -o disk_cache=cache
    # The root's page comes wrong, and then the first data.
    plan none none garbled
    mount_image "$url/image" mnt -o disk_cache=cache
    ls -l mnt >/dev/null
    plan garbled
    refused 1 'Input/output error' dd if=mnt/large iflag=direct bs=20k skip=5 count=1 status=none
    diff -r tree mnt
}

run_cases "$@"
