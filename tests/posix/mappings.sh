#!/bin/bash
# Stores to a shared mapping that the kernel has not yet written back.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/../mount/harness.sh"
MAPPER=$(realpath "${MAPPER:?set MAPPER to the program of that name}")

# store OFFSET...: stores to mnt/file and to "expected". The mapping stays until unmap.
store() {
    local offset said
    for offset; do
        printf hello | dd of=expected bs=5 seek="$offset" oflag=seek_bytes conv=notrunc status=none
    done
    rm -f orders answers
    mkfifo orders answers
    "$MAPPER" mnt/file "$@" <orders >answers &
    mapper=$!
    exec 8>orders
    read -r said <answers
    same "$said" stored
}

unmap() {
    exec 8>&-
    wait "$mapper"
}

# make_file DATA SIZE: so many bytes of data, and then a hole.
make_file() {
    rm -f mnt/file
    head -c "$1" /dev/urandom >expected
    dd if=expected of=mnt/file bs=1M status=none
    truncate -s "$2" expected mnt/file
}

by_tar() {
    tar -cS -C mnt file | tar -xO >copy
}

by_import() {
    rm -f imported
    phfs mkfs imported --from mnt
    phfs cat imported file >copy
}

test_copies_have_the_stores() {
    local copier data
    mount_new
    for copier in 'cp mnt/file copy' 'cp --sparse=always mnt/file copy' by_tar by_import; do
        for data in 0 3 8192; do
            make_file $data 1M
            stat mnt/file >/dev/null
            store 3 8190 500000 1048571
            $copier
            cmp expected copy
            unmap
        done
    done
    unmount_and_check
}

# A stat() looks into only the first holes, so here the seeks must find the store.
test_a_store_behind_many_holes() {
    local i
    mount_new
    make_file 0 41M
    for i in {1..40}; do
        printf data | dd of=expected bs=1M seek="$i" conv=notrunc status=none
        printf data | dd of=mnt/file bs=1M seek="$i" conv=notrunc status=none
    done
    store $(((30 << 20) + 4)) $(((35 << 20) + 500000))
    cp mnt/file copy
    cmp expected copy
    unmap
}

test_holes_stay_visible() {
    mount_new
    make_file 0 16M
    same "$(stat -c %b mnt/file)" 0
    cmp expected mnt/file
    same "$(stat -c %b mnt/file)" 0
    store 5000000
    cp mnt/file copy
    cmp expected copy
    holds "$(stat -c %b copy) <= 256 && $(stat -c %b mnt/file) <= 256"
    unmap
}

test_a_sparse_file_obeys_a_new_acl() {
    local other=(setpriv --reuid=4001 --regid=4001 --clear-groups)
    need_root
    mount_new -o allow_other
    make_file 0 1M
    "${other[@]}" cmp expected mnt/file
    setfacl -m o::- mnt/file
    refused 1 denied "${other[@]}" cat mnt/file
}

test_a_stat_counts_the_stores() {
    local acl
    mount_new
    for acl in false true; do
        make_file 0 1M
        ! $acl || setfacl -m u:7:r mnt/file
        store 500000
        holds "$(stat -c %b mnt/file) > 0"
        unmap
    done
}

test_a_time_set_after_a_store_stays() {
    local shape
    mount_new
    for shape in '0 1M' '100 100' '8192 8192'; do
        make_file "${shape% *}" "${shape#* }"
        store 7
        # Without -c it would open and close the file, and closing writes back.
        touch -c -d @1000 mnt/file
        unmap
        remount
        same "$(stat -c %Y mnt/file)" 1000
        cmp expected mnt/file
    done
}

test_times_stay_when_more_are_set_than_there_are_threads() {
    mount_new
    python3 -c 'import mmap, os, threading
def work(name):
    with open(name, "w+b") as file:
        file.truncate(1 << 18)
        with mmap.mmap(file.fileno(), 0) as mapping:
            mapping[:] = b"x" * (1 << 18)
            barrier.wait()
            os.utime(file.fileno(), (1000, 1000))
barrier = threading.Barrier(100)
for number in range(100):
    threading.Thread(target=work, args=(f"mnt/{number}",)).start()'
    remount
    same "$(stat -c %Y mnt/* | uniq -c | xargs)" '100 1000'
}

# Leaves a store in the kernel that the image has no room for.
store_on_a_full_image() {
    make_file 0 1M
    dd if=/dev/zero of=mnt/ballast bs=4k 2>/dev/null || :
    holds "$(stat -f -c '%a * %S' mnt) < 300000"
    store {0..1040000..4096}
}

test_a_full_image_leaves_the_stores_until_there_is_room() {
    need_fuse
    phfs mkfs image --size 64M
    mount_image image mnt
    store_on_a_full_image
    holds "$(stat -c %b mnt/file) > 0"
    touch -c -d @1000 mnt/file
    truncate -s 0 mnt/ballast
    unmap
    remount
    cmp expected mnt/file
}

test_a_signal_on_a_full_image_tells_of_the_loss() {
    local daemon
    need_fuse
    phfs mkfs image --size 8M
    "$PHFS" mount -f image mnt 2>log &
    daemon=$!
    echo "$daemon" >>"$scratch/daemons"
    eventually mountpoint -q mnt
    store_on_a_full_image
    kill "$daemon"
    if wait "$daemon"; then fail "the daemon exited with 0"; fi
    grep 'stores to shared mappings may be lost: No space' log
    unmap
    phfs fsck -n image
}

# GNU tar would pad shorter runs, and other readers would take that for data.
test_runs_of_data_are_whole_blocks() {
    local offset
    mount_new
    for offset in 0 300 100000 102400 3000000; do
        printf piece | dd of=mnt/file bs=5 seek=$offset oflag=seek_bytes conv=notrunc status=none
    done
    tar -cSf archive -C mnt file
    holds "$(stat -c %s archive) <= 20480"
    python3 -m tarfile -e archive got
    cmp got/file mnt/file
}

test_a_store_after_a_time_moves_it() {
    mount_new
    make_file 8192 8192
    touch -d @1000 mnt/file
    store 7
    unmap
    holds "$(stat -c %Y mnt/file) > 1000"
}

# Mounts the closed image again, and compares.
has_the_stores() {
    eventually is_gone "$1"
    same "$(figure image clean)" true
    mount_image image mnt
    cmp expected mnt/file
    unmount_and_check
}

test_signals_save_the_stores() {
    local signal place daemon
    need_fuse
    phfs mkfs image
    for signal in TERM INT HUP; do
        for place in attached detached; do
            env --default-signal phfs mount image mnt
            daemon=$(figure mnt pid | tee -a "$scratch/daemons")
            make_file 8192 1M
            store 7 500000
            [[ $place == attached ]] || fusermount3 -uz mnt
            kill -$signal "$daemon"
            eventually is_gone "$daemon"
            unmap
            has_the_stores "$daemon"
        done
    done
}

test_unmounting_waits_for_the_mapping() {
    local daemon
    mount_new
    daemon=$(figure mnt pid)
    make_file 0 1M
    store 7
    refused 1 busy phfs umount mnt
    ((EUID != 0)) || refused 1 'open for writing' phfs mount -o remount,ro image mnt
    fusermount3 -uz mnt
    unmap
    has_the_stores "$daemon"
}

run_cases "$@"
