#!/bin/bash
# A reader that was written from the format's pages reads what phfs writes.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/../mount/harness.sh"

here=${script%/*}

compare() {
    PATH=/usr/bin:$PATH python3 -BES "$here/compare.py" "$@"
}

# make_tree DIR FILES: every kind of inode, contents and xattr, and that many small files.
make_tree() (
    mkdir -p "$1"/{many,deep/er}
    cd "$1"
    seq -f %0299g "$2" | split --lines 1 --numeric-suffixes --suffix-length 4 - many/
    touch -d '1901-12-31 23:59:58.000000001' empty "$(printf 'n%.0s' {1..255})" $'\xff\n'
    seq 400000 >text
    head -c 200k /dev/urandom >noise
    echo far | dd of=sparse bs=1 seek=3M status=none
    dd if=text of=sparse bs=5000 count=1 seek=20 conv=notrunc status=none
    truncate --size 5M sparse
    ln text deep/er/again
    ln -s text short
    ln -s "$(printf 'x%.0s' {1..4000})" long
    mkfifo fifo
    setfattr -n user.inline -v small noise
    setfattr -n user.record -v "$(seq -s , 200)" noise
    setfattr -n user.blob -v "$(seq -s , 800)" deep
    setfacl -m u:1234:r,d:u:1234:rw deep/er
    ((EUID != 0)) || { mknod device c 259 70000 && chown 100000:7 device; }
)

test_loaded_images() {
    local options
    make_tree tree 300
    for options in --page-size={4k,16k,64k} --compress=zstd; do
        phfs mkfs image --force --from tree "$options"
        compare tree image tree
    done
}

# The sort's file lies on a mount, which is easy to make too small.
test_an_image_that_was_sorted_on_disk() {
    local options=(--from tree --page-size 64k --memory 1M --tmpdir mnt)
    mkdir tree
    head -c 5M /dev/urandom | split --bytes 8000 - tree/
    phfs mkfs image
    mount_image image mnt
    phfs mkfs sorted "${options[@]}"
    compare tree sorted tree
    holds "$(figure mnt bytes_written) > 4 << 20"
    same "$(ls -A mnt)" ''
    phfs umount mnt
    phfs mkfs image --force --size 3M
    mount_image image mnt
    refused 1 'cannot sort .* in mnt: No space' phfs mkfs cramped "${options[@]}"
    [[ ! -e cramped ]]
}

test_changed_images() {
    local top
    make_tree tree 1000
    phfs mkfs image --from tree --page-size 4k --compress zstd
    make_tree tree/more 100
    phfs import image tree/more --into more
    mount_image image mnt
    for top in tree mnt; do
        rm "$top"/many/0[0-7]* "$top/deep/er/again"
        mv "$top/deep" "$top/more/moved"
        dd if=tree/noise of="$top/text" bs=1000 count=3 seek=1047 conv=notrunc status=none
        fallocate --punch-hole --offset 140001 --length 9999 "$top/text"
        truncate --size 2000001 "$top/text"
        find "$top" -exec touch --no-dereference -d @1 {} +
    done
    phfs umount mnt
    compare tree image tree
    phfs compact image
    compare tree image tree
}

# The mount compresses less well than the load, so the truncations keep the load's frames.
test_packed_files_that_were_cut() {
    local top
    mkdir tree
    seq -f 'line %g of a file that says the same thing all the time' 20000 | split --lines 200 - tree/
    phfs mkfs image --from tree --compress zstd
    mount_image image mnt
    for top in tree mnt; do
        truncate --size -7 "$top"/*
        echo tail | tee -a "$top"/a* >/dev/null
        find "$top" -exec touch -d @1 {} +
    done
    phfs umount mnt
    compare tree image tree
}

test_kept_images_with_a_patch_and_a_log() {
    local listing
    for listing in "$here"/version-*.txt; do
        gzip -dc "${listing%.txt}.phfs.gz" >image
        compare list image | diff - "$listing"
    done
}

test_counts_are_stored_by_a_load_and_by_a_compaction() {
    make_tree tree 1000
    phfs mkfs image --from tree --page-size 4k
    same "$(compare numbered image | grep -ac ^many/)" 1000
    phfs import image tree/many --into more
    same "$(figure image counts_bytes)" 0
    phfs compact image
    holds "$(figure image counts_bytes) > 4096"
    same "$(compare numbered image | grep -ac ^more/)" 1000
    gzip -dc "$here/counts.phfs.gz" >image
    compare numbered image | diff - "$here/counts.txt"
}

test_a_kept_image_with_staged_records() {
    gzip -dc "$here/staged.phfs.gz" >image
    holds "$(figure image staged_records) > 50"
    compare list image | diff - "$here/version-1.txt"
}

test_an_image_with_a_stranded_page() {
    local name
    mkdir tree
    seq -f 'file %0195g' 600 | split --lines 1 --numeric-suffixes --suffix-length 3 - tree/
    phfs mkfs image --from tree --page-size 4k
    cp image sound
    # Whichever page is hit, it must not be the root's.
    for name in tree/*; do
        sed "s/$(<"$name")/$(tr f F <"$name")/" sound >image
        phfs stat image / &>/dev/null && break
    done
    mount_image image mnt
    touch -c mnt/{000..599} 2>refused || :
    for name in tree/*; do
        touch -c --reference "$name" "mnt/${name#*/}" 2>/dev/null || :
    done
    touch mnt/new{1..300} 2>/dev/null || :
    phfs umount mnt
    same "$(figure image stranded_pages)" 1
    compare lookups image tree | sort >stranded
    [[ -s stranded ]]
    grep -o 'mnt/[0-9]*' refused | cut -d / -f 2 | diff - stranded
}

test_plain_stores_with_either_header() {
    local buckets
    for buckets in 0 1 5; do
        "$PHFS_PLAIN_STORE" "image-$buckets" "$buckets" 2000
        compare numbers "image-$buckets" 2000
    done
}

# Else the other cases would say nothing about checksums.
test_the_reader_notices_damage() {
    local word
    mkdir tree
    echo 'in a page' >tree/small
    { echo 'in a blob' && seq 5000; } >tree/large
    for word in page blob; do
        phfs mkfs image --force --from tree
        sed -i "s/in a $word/on a $word/g" image
        { ! compare tree image tree; } 2>said || fail "a damaged $word passed"
        grep -q "a $word's checksum" said
    done
}

run_cases "$@"
