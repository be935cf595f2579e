#!/bin/bash
# mkfs --from: the image must equal its source, or not exist.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"

# same_tree SOURCE COPY [DIFF OPTION...]
same_tree() {
    diff -r --no-dereference "$@"
    describe_tree "$1" >"$scratch/expected"
    describe_tree "$2" | diff "$scratch/expected" -
}

# Root reads anything, unless it gives up the right to.
without_privilege() {
    if ((EUID == 0)); then
        setpriv --bounding-set=-dac_override,-dac_read_search "$@"
    else
        "$@"
    fi
}

test_a_real_tree() {
    phfs mkfs image --from /usr/include
    mount_image image mnt -o ro
    same_tree /usr/include mnt
    remount
    same_tree /usr/include mnt
    unmount_and_check
}

test_a_real_tree_copied_in() {
    mount_new
    cp -a /usr/include/linux mnt/
    diff -r --no-dereference /usr/include/linux mnt/linux
    remount
    diff -r --no-dereference /usr/include/linux mnt/linux
}

test_every_kind_of_node() {
    mkdir -p tree/setgid/below tree/empty
    echo linked >tree/one
    ln tree/one tree/setgid/two
    ln tree/one tree/setgid/below/three
    ln tree/one outside
    ln -s nowhere tree/dangling
    echo odd >tree/$'new\nline \xff'
    head -c 2500000 /dev/urandom >tree/large
    echo island | dd of=tree/sparse bs=1M seek=5 status=none
    truncate -s 20M tree/sparse
    mkfifo tree/special-fifo
    if ((EUID == 0)); then
        mknod tree/special-device b 259 70000
        chown -h 12:34 tree/dangling tree/large
        setfattr -h -n trusted.note -v link tree/dangling
    fi
    setfattr -n user.note -v hello tree/one tree || skip "the host has no extended attributes"
    setfacl -m u:4242:r tree/large
    setfacl -d -m g:4242:rx tree/setgid
    chmod 2750 tree/setgid
    chmod 4755 tree/large
    touch -d @-1.000000001 tree/empty tree/one
    phfs mkfs image --from tree
    rm outside
    mount_image image mnt
    same_tree tree mnt --exclude='special-*'
    same "$(stat -c %i mnt/one)" "$(stat -c %i mnt/setgid/below/three)"
    same "$(stat -c %t:%T mnt/special-*)" "$(stat -c %t:%T tree/special-*)"
    holds "$(stat -c %b mnt/sparse) < 256"
    unmount_and_check
}

test_deeper_than_paths_and_descriptors() {
    local part
    part=$(printf 'directory/%.0s' {1..300})
    mkdir -p "tree/a/$part$part" "tree/b/$part"
    prlimit --nofile=64 phfs mkfs image --from tree
    same "$(figure image directories)" 903
    mount_image image mnt
    same "$(find mnt -empty -printf '%d\n' | sort -n | xargs)" "301 601"
    unmount_and_check
}

test_an_image_inside_its_source_is_left_out() {
    mkdir tree
    touch tree/file
    phfs mkfs tree/image --from tree
    same "$(figure tree/image files)" 1
}

test_unreadable_nodes_are_named() {
    mkdir -p tree/directory
    touch tree/file
    chmod 0 tree/file
    refused 1 'tree/file: .*denied' without_privilege phfs mkfs image --from tree
    [[ ! -e image ]]
    chmod 644 tree/file
    chmod 0 tree/directory
    phfs mkfs image
    refused 1 'tree/directory: .*denied' without_privilege phfs mkfs image --from tree --force
    refused 1 'image: ' phfs info image
}

test_a_changing_file_is_named() {
    local writer
    mkdir tree
    head -c 32M /dev/zero >tree/log
    while echo more; do :; done >>tree/log &
    writer=$!
    # A run is right to succeed if the writer was never scheduled while the file was read.
    (
        trap 'kill "$writer"' EXIT
        while phfs mkfs image --from tree 2>said; do
            rm image
        done
    )
    grep 'tree/log: changed' said
    [[ ! -e image ]]
}

test_a_source_larger_than_the_limit() {
    mkdir tree
    head -c 40M /dev/urandom >tree/file
    refused 1 'image: .*(room|space)' phfs mkfs image --from tree --size 32M
    [[ ! -e image ]]
}

test_a_mount_describes_its_image_as_info_does() {
    local offline
    mkdir tree
    seq 100000 >tree/file
    phfs mkfs image --from tree --compress zstd:7 --label mine --size 1G --page-size 8k
    # The header's bytes are those that malloc() happened to give.
    offline=$(phfs info --json image | jq 'del(.mounted, .clean, .available_bytes, .header_bytes)')
    mount_image image mnt -o ro
    same "$(figure mnt compression_level)" 7
    diff <(echo "$offline") \
        <(phfs info --json --sizes mnt | jq --argjson offline "$offline" 'with_entries(select(.key | in($offline)))')
}

test_options_take_fractions_and_any_case() {
    phfs mkfs image --size 1.5G --compress ZSTD --memory 1.5m --page-size 8.0K
    same "$(figure image size_limit) $(figure image compression_level)" '1610612736 3'
    phfs mkfs image --force --compress Zstd:7 65536.0
    same "$(figure image size_limit) $(figure image compression_level)" '67108864 7'
    phfs mkfs image --force --compress NONE 0.5gb
    same "$(figure image size_limit) $(figure image compression)" '536870912 none'
    mount_image image mnt -o cache=1.5mb
}

test_a_dash_is_no_image_unless_a_file_has_that_name() {
    local words
    for words in 'mkfs -' 'mkfs -f -- -' 'ls -' 'stat - a' 'cat - a' 'info -' 'compact -' \
        'import - .' 'export - out' 'mount - mnt' 'umount -'; do
        # shellcheck disable=SC2086
        refused 2 'cannot be standard input or output' phfs $words
    done
    refused 16 'cannot be standard input or output' phfs fsck -
    [[ ! -e - ]]
    phfs mkfs ./- --label dash
    same "$(figure - label)" dash
}

run_cases "$@"
