#!/bin/bash
# Compaction offline and on a live mount, and the space that a mount gives back by itself.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"

# make_tree DIR COUNT: files of 200 bytes, and every twentieth of up to 200 KB.
make_tree() {
    local seed=${PHFS_SEED:-1}
    note "PHFS_SEED=$seed"
    mkdir "$1"
    awk -v seed="$seed" -v count="$2" -v top="$1" 'BEGIN {
        srand(seed)
        for (i = 0; i < count; i++) {
            name = sprintf("%s/%020d", top, i)
            for (lines = i % 20 ? 1 : 1 + int(rand() ^ 3 * 1000); lines > 0; lines--)
                printf "%199.9f\n", rand() > name
            close(name)
            if (rand() < 0.9)
                printf "%020d\n", i > "doomed"
        }
    }'
}

# Leaves "image" mounted with nine files in ten deleted, and "fresh" made of the others.
thin_out() {
    make_tree tree 8000
    phfs mkfs image --from tree
    mount_image image mnt
    (cd mnt && xargs rm <../doomed)
    (cd tree && xargs rm <../doomed)
    phfs mkfs fresh --from tree
}

is_near_fresh() {
    note "$(stat -c %s image) bytes, and fresh $(stat -c %s fresh)"
    holds "$(stat -c %s image) * 100 <= $(stat -c %s fresh) * 110"
}

test_offline() {
    thin_out
    phfs umount mnt
    local before foretold
    before=$(stat -c %s image) foretold=$(figure image reclaimable_bytes)
    phfs compact image | grep -q '^image: .*, was '
    is_near_fresh
    holds "($before - $(stat -c %s image) - $foretold) ** 2 < ($before / 10) ** 2"
    mount_image image mnt
    diff -r tree mnt
    unmount_and_check
}

test_live_beside_readers_and_writers() {
    thin_out
    mkdir tree/new mnt/new
    for i in {1..300}; do echo "$i" | tee "tree/new/$i" >"mnt/new/$i"; done &
    local writer=$!
    cat mnt/0* | cmp - <(cat tree/0*) &
    local reader=$!
    phfs compact mnt
    wait "$writer"
    wait "$reader"
    phfs compact image
    diff -r tree mnt
    unmount_and_check
    is_near_fresh
}

test_the_temporary_directory_may_be_the_mount() {
    thin_out
    phfs umount mnt
    TMPDIR=$PWD/mnt mount_image image mnt
    timeout 60 "$PHFS" compact mnt
    diff -r tree mnt
    unmount_and_check
    is_near_fresh
}

test_a_read_only_mount_is_refused() {
    mount_new -o ro
    refused 1 'read-only' phfs compact mnt
    refused 1 'not on phfs' phfs compact .
}

test_only_the_owner_may_compact() {
    need_root
    mount_new -o allow_other
    cp "$PHFS" mnt/phfs
    cd mnt
    refused 1 'only root' setpriv --reuid 12345 --regid 12345 --clear-groups ./phfs compact .
}

takes_less_than() {
    (($(stat -c '%b * %B' image) < $1))
}

# The last file keeps the image long, so the space can only come back as a hole.
test_an_idle_mount_punches_out_free_space() {
    mount_new
    dd if=/dev/urandom of=mnt/first bs=1M count=40 status=none
    head -c 3M /dev/urandom >last
    cp last mnt/last
    rm mnt/first
    eventually takes_less_than $((12 << 20))
    holds "$(stat -c %s image) > 40 << 20"
    head -c 40M /dev/urandom | tee again >mnt/again
    remount
    cmp last mnt/last
    cmp again mnt/again
}

test_info_draws_the_state() {
    make_tree tree 3000
    phfs mkfs image --from tree
    phfs info image >said
    grep -Eq '^ +80- 90% +[0-9]+ #+$' said
    grep -Eq '^  [PpDd.]{64}$' said
    grep -Eq '^compact frees +about ' said
    same "$(figure image 'pages_by_fill | add')" "$(figure image pages)"
}

run_cases "$@"
