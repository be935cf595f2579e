#!/bin/bash
# Running out of space: at the image's --size, and on a full host filesystem.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"
: "${MIRROR:?set MIRROR to the program built from mirror.c}"
readonly image=host/image
readonly capacity=$((24 << 20))
# Beyond this, df may promise 3% too much, or 10% too little: it cannot tell which of the image's
# free runs have storage on the host.
readonly tolerance=$((512 << 10))

# The prepare_ functions mount an empty image that has about `capacity` to fill.
prepare_size() {
    mkdir host
    phfs mkfs "$image" --size "$capacity"
    mount_image "$image" mnt
}

prepare_tmpfs() {
    mkdir host
    mount -t tmpfs -o "size=$capacity" tmpfs host 2>/dev/null || skip "cannot mount a tmpfs"
    phfs mkfs "$image"
    mount_image "$image" mnt
}

# prepare_disk TYPE
prepare_disk() {
    can_loop || skip "needs root and a loop device"
    mkdir host
    truncate -s $((capacity + (6 << 20))) disk
    "mkfs.$1" -q -b 4096 -m 0 disk
    mount "$(attach_loop disk)" host
    phfs mkfs "$image"
    mount_image "$image" mnt
}

available() {
    echo $(($(stat -f -c '%a * %S' mnt)))
}

no_space() {
    refused 1 'no space left' "$@"
}

# Another program takes all that the host has left, if the host is the limit.
crowd_host() {
    is_mounted host || return 0
    no_space dd if=/dev/zero of=host/crowd bs=4k oflag=append conv=notrunc status=none
}

# Every byte that write() accepted is kept, in a file that starts like "source".
fill_with_data() {
    local written
    if dd if=source of="mnt/$1" bs=256k 2>said; then
        fail "it all fitted"
    fi
    grep -q 'No space left' said || fail "$(<said)"
    written=$(awk '/ copied/ { print $1 }' said)
    head -c "$written" source >"copy/$1"
    echo "$written"
}

# fill_with_names LENGTH: makes empty files until one is refused, and prints their number.
fill_with_names() {
    local count=0 name
    while printf -v name "names/%0$1d" "$count" && { : >"mnt/$name"; } 2>said; do
        : >"copy/$name"
        count=$((count + 1))
    done
    grep -q 'No space left' said || fail "$(<said)"
    echo "$count"
}

in_both() {
    (cd mnt && "$@")
    (cd copy && "$@")
}

fill_with_data_and_names() {
    head -c $((2 * capacity)) /dev/urandom >source
    mkdir copy
    in_both mkdir names
    fill_with_data data
    fill_with_names 250
}

# Through a checkpoint and an unmount, with the host refilled meanwhile.
nothing_is_lost() {
    diff -rq copy mnt
    unmount_and_check "$image"
    crowd_host
    mount_image "$image" mnt
    diff -rq copy mnt
}

df_is_true() {
    local promised written
    promised=$(available)
    written=$(fill_with_data "$1")
    note "df promised $promised bytes, $written fitted, $(available) are left"
    holds "$written >= $promised * 97 / 100 - $tolerance"
    holds "$written <= $promised * 110 / 100 + $tolerance"
    holds "$(available) <= $tolerance"
}

changes_that_need_no_space() {
    in_both chmod 600 "small/$1"
    same "$(stat -c %a "mnt/small/$1")" 600
    in_both touch -c "small/$1"
    in_both mv "small/$1" "small/renamed-$1"
    in_both mv "small/renamed-$1" "names/moved-$1"
    in_both mv "small/$(($1 + 1))" "small/$(($1 + 2))"
    in_both truncate -s -1000 data
    in_both rm "small/$(($1 + 3))"
}

live_at_the_limit() {
    head -c $((2 * capacity)) /dev/urandom >source
    mkdir copy
    in_both mkdir small names
    head -c 27000 source | split -b 300 -a 2 --numeric-suffixes=10 - copy/small/
    cp copy/small/* mnt/small
    df_is_true data
    fill_with_names 250
    fill_with_names 1
    holds "$(stat -f -c %d mnt) <= $tolerance / 2 / 128"
    same "$(($(stat -f -c '%c - %d' mnt)))" "$(find copy | wc -l)"
    changes_that_need_no_space 10
    nothing_is_lost
    changes_that_need_no_space 20
    nothing_is_lost
    in_both rm data
    nothing_is_lost
    rm -f host/crowd
    holds "$(available) >= $capacity * 3 / 4"
    df_is_true again
    nothing_is_lost
    in_both rm -r again small names
    nothing_is_lost
    phfs umount mnt
}

# Writers keep running into the limit, and freeing space for each other.
race_at_the_limit() {
    local writer pid pids=() refusals=8
    [[ ! -v PHFS_LONG ]] || refusals=1000
    note "PHFS_SEED=${PHFS_SEED:-1}"
    mkdir copy
    in_both mkdir 0 1 2 3
    in_both dd if=/dev/zero of=ballast bs=1M count=12 status=none
    for writer in 0 1 2 3; do
        "$MIRROR" write "mnt/$writer" "copy/$writer" "$writer" "$refusals" &
        pids+=($!)
    done
    for pid in "${pids[@]}"; do
        wait "$pid"
    done
    nothing_is_lost
    phfs umount mnt
}

test_size_limit() {
    prepare_size
    live_at_the_limit
    holds "$(stat -c %s "$image") <= $capacity"
}

test_full_tmpfs() {
    prepare_tmpfs
    live_at_the_limit
}

test_full_ext4() {
    prepare_disk ext4
    live_at_the_limit
}

# It has no fallocate(), but for punching holes.
test_full_ext3() {
    prepare_disk ext3
    live_at_the_limit
}

# limited KIB COMMAND...
limited() (
    ulimit -f "$1"
    "${@:2}"
)

test_ulimit_of_a_daemon() {
    mkdir host
    phfs mkfs "$image"
    # Only the daemons get the limit.
    # shellcheck disable=SC2317
    phfs() {
        if [[ $1 == mount ]]; then
            limited $((capacity >> 10)) "$PHFS" "$@"
        else
            "$PHFS" "$@"
        fi
    }
    mount_image "$image" mnt
    live_at_the_limit
}

test_ulimit_of_the_verbs() {
    mkdir tree
    head -c 8M /dev/urandom >tree/file
    refused 1 'ulimit -f' limited 64 phfs mkfs small
    refused 1 'ulimit -f' limited 4096 phfs mkfs small --from tree
    [[ ! -e small ]]
    phfs mkfs small
    refused 1 'no space|no room|full' limited 4096 phfs import small tree
    phfs fsck -n small
    phfs mkfs large --from tree
    refused 1 'too large' limited 4096 phfs export large out.tar
    refused 1 'too large' limited 4096 phfs export large out
    refused 1 'too large' limited 4096 sh -c 'exec phfs cat large file >file'
    refused 1 'ulimit -f' limited 4096 phfs mount large mnt
    refused 1 'ulimit -f' limited 4096 phfs compact large
    refused 8 'ulimit -f' limited 4096 phfs fsck -y large
    limited 4096 phfs fsck -n large
}

# The copy has holes in its pages, in its short free runs, and in data whose space comes free.
test_sparse_copy() {
    local number
    prepare_disk ext3
    mkdir copy
    for number in {10..49}; do
        in_both dd if=/dev/zero of="$number" bs=200k count=1 status=none
    done
    in_both rm {1..4}{0,2,4,6,8}
    phfs umount mnt
    fallocate --dig-holes "$image"
    mount_image "$image" mnt
    crowd_host
    head -c "$capacity" /dev/urandom >source
    in_both rm {1..4}1
    in_both mkdir names
    holds "$(fill_with_data data) >= 1 << 20"
    fill_with_names 250
    in_both rm 13
    nothing_is_lost
}

test_writers_at_the_size_limit() {
    prepare_size
    race_at_the_limit
}

test_writers_on_a_full_tmpfs() {
    prepare_tmpfs
    race_at_the_limit
}

test_writers_on_a_full_ext4() {
    prepare_disk ext4
    race_at_the_limit
}

# overwrite FILE OFFSET LENGTH
overwrite() {
    dd if=/dev/zero of="$1" bs="$3" count=1 seek="$2" oflag=seek_bytes conv=notrunc status=none
}

# Until not even a small piece of "data" can be replaced.
fill_size_limit() {
    local offset
    prepare_size
    fill_with_data_and_names
    for ((offset = 1 << 20; offset < capacity; offset += 8192)); do
        overwrite mnt/data "$offset" 3000 2>said || break
        overwrite copy/data "$offset" 3000
    done
    grep -q 'No space left' said
}

test_refused_bytes_are_not_shown() {
    local cached range
    fill_size_limit
    for cached in true false; do
        for range in '0 4096' '4200 3000' '7000 7000' '70000 900000'; do
            if $cached; then
                cmp copy/data mnt/data
            else
                dd if=mnt/data iflag=nocache count=0 status=none
            fi
            no_space overwrite mnt/data "${range% *}" "${range#* }"
            cmp copy/data mnt/data
        done
    done
    nothing_is_lost
}

# The refused page is not cached, so the daemon spends nearly all its time blocked on it.
test_death_during_a_refusal() {
    local daemon writer
    fill_size_limit
    dd if=mnt/data iflag=nocache count=0 status=none
    daemon=$(figure mnt pid)
    while overwrite mnt/data 0 3000 2>said || grep 'No space left' said >>refusals; do
        continue
    done &
    writer=$!
    eventually test -s refusals
    sleep 0.01
    kill -KILL "$daemon"
    eventually is_gone "$daemon"
    wait "$writer"
    refused 0 died phfs umount mnt
    mount_image "$image" mnt
    nothing_is_lost
}

recover_on_a_full_host() {
    local daemon
    fill_with_data_and_names
    daemon=$(figure mnt pid)
    kill -KILL "$daemon"
    eventually is_gone "$daemon"
    refused 0 died phfs umount mnt
    crowd_host
    mount_image "$image" mnt
    diff -rq copy mnt
    in_both rm data
    nothing_is_lost
}

test_recovery_on_a_full_host() {
    prepare_tmpfs
    recover_on_a_full_host
}

test_recovery_on_a_full_ext3() {
    prepare_disk ext3
    recover_on_a_full_host
}

test_free_inodes_are_true() {
    local promised made name suffix
    mkdir host copy
    phfs mkfs "$image" --size 1040k --page-size 4k
    mount_image "$image" mnt
    in_both mkdir names
    head -c 400k /dev/zero >mnt/names/ballast
    promised=$(stat -f -c %d mnt)
    made=$(fill_with_names 48)
    note "df -i promised $promised files, $made fitted, $(stat -f -c %d mnt) are left"
    holds "$made >= $promised"
    holds "$(stat -f -c %d mnt) <= 256"
    # Longer names need space, but must never take what deleting needs.
    printf -v suffix %0200d 0
    for name in mnt/names/0*; do
        mv "$name" "$name$suffix" 2>said || break
    done
    grep -q 'No space left' said
    rm -r mnt/names
    unmount_and_check "$image"
    same "$(figure "$image" files)" 0
}

run_cases "$@"
