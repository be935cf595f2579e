#!/bin/bash
# The same random system calls go to a mount and to ext4, and every outcome must be the same.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/../mount/harness.sh"
TRACE=$(realpath "${TRACE:?set TRACE to the program that makes the calls}")
PRIVILEGES=$(realpath "${PRIVILEGES:?set PRIVILEGES to the program of that name}")

# Other filesystems differ from ext4 in their own ways, so on those it takes a loop device.
make_reference() {
    mkdir host
    if [[ $(findmnt -n -o FSTYPE -T host | tail -n 1) != ext4 ]]; then
        can_loop || skip "needs TMPDIR on ext4, or root and a loop device"
        mkfs.ext4 -q -b 4096 -I 256 reference 1G
        mount -o loop reference host
    fi
}

agree() {
    diff --text --unified=12 "$1" "$2" >difference && return
    head -n 40 difference | cut -c -200
    fail "$(head -n 1 expected): phfs (+) differs from ext4 (-)"
}

# compare FIRST_STREAM [MKFS OPTION...]
compare() {
    local stream streams=3 steps=3000 options=()
    [[ ! -v PHFS_LONG ]] || streams=100 steps=10000
    ((EUID != 0)) || options=(-o allow_other)
    ((EUID == 0)) || note "not root, so all calls come from one user"
    note "PHFS_SEED=${PHFS_SEED:-1}"
    make_reference
    phfs mkfs image "${@:2}"
    mount_image image mnt "${options[@]}"
    for ((stream = $1; stream < $1 + streams; stream++)); do
        mkdir {host,mnt}/$stream
        setfacl -bk host/$stream
        chmod 00777 {host,mnt}/$stream
        "$TRACE" host/$stream $stream $steps >expected
        "$TRACE" mnt/$stream $stream $steps >got
        agree expected got
        remount "${options[@]}"
        "$TRACE" host/$stream >expected-tree
        "$TRACE" mnt/$stream >got-tree
        agree expected-tree got-tree
    done
    unmount_and_check
}

test_default_pages() {
    compare 0
}

test_small_pages() {
    compare 1000 --page-size 4k
}

# lose_privileges [OPTION]: the changes are made on a mount with that option.
lose_privileges() {
    need_root
    make_reference
    mount_new -o allow_other
    "$PRIVILEGES" prepare host
    "$PRIVILEGES" prepare mnt
    (($# == 0)) || remount -o "allow_other,$1"
    "$PRIVILEGES" change host >expected
    "$PRIVILEGES" change mnt >got
    agree expected got
    remount
    "$PRIVILEGES" show host >expected
    "$PRIVILEGES" show mnt >got
    # With noxattr, the daemon cannot tell this call from a chmod().
    (($# == 0)) || sed -i '/chown-1\.....\.capable/d' expected got
    agree expected got
    unmount_and_check
}

test_privileges_are_lost() {
    lose_privileges
}

test_privileges_are_lost_with_noxattr() {
    lose_privileges noxattr
}

run_cases "$@"
