#!/bin/bash
# Killed daemons, damage, flushes and churn. full.sh covers running out of space.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"
: "${MIRROR:?set MIRROR to the program built from mirror.c}"
readonly writers=(0 1 2 3)

# kill_under_load ROUND: odd rounds aim at a checkpoint, even ones at any moment.
kill_under_load() {
    local daemon writer pid pids=()
    daemon=$(figure mnt pid)
    for writer in "${writers[@]}"; do
        : >"said.$writer"
        "$MIRROR" write "mnt/$writer" "copy/$writer" $(($1 * 10 + writer)) >>"said.$writer" &
        pids+=($!)
    done
    for writer in "${writers[@]}"; do
        eventually grep -q ready "said.$writer"
    done
    if (($1 % 2 == 1)); then
        "$MIRROR" await mnt
    else
        sleep "0.$((RANDOM % 6))$((RANDOM % 10))"
    fi
    kill -KILL "$daemon"
    for pid in "${pids[@]}"; do
        wait "$pid"
    done
    cat said.* >>all-said
    eventually is_gone "$daemon"
    refused 0 died phfs umount mnt
}

test_kills_under_load() {
    local round writer returned rounds=4
    [[ ! -v PHFS_LONG ]] || rounds=200
    RANDOM=${PHFS_SEED:-1}
    note "PHFS_SEED=${PHFS_SEED:-1}"
    # Small pages give a checkpoint more groups to be caught between.
    phfs mkfs image --page-size 4k
    mount_image image mnt
    mkdir -p "${writers[@]/#/mnt/}" "${writers[@]/#/copy/}"
    for ((round = 1; round <= rounds; round++)); do
        echo "round $round"
        kill_under_load "$round"
        same "$(phfs fsck -n --json image | jq -c '[.clean, .needs_recovery]')" '[true,true]'
        mount_image image mnt
        for writer in "${writers[@]}"; do
            "$MIRROR" settle "mnt/$writer" "copy/$writer"
        done
        diff -rq copy mnt
    done
    unmount_and_check image
    returned=$(awk '$1 == "returned" { sum += $2 } END { print sum }' all-said)
    holds "$returned > $rounds"
    note "$rounds kills, $((rounds / 2)) aimed at checkpoints; $returned returned calls, none lost"
}

test_read_only_mounts_recover_in_memory() {
    local top daemon
    mkdir tree other
    seq 100000 >tree/cut
    echo old | tee tree/removed tree/replaced
    phfs mkfs image --from tree
    mount_image image mnt
    for top in tree mnt; do
        seq 200000 >"$top/new"
        mv "$top/new" "$top/replaced"
        truncate -s 5000 "$top/cut"
        rm "$top/removed"
    done
    # An open file with no name is what a writable mount would remove first.
    exec 5>mnt/orphan
    seq 100000 >&5
    rm mnt/orphan
    daemon=$(figure mnt pid)
    kill -KILL "$daemon"
    exec 5>&-
    eventually is_gone "$daemon"
    refused 0 died phfs umount mnt
    same "$(figure image clean)" false
    cp image before
    mount_image image mnt -o ro
    mount_image image other -o ro
    diff -r tree mnt
    diff -r tree other
    phfs umount other
    refused 1 "process $(figure mnt pid)" phfs mount image other
    refused 1 "process $(figure mnt pid)" phfs mkfs image --force
    phfs umount mnt
    cmp before image
}

# flip_in TEXT: flips a bit in each copy of the text, stale ones too, and lists them in "flipped".
flip_in() {
    local offset
    grep -aboF "$1" image | cut -d: -f1 >flipped
    while read -r offset; do
        printf %b "\\x$(printf %x $(($(printf %d "'$1") ^ 1)))" |
            dd of=image bs=1 seek="$offset" conv=notrunc status=none
    done <flipped
}

mount_with_log() {
    need_fuse
    phfs mount -f image mnt 2>log &
    echo $! >>"$scratch/daemons"
    eventually is_mounted mnt
}

# logged WHAT SPAN: the log names one place, and a flipped bit lies within SPAN bytes of it.
logged() {
    local place
    place=$(sed -n "s/.*the $1 at offset \([0-9]*\) is damaged.*/\1/p" log | sort -u)
    [[ $place =~ ^[0-9]+$ ]] || fail "the log says: $(<log)"
    same "$(awk -v from="$place" -v span="$2" '$1 >= from && $1 < from + span' flipped | wc -l)" 1
}

test_a_flipped_bit_in_data() {
    mkdir tree
    seq -f 'line %g of the victim' 50000 >tree/victim
    seq 50000 >tree/neighbour
    phfs mkfs image --from tree
    flip_in 'line 25000 of'
    mount_with_log
    refused 1 'input/output error' cp mnt/victim copy
    cmp -n "$(stat -c %s copy)" copy tree/victim
    cmp <(tail -c 4096 mnt/victim) <(tail -c 4096 tree/victim)
    cmp tree/neighbour mnt/neighbour
    logged data 4200
    rm mnt/victim
    unmount_and_check image
}

test_a_flipped_bit_in_a_page() {
    local lost
    mkdir tree
    seq -f 'contents of file %04g' 0 2999 | split -l 1 -d -a 4 - tree/
    phfs mkfs image --from tree --page-size 4k
    flip_in 'contents of file 1500'
    mount_with_log
    refused 1 'input/output error' cat mnt/1500
    (cd tree && printf '%s\n' *) >names
    (cd mnt && xargs grep -H '' <../names >../readable 2>../errors) || :
    (cd tree && xargs grep -H '' <../names >../expected)
    lost=$(wc -l <errors)
    same "$(grep -c 'Input/output error' errors)" "$lost"
    same "$(comm -13 expected readable)" ""
    same "$(($(wc -l <readable) + lost))" 3000
    holds "$lost <= 4096 / 22"
    logged page 4096
    note "one damaged page of 4 KiB hid $lost of 3000 files"
    phfs umount mnt
}

flushed_since() {
    (($(figure mnt device_flushes) > $1))
}

test_changes_are_flushed_unasked() {
    local before start
    mount_new
    before=$(figure mnt device_flushes)
    start=${EPOCHREALTIME/./}
    # A trickle of changes keeps away the checkpoint of an idle mount, which would flush too.
    until flushed_since "$before"; do
        echo line >>mnt/file
        sleep 0.05
    done
    note "flushed after $(((${EPOCHREALTIME/./} - start) / 1000)) ms"
    same "$(figure mnt checkpoints)" 0
}

# Ten rounds, so that the periodic flush cannot pass for them.
test_fsync_flushes() {
    local before arguments round
    mount_new
    for round in {1..10}; do
        for arguments in mnt/file '--data mnt/file' mnt; do
            before=$(figure mnt device_flushes)
            echo "$round" >>mnt/file
            # shellcheck disable=SC2086
            sync $arguments
            flushed_since "$before"
        done
    done
}

memory_kib() {
    awk '$1 == "RssAnon:" { print $2 }' "/proc/$(figure mnt pid)/status"
}

# Freed space waits for a checkpoint, so both figures go up and down: their peaks must be level.
test_churn_stays_level() {
    local round size memory sizes=(0 0) memories=(0 0) rounds=12 half
    [[ ! -v PHFS_LONG ]] || rounds=100
    mkdir tree
    head -c 1M /dev/urandom | split -b 2000 - tree/small
    head -c 4M /dev/urandom | split -b 40000 - tree/medium
    head -c 40M /dev/urandom | split -b 8M - tree/large
    mount_new
    cp -r tree mnt/0
    for ((round = 1; round <= rounds; round++)); do
        cp -r tree "mnt/$round"
        rm -r "mnt/$((round - 1))"
        half=$((round > rounds / 2))
        size=$(($(stat -c %s image) >> 10))
        memory=$(memory_kib)
        sizes[half]=$((size > sizes[half] ? size : sizes[half]))
        memories[half]=$((memory > memories[half] ? memory : memories[half]))
    done
    note "$rounds times 45 MiB; peaks of each half in KiB: image ${sizes[*]}, memory ${memories[*]}"
    holds "${sizes[1]} <= ${sizes[0]} * 3 / 2"
    # A sanitizer holds freed memory back.
    grep -qa __asan_init "$PHFS" || holds "${memories[1]} <= ${memories[0]} * 5 / 4 + 8192"
    diff -r tree "mnt/$rounds"
    rm -r "mnt/$rounds"
    unmount_and_check image
    note "emptied, the image takes $(du -k image | cut -f1) KiB"
}

run_cases "$@"
