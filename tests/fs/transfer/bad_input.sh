#!/bin/bash
# Archives that are cut, damaged or point outside must be named, and must fail.
# shellcheck source=tests/fs/transfer/trees.sh
source "$(dirname "$0")/trees.sh"

# rejected ARCHIVE PATTERN: by import and by mkfs.
rejected() {
    phfs mkfs image --force
    fails phfs import image "$1"
    grep -Ei -- "$2" said || fail "$1: $(<said)"
    phfs fsck -n image
    fails phfs mkfs loaded --from "$1"
    grep -Ei -- "$2" said || fail "$1: $(<said)"
    [[ ! -e loaded ]]
}

make_archives() {
    make_plain_tree tree
    tar -cf a.tar -C tree one sub
    gzip -k a.tar
    zstd -q a.tar
    xz -0k a.tar
    zip -qr a.zip tree
}

test_what_is_no_archive_touches_no_image() {
    phfs mkfs image
    cp image before
    seq 1000 >text
    : >empty
    refused 1 'text: is not an archive' phfs mkfs image --force --from text
    refused 1 'empty: .*empty' phfs import image empty
    refused 1 'missing: No such' phfs import image missing
    refused 1 'standard input: ' phfs import image - <text
    refused 1 'image itself' phfs mkfs image --force --from image
    cmp image before
}

test_truncation() {
    local archive size length
    make_archives
    find tree | cpio -o --quiet -H newc >a.cpio
    for archive in a.tar.gz a.tar.zst a.tar.xz a.zip; do
        size=$(stat -c %s "$archive")
        for length in $((size / 2)) $((size - 3)); do
            head -c "$length" "$archive" >short
            rejected short 'short: .*truncated'
        done
    done
    for length in 514 1024 1100 200000; do
        head -c "$length" a.tar >short
        rejected short 'short: .*truncated'
    done
    head -c $(($(offset_of a.cpio TRAILER) - 110)) a.cpio >short
    rejected short 'short: .*truncated'
}

test_damage() {
    local archive
    make_archives
    for archive in a.tar.gz a.tar.zst a.tar.xz a.zip; do
        spoil "$archive" 150000
        rejected "$archive" "$archive: .*(damaged|CRC)"
    done
    cp a.tar header.tar
    spoil header.tar 1030
    rejected header.tar 'header.tar: .*damaged at or after one'
    dd if=/dev/zero of=a.tar bs=1024 seek=1 count=1 conv=notrunc status=none
    rejected a.tar 'a.tar: has data after its end'
}

test_half_a_file_replaces_nothing() {
    mkdir tree
    echo precious >tree/file
    phfs mkfs image --from tree --size 32M
    head -c 40M /dev/urandom >file
    tar -cf archive file
    refused 1 'standard input: .*truncated.* file' phfs import image - < <(head -c 1M archive)
    refused 1 'image: .*(room|space)' phfs import image archive
    phfs fsck -n image
    phfs export image got
    same_tree tree got
}

test_nothing_leaves_the_target() {
    local name
    mkdir -p tree/inside tree/outside
    echo precious >tree/outside/file
    echo evil >evil
    ln evil link
    ln -s ../outside up
    ln -s /outside absolute
    ln -s loop loop
    ln -s ../outside/file last
    tar -cf archive up absolute loop last
    for name in up/file absolute/file loop/file last fine; do
        add archive "$name" evil
    done
    tar -rPf archive --transform='s|evil|up/file|RS' evil link
    rejected archive 'up/file: .*leads out'
    add archive ../outside/file evil
    add archive a/../../outside/file evil
    tar -rPf archive --transform='s|evil|../outside/file|RS' evil link
    rejected archive 'outside/file: left out'
    phfs mkfs image --force --from tree
    fails phfs import image archive --into inside
    same "$(cut -d: -f2 said | xargs)" \
        "up/file absolute/file loop/file link ../outside/file a/../../outside/file link"
    phfs export image got
    same_tree tree/outside got/outside
    same "$(cat got/inside/last got/inside/fine | xargs)" "evil evil"
}

test_entries_that_do_not_fit_the_tree() {
    echo data >file
    add archive full/file file
    add archive full file
    add archive full/file/below file
    add long "$(printf 'x%.0s' {1..256})" file
    rejected long 'xxx: .*255'
    rejected archive 'full: cannot add it: .*not empty'
    ln -s . link
    add linked full/file file
    add linked full link
    rejected linked 'full: cannot add it: .*not empty'
    fails phfs import image archive
    grep 'full: .*not empty' said
    grep 'full/file/below: .*not a directory' said
    phfs export image got
    same "$(find got -mindepth 1 -printf '%P ')" "full full/file "
}

test_attributes_that_cannot_be_kept() {
    local case
    touch file
    for case in 'uid:=4294967296/32 bits' \
        'SCHILY.acl.access:=user:no-such-user:r--/no-such-user.*unknown' \
        'SCHILY.xattr.system.posix_acl_access:=nonsense/cannot set its attribute' \
        "SCHILY.xattr.user.long:=$(printf %065537d 0)/cannot set its attribute"; do
        tar -cf archive --format=pax --pax-option="${case%/*}" file
        rejected archive "file: .*${case#*/}"
    done
}

test_a_piped_zip_needs_a_temporary_directory() {
    make_archives
    phfs mkfs image
    TMPDIR=missing refused 1 'standard input: .*TMPDIR' phfs import image - < <(cat a.zip)
}

run_cases "$@"
