#!/bin/bash
# Several sources in one run, images among them, and the command line that names them.
# shellcheck source=tests/fs/transfer/trees.sh
source "$(dirname "$0")/trees.sh"

top=$(realpath "$(dirname "$0")/../../..")

# make_shards COUNT: each has a file of its own, and its own form of "last" and of a linked pair.
make_shards() {
    python3 - "$1" <<'PYTHON'
import io, sys, tarfile
for number in range(int(sys.argv[1])):
    suffix = ["", "gz"][number % 2]
    with tarfile.open(f"shard-{number:04}.tar", "w:" + suffix) as tar:
        for name in (f"d/{number}", "last", "pair"):
            entry = tarfile.TarInfo(name)
            entry.size = len(str(number))
            tar.addfile(entry, io.BytesIO(str(number).encode()))
        entry = tarfile.TarInfo(f"links/{number}")
        entry.type, entry.linkname = tarfile.LNKTYPE, "pair"
        tar.addfile(entry)
PYTHON
}

test_many_shards_in_few_descriptors() {
    local image count=100
    [[ ! -v PHFS_LONG ]] || count=5000
    make_shards "$count"
    prlimit --nofile=40 phfs mkfs loaded --from shard-*.tar
    phfs mkfs imported
    prlimit --nofile=40 phfs import imported shard-*.tar
    for image in loaded imported; do
        phfs fsck -n "$image"
        same "$(phfs ls "$image" d | wc -l) $(phfs cat "$image" last)" "$count $((count - 1))"
        same "$(phfs cat "$image" links/{0,1,2,77,98})" 0127798
    done
}

# The first source is slow, so the others are unpacked before their turn, and do not fit in memory.
test_the_order_holds_on_any_number_of_cores() {
    local n
    for n in 1 2 3; do
        mkdir "$n"
        seq "$n" 300000 >"$n/large-$n"
        echo "$n" >"$n/last"
        tar -C "$n" -c . | zstd -q1 >"$n.tar.zst"
        untar "$n.tar.zst" expected
    done
    phfs mkfs many --seed s --from <(sleep 0.1 && cat 3.tar.zst) {1,2,3}.tar.zst
    taskset -c "$(taskset -cp $$ | grep -oE '[0-9]+$')" phfs mkfs one --seed s --from {3,1,2,3}.tar.zst
    cmp many one
    phfs export many got
    same_tree expected got
    refused 1 'no room for all of the sources' phfs mkfs small --size 2M --from {1,2,3}.tar.zst
}

test_a_directory_in_every_source() {
    local n
    for n in 1 2 3; do
        mkdir -p "$n"/{plain,marked} && touch "$n/plain/$n" && chmod "75$n" "$n" "$n"/*
    done
    setfattr -n user.note -v kept 2/marked || skip "the host has no xattrs"
    phfs mkfs image --from 1 2 3
    phfs fsck -n image
    phfs export image got
    same "$(stat -c %a got got/* | xargs) $(echo got/plain/*)" '753 753 753 got/plain/1 got/plain/2 got/plain/3'
    same "$(getfattr --only-values -n user.note got/marked)" kept
    # The second source reaches "plain" through a symlink, and the third still wins.
    ln -s . 1/link
    tar -C 2 -cf 2.tar --transform 's|^|link/|' plain
    phfs mkfs image --force --from 1 2.tar 3
    same "$(phfs ls -l image | awk '/plain/ { print $1 }')" drwxr-x-wx
}

test_every_kind_of_source_and_spelling() {
    mkdir 1 2 3
    echo 1 | tee 1/{a,b,c} && echo 2 | tee 2/{b,c} && echo 3 >3/c
    tar -C 2 -cf 2.tar .
    phfs mkfs 3.phfs --from 3
    phfs mkfs a --from 1 --from 2.tar --from 3.phfs
    phfs mkfs b --from 1 - 3 64M <2.tar
    phfs mkfs c 64M --from=1 -- 2 3
    phfs mkfs d && phfs import d 1 --from 2.tar 3.phfs
    same "$(for image in a b c d; do phfs cat "$image" a b c; done | tr -d '\n')" 123123123123
    same "$(figure b size_limit) $(figure c size_limit)" '67108864 67108864'
    phfs mkfs --from 1 e 65536
    phfs mkfs f --from 1 65536
    phfs mkfs --force --from 2.tar --from 2.tar f 65536
    same "$(figure e size_limit) $(figure f size_limit)" '67108864 67108864'
    refused 2 'must directly follow --from' phfs mkfs g 64M --from 1 --exclude x 2
    refused 2 'read only once' phfs mkfs g --from - 1 -
    refused 2 'SOURCE is missing' phfs import d
    refused 1 'standard input: is a phfs image' phfs import d - <3.phfs
}

test_a_glob_never_overwrites_a_source() {
    make_shards 3
    phfs mkfs part-0.phfs && phfs mkfs part-1.phfs
    echo damaged >shard-bad.tar
    cp shard-0001.tar other
    cksum shard-* part-* other >before
    refused 2 'IMAGE must come first' phfs mkfs --force --from shard-*.tar
    refused 2 'IMAGE must come first' phfs mkfs --force --from shard-000[01].tar image
    refused 2 'IMAGE must come first' phfs mkfs --force --from shard-0000.tar --from other image
    refused 2 '0001.tar: looks like another source' phfs mkfs --force --from shard-000[01].tar
    refused 2 'looks like another source' phfs mkfs --from shard-0000.tar other
    refused 2 'looks like another source' phfs mkfs --force --from shard-{0000,bad}.tar
    refused 2 'looks like another source' phfs mkfs --force --from part-*.phfs
    refused 2 'IMAGE must come first' phfs import --from part-*.phfs
    refused 1 'part-1.phfs: is the image itself' phfs mkfs ./part-1.phfs -f --keep-going --from part-*
    refused 1 'is the image itself' phfs import part-1.phfs part-*.phfs
    refused 1 'shard-bad.tar: is not an archive' phfs mkfs part-0.phfs --force --from shard-*.tar
    cksum shard-* part-* other | cmp - before
    [[ ! -e image ]]
}

test_an_image_arrives_whole() {
    make_rich_tree tree
    phfs mkfs first --from tree
    phfs mkfs second --from first --page-size 4k --compress zstd:1
    phfs mkfs third && phfs import third second first
    phfs export second two && phfs export third three
    same_tree tree two
    same_tree tree three
    same "$(figure second page_size) $(figure second compression)" '4096 zstd'
    holds "$(figure second image_bytes) < 3000000 && $(figure third image_bytes) < 6000000"
}

test_an_image_in_a_stream_is_named_as_one() {
    phfs mkfs part
    gzip -k part
    refused 1 'is a phfs image in a pipe' phfs mkfs image --from - < <(cat part)
    refused 1 'is a phfs image in a pipe' phfs mkfs image --from part.gz
}

test_hard_links_of_different_sources_stay_apart() {
    local n
    for n in 1 2; do
        mkdir "$n" && echo "$n" >"$n/both" && ln "$n/both" "$n/only-$n"
        phfs mkfs "$n.phfs" --from "$n"
    done
    phfs mkfs image --from 1.phfs 2.phfs
    phfs export image got
    same "$(cat got/{only-1,only-2,both} | xargs) $(stat -c %h got/only-[12] | xargs)" '1 2 2 1 2'
    # The second shard's "both" has an impossible owner, so its link must not find the first's.
    tar -C 1 -cf 1.tar both
    tar -C 2 -cf 2.tar --format=pax --pax-option=uid:=99999999999 both
    tar -C 2 -cf link.tar both only-2 && tar -f link.tar --delete both && cat link.tar >>2.tar
    fails phfs mkfs kept --keep-going --ignore-zeros --from 1.tar 2.tar
    grep '2.tar: only-2: left out: it is a hard link to both' said
    same "$(phfs ls kept)" both
}

test_keep_going() {
    make_shards 4
    truncate -s 1537 shard-0002.tar
    fails phfs mkfs image --from shard-*.tar
    [[ ! -e image ]]
    grep 'shard-0003.tar: is not loaded' said
    phfs mkfs imported
    fails phfs import imported shard-*.tar
    same "$(phfs ls imported d | sort | xargs)" '0 1 2'
    : >shard-0001.tar
    fails phfs mkfs image --keep-going --from shard-*.tar missing
    same "$(cut -d : -f 2 said | xargs)" 'shard-0001.tar missing shard-0002.tar'
    phfs fsck -n image
    same "$(phfs ls image d | sort | xargs) $(phfs cat image last)" '0 2 3 3'
    fails phfs import imported --keep-going shard-*.tar
    same "$(phfs cat imported last)" 3
    refused 1 'missing: No such' phfs mkfs image --force --keep-going --from missing
    phfs mkfs image --force --keep-going --from shard-0000.tar

    echo data >file
    tar -cf acl.tar --format=pax \
        --pax-option='SCHILY.acl.access:=user::rw-'$'\n''user:nobody-here:r--'$'\n''group::r--'$'\n''mask::r--'$'\n''other::---' file
    refused 1 "file: its ACL names 'nobody-here'" phfs mkfs acl --quiet --keep-going --from acl.tar
    same "$(phfs cat acl file)" data
}

# recipe HEADING: runs the commands in that section of the manual.
recipe() {
    sed -n "/^### $1\$/,/^#/s/^    //p" "$top/docs/transfer.md" >recipe
    [[ -s recipe ]]
    bash -euo pipefail recipe
}

test_the_recipes_of_the_manual() {
    local n
    mkdir shards
    for n in {0..1}{0..1}; do
        mkdir -p "tree-$n/__MACOSX"
        echo "$n" >"tree-$n/$n.jpg"
        tar -C "tree-$n" -czf "shards/train-$n.tar.gz" .
    done
    recipe 'Shards to an image'
    same "$(phfs ls data.phfs | sort | xargs)" '00.jpg 01.jpg 10.jpg 11.jpg'
    rm data.phfs
    recipe 'Parts from several machines to one image'
    same "$(phfs cat data.phfs {0..1}{0..1}.jpg | xargs)" '00 01 10 11'
}

run_cases "$@"
