#!/bin/bash
# Archives from the real tools must give the tree that GNU tar extracts.
# shellcheck source=tests/fs/transfer/trees.sh
source "$(dirname "$0")/trees.sh"

test_old_dialects_and_compressors() {
    local option
    make_plain_tree tree
    ln tree/one tree/sub/link
    for option in --format=v7 --format=ustar --format=oldgnu --gzip --zstd --xz; do
        tar -cf archive "$option" -C tree .
        loads_like_tar archive
    done
    tar -cf archive -C tree .
    { head -c 5000 archive | gzip && tail -c +5001 archive | gzip; } >members.gz
    truncate -s %10240 members.gz
    loads_like_tar members.gz
}

test_gnu_with_holes() {
    make_rich_tree tree
    tar -cSf archive --format=gnu -C tree .
    loads_like_tar archive
    holds "$(stat -c %b got/sparse) < 256 && $(stat -c %b got/hole) < 16"
}

test_pax_keeps_everything_in_both_locales() {
    local locale version
    make_rich_tree tree
    for locale in C:0.0 C.UTF-8:0.1 C.UTF-8:1.0; do
        version=${locale#*:}
        LC_ALL=${locale%:*} tar -cSf archive --format=pax --sparse-version="$version" --xattrs --acls \
            -C tree .
        LC_ALL=${locale%:*} loads_as archive tree
        holds "$(stat -c %b got/sparse) < 256"
    done
    tar -cf archive --format=pax --pax-option=hdrcharset:=BINARY --xattrs --acls -C tree .
    loads_as archive tree
}

test_acls_as_text_alone() {
    make_rich_tree tree
    tar -cSf archive --acls -C tree .
    untar archive expected --acls
    loads_as archive expected
    getfacl got/sub/random | grep -x 'group:daemon:r--'
}

test_a_default_acl_alone_leaves_the_mode() {
    mkdir -m 3751 directory
    tar -cf archive --format=pax --pax-option='SCHILY.acl.default:=user::rwx
group::r-x
other::---' directory
    phfs mkfs image --from archive
    phfs export image got
    same "$(stat -c %a got/directory)" 3751
}

test_xattrs_as_bsdtar_writes_them() {
    touch file
    tar -cf archive --format=pax file --pax-option='SCHILY.xattr.user.a+20b:=hello' \
        --pax-option='LIBARCHIVE.xattr.user.a+20b:=aGVsbG8,LIBARCHIVE.xattr.com.apple.x:=aGk'
    sed -i 's/a+20b/a%20b/' archive
    phfs mkfs image
    refused 0 'file: warning: .*left out' phfs import image archive
    phfs export image got
    same "$(getfattr -d got/file | tail -n +2)" 'user.a b="hello"'
}

# A header may lie across the pieces in which its archive is read.
test_times_around_1970() {
    local time times=(-1000.5 -1.25 -1 -0.999999999 -0.25 -0.000000001 0 0.25 1.25)
    mkdir tree
    for time in "${times[@]}"; do
        head -c 100000 /dev/urandom >"tree/$time"
        touch -d "@$time" "tree/$time" "tree/empty$time"
    done
    touch -a -d @-0.75 tree/0.25
    tar -cf archive --format=pax --pax-option=comment=global -C tree .
    loads_as archive tree
    phfs export loaded out.tar
    loads_as out.tar tree
    dd if=archive bs=100 status=none | phfs import imported - --into pieces
    rm -r got
    phfs export imported got
    same "$(stat -c %.2X got/pieces/0.25)" -0.75
    same_tree tree got/pieces
}

test_a_directory() {
    make_rich_tree tree
    loads_as tree tree
}

test_any_order() {
    make_rich_tree tree
    (cd tree && find . -print0 | shuf -z --random-source=/bin/bash) >names
    tar -cSf archive --xattrs --acls -C tree --no-recursion --null -T "$PWD/names"
    loads_as archive tree
}

test_later_entries_replace_earlier_ones() {
    mkdir directory
    echo old >old
    echo new >new
    ln -s real relative
    add archive /absolute//./path old
    add archive twice old
    add archive twice new
    add archive was-file old
    add archive was-file/ directory
    add archive was-directory directory
    add archive was-directory new
    add archive real directory
    add archive through relative
    add archive through/made/file new
    add archive through/early old
    add archive real/early new
    add archive real/late old
    add archive through/late new
    chmod 700 directory
    add archive real directory
    ln old second
    tar -rf archive old second old
    tar -rf archive --transform=s/new/second/ new
    loads_like_tar archive
    same "$(cat got/twice got/real/made/file got/old got/second | xargs)" "new new old new"
}

test_zip() {
    local name
    make_plain_tree tree
    for name in "${odd_names[@]}"; do
        mkdir -p "tree/in/$name"
        ln -s "$name" "tree/sub/$name"
    done
    find tree -exec touch -h -d @1500000000 {} +
    (cd tree && LC_ALL=C.UTF-8 zip -qry ../archive.zip .)
    touch tree
    LC_ALL=C loads_as archive.zip tree "$(date +%s | cut -c1-4)"
    LC_ALL=C.UTF-8 loads_as archive.zip tree "$(date +%s | cut -c1-4)"
}

test_zip_names_flagged_as_utf8() {
    local at
    mkdir tree
    echo data >"tree/${odd_names[0]}"
    (cd tree && zip -q0 ../archive.zip "${odd_names[0]}")
    for at in 7 $(($(offset_of archive.zip $'PK\x01\x02') + 9)); do
        printf '\x08' | dd of=archive.zip bs=1 seek="$at" conv=notrunc status=none
    done
    loads_as archive.zip tree "$(date +%s | cut -c1-4)"
}

test_cpio() {
    local format
    make_plain_tree tree
    ln tree/sub/random tree/second
    ln tree/sub/random tree/empty/third
    mkfifo "tree/${odd_names[2]}"
    find tree -exec touch -h -d @1500000000 {} +
    for format in newc odc; do
        (cd tree && find . -depth -print0 | cpio -0o --quiet -H "$format") >archive
        loads_as archive tree
    done
}

test_import_adds_and_leaves_the_rest() {
    make_rich_tree tree
    make_plain_tree more
    phfs mkfs image --from tree
    phfs import image more --into /shared/new/
    tar -c -C more one | phfs import image - --into shared/below
    phfs export image got
    same_tree more got/shared/new
    same "$(<got/shared/below/one)" one
    same "$(stat -c %y got/shared got/shared/below)" "$(stat -c %y tree/shared tree/shared/below)"
    refused 1 'one/x: .*directory' phfs import image more --into one/x
    refused 1 '\.\.: leads out' phfs import image more --into ..
    phfs fsck -n image
}

run_cases "$@"
