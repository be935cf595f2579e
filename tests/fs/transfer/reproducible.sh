#!/bin/bash
# --seed and SOURCE_DATE_EPOCH.
# shellcheck source=tests/fs/transfer/trees.sh
source "$(dirname "$0")/trees.sh"
export SOURCE_DATE_EPOCH=1700000000

# plant DIR STEP: the same tree for a STEP of 1 or -1, but made in opposite orders.
plant() {
    python3 - "$1" "$2" "${PHFS_LONG:+40000}" <<'END'
import os, random, sys
top, step, count = sys.argv[1], int(sys.argv[2]), int(sys.argv[3] or 600)
chance = random.Random(1)
lines = [chance.randbytes(20).hex().encode() for _ in range(100)]
files = [(f"{top}/{i % 7}/{i}", b"\n".join(chance.choices(lines, k=chance.choice([3, 20, 400]))))
         for i in range(count)]
files.append((f"{top}/large", b"".join(chance.choices(lines, k=9000)) + chance.randbytes(1 << 20)))
for path, contents in files[::step]:
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(path, "wb") as file:
        file.write(contents)
for path, _ in files[:40][::step]:
    os.link(path, f"{top}/link-{os.path.basename(path)}")
for name in ["user.a", "user.b", "user.c"][::step]:
    os.setxattr(f"{top}/large", name, name.encode() * 100)
with open(f"{top}/holes", "wb") as file:
    file.write(bytes(300000)) if step > 0 else file.seek(300000)
    file.write(b"end")
os.symlink("large", f"{top}/symlink")
os.utime(f"{top}/1/1", ns=(10**17 + step * 10**9, 10**18 + 5))
END
}

test_one_tree_gives_the_same_bytes_however_it_comes() {
    local compress
    plant forward 1
    plant backward -1
    (cd backward && find . | sort -r | tar -cf ../tar --format=pax --xattrs --no-recursion -T -)
    for compress in none zstd:1; do
        phfs mkfs first --seed a --compress "$compress" --from forward --force
        taskset -c "$(awk '/^Cpus_allowed_list/ { print $2 + 0 }' /proc/self/status)" \
            phfs mkfs second --seed a --compress "$compress" --from backward --memory 1M --force
        head -c 3M /dev/urandom >third
        phfs mkfs third --seed a --compress "$compress" --from - --force <tar
        cmp first second
        cmp first third
    done
    same "$(figure first dictionaries)" 1
    phfs fsck -n first
    phfs export first got
    diff -r forward got
    same "$(stat -c %h got/link-3) $(getfattr -d got/large | grep -c ^user)" '2 3'
    same "$(stat -c %.9Y got/1/1) $(stat -c %Y got/large)" '1000000000.000000005 1700000000'
    same "$(find . -name '.phfs*')" ''
}

test_images_that_differ_share_no_uuid() {
    local image
    mkdir tree
    echo 1 >tree/file
    phfs mkfs 1 --seed a --from tree
    phfs mkfs 2 --seed b --from tree
    phfs mkfs 3 --seed a --from tree --page-size 4k
    echo 2 >tree/file
    phfs mkfs 4 --seed a --from tree
    phfs mkfs 5 --seed a
    same "$(for image in 1 2 3 4 5; do figure "$image" uuid; done | sort -u | wc -l)" 5
    phfs mkfs 6 --seed a
    cmp 5 6
}

test_equal_images_stay_equal_through_an_import() {
    plant forward 1
    plant backward -1
    phfs mkfs first --seed a --compress zstd:1
    cp first second
    phfs import first forward --seed a --into x/y
    phfs import second backward --seed a --into x/y
    cmp first second
    phfs export first got
    diff -r forward got/x/y
}

# The HTTP cache tells images apart by the superblock.
test_imports_of_one_shape_leave_different_superblocks() {
    local text
    mkdir tree
    for text in 1 2; do
        echo "$text" >tree/file
        phfs mkfs "$text" --seed a
        phfs import "$text" tree --seed a
    done
    [[ $(head -c 512 1 | cksum) != "$(head -c 512 2 | cksum)" ]]
}

test_an_import_leaves_unlisted_directories_alone() {
    mkdir -p old/usr/lib new/lib
    ln -s usr/lib old/lib
    chmod 750 old
    echo text >new/lib/file
    phfs mkfs image --from old
    tar -c -C new lib/file | phfs import image - --seed a
    same "$(phfs cat image usr/lib/file)" text
    phfs export image got
    same "$(stat -c %a got) $(readlink got/lib)" '750 usr/lib'
}

test_each_works_without_the_other() {
    mkdir -p tree/directory
    touch -d @1800000000 tree/directory/late
    tar -cf tar -C tree directory/late
    phfs mkfs clamped --from tar
    phfs import clamped tree --into more
    phfs export clamped got
    same "$(find got -printf '%Ts\n' | sort -u)" 1700000000
    unset SOURCE_DATE_EPOCH
    phfs mkfs first --from tar --seed a
    SOURCE_DATE_EPOCH='' phfs mkfs second --from tar --seed a
    cmp first second
    phfs export first seeded
    same "$(stat -c %Y seeded/directory{,/late} | xargs)" '0 1800000000'
}

test_the_time_zone_makes_no_difference() {
    touch -d @1600000000 file
    zip -qX bare.zip file
    TZ=WEST8 phfs mkfs first --from bare.zip --seed a
    TZ=EAST-9 phfs mkfs second --from bare.zip --seed a
    cmp first second
}

test_a_device_keeps_nothing_of_an_earlier_life() {
    local device
    can_loop || skip "needs a loop device"
    truncate -s 8M clean
    head -c 8M /dev/urandom >used
    for device in "$(attach_loop "$PWD/clean")" "$(attach_loop "$PWD/used")"; do
        phfs mkfs "$device" --seed a --force
    done
    cmp clean used
}

test_bad_input_is_refused() {
    local epoch
    mkdir tree
    for epoch in yesterday -1 1.5 ' 1' 1k 9223372036854775808; do
        SOURCE_DATE_EPOCH=$epoch refused 2 'SOURCE_DATE_EPOCH.*seconds since 1970' phfs mkfs image
    done
    refused 2 'seed.*empty' phfs mkfs image --seed ''
    [[ ! -e image ]]
    phfs mkfs image
    SOURCE_DATE_EPOCH=x refused 2 SOURCE_DATE_EPOCH phfs import image tree
    cp image before
    seq 10000 >tree/file
    tar -cf whole tree
    head -c 20000 whole >short
    refused 1 'truncated|damaged|ends' phfs mkfs image --force --seed a --from short
    cmp image before
}

run_cases "$@"
