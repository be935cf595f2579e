#!/bin/bash
# What an image may lie on: used disks, large sectors, and files that a server has leased.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"

need_loop() {
    can_loop || skip "needs root and a loop device"
}

# poke FILE OFFSET FORMAT
poke() {
    printf %b "$3" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# signatures FILE
signatures() {
    wipefs --noheadings --output TYPE "$1" | sort -u | xargs
}

test_mkfs_erases_every_signature() {
    local device
    need_loop
    truncate -s 32M disk
    mkswap --quiet --pagesize 65536 disk 2>/dev/null
    poke disk $((32 << 10)) '\01CD001\01'
    # A RAID member of version 0.90 is marked in its last 64 KiB.
    poke disk $(((32 << 20) - (64 << 10))) '\0374\0116\053\0251\0\0\0\0\0132'
    device=$(attach_loop disk)
    same "$(signatures "$device")" 'iso9660 linux_raid_member swap'
    cp disk before
    refused 1 'too few' phfs mkfs --force --size 64k "$device"
    cmp before "$device"
    phfs mkfs --force --size 8M "$device"
    same "$(signatures "$device")" ''
    phfs fsck -n "$device"
}

# LUKS2 may keep its second header as far in as 4 MiB.
test_a_signature_between_blank_ends_needs_force() {
    local device
    need_loop
    truncate -s 32M disk
    poke disk $((4 << 20)) 'SKUL\0272\0276\0\02'
    poke disk $(((4 << 20) + 256)) '\0\0\0\0\0\0100\0\0'
    device=$(attach_loop disk)
    same "$(signatures "$device")" crypto_LUKS
    refused 1 'already holds data' phfs mkfs "$device"
    phfs mkfs --force "$device"
    same "$(signatures "$device")" ''
}

test_mkfs_under_a_low_ulimit_keeps_the_old_image() {
    local kib
    mkdir tree
    echo text >tree/file
    phfs mkfs before --from tree
    for ((kib = 64; ; kib += 64)); do
        cp before image
        if prlimit --fsize=$((kib << 10)) phfs mkfs --force image 2>said; then
            break
        fi
        grep 'ulimit -f' said
        cmp before image
    done
    holds "$kib > 1024"
}

# The disk ends in a part of a sector, and the smaller pages split sectors.
test_large_sectors() {
    local sector device
    need_loop
    mkdir tree
    head -c 3000001 /dev/urandom >tree/large
    echo text >tree/small
    for sector in 4096 16384 65536; do
        truncate -s $(((32 << 20) + 512)) "disk$sector"
        device=$(losetup --find --show --sector-size "$sector" "disk$sector") ||
            skip "this kernel has no sectors of $sector bytes"
        phfs mkfs --page-size 4k "$device" --from tree
        mount_image "$device" mnt -o direct
        diff -r tree mnt
        cp tree/large mnt/copy
        phfs umount mnt
        mount_image "$device" mnt -o direct
        cmp tree/large mnt/copy
        rm mnt/large
        unmount_and_check "$device"
        phfs cat "$device" copy | cmp - tree/large
    done
    need_fuse
    mkfs.ext4 -q -F -b 65536 "$device" 2>/dev/null
    mkdir host
    mount "$device" host || skip "this kernel's ext4 has no blocks of 64 KiB"
    phfs mkfs host/image --from tree
    mount_image host/image mnt -o direct
    diff -r tree mnt
    phfs umount mnt
}

# leased KIND COMMAND...: runs it while "image" has a lease, which is given up only on request.
leased() {
    python3 - "$@" <<'END'
import fcntl, signal, subprocess, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGIO])
with open("image") as image:
    fcntl.fcntl(image, fcntl.F_SETLEASE, getattr(fcntl, sys.argv[1]))
    command = subprocess.Popen(sys.argv[2:])
    signal.sigwait([signal.SIGIO])
    try:
        command.wait(0.1)
    except subprocess.TimeoutExpired:
        pass
sys.exit(command.wait())
END
}

test_a_lease_is_waited_for() {
    phfs mkfs image
    leased F_WRLCK phfs ls image
    leased F_RDLCK phfs compact image
    leased F_RDLCK phfs mkfs --force image
    mkfifo fifo
    refused 1 'neither a file nor' phfs ls fifo
}

run_cases "$@"
