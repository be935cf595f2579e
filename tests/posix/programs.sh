#!/bin/bash
# Real programs on a mount.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/../mount/harness.sh"
top=$(realpath "${script%/*}/../..")

copy_sources() {
    mkdir "$1"
    cp -r "$top"/{contrib,docs,engine,fs,tools,tests,meson.build,meson_options.txt} "$1"
}

# 64 MiB, of which three pieces of 64 KiB are data.
make_sparse() {
    local at
    truncate -s 64M "$1"
    for at in 0 100 700; do
        dd if=/dev/urandom of="$1" bs=64k count=1 seek=$at conv=notrunc status=none
    done
}

make_varied_tree() {
    copy_sources tree
    make_sparse tree/sparse
    ln tree/meson.build tree/fs/link
    ln -s nowhere tree/symlink
    mkfifo tree/fifo
    setfattr -n user.note -v text tree/meson.build
    setfacl -m u:4242:rx,d:g:4243:rwx tree/fs
    chmod 2750 tree/tools
    touch -d @-1000.5 tree/sparse
    ((EUID != 0)) || { chown -R 4001:4002 tree/engine && mknod tree/device c 4000 1; }
}

same_as_tree() {
    diff <(describe_tree tree) <(describe_tree "$1")
    diff -r --no-dereference -x fifo -x device tree "$1"
}

test_git() {
    local round
    export GIT_CONFIG_GLOBAL=$PWD/gitconfig GIT_CONFIG_NOSYSTEM=1
    unset "${!GIT_DIR@}" "${!GIT_INDEX@}" "${!GIT_WORK@}"
    git config --global user.name test
    git config --global user.email test@example.invalid
    copy_sources origin
    git init -q origin
    git -C origin add .
    git -C origin commit -qm first
    mount_new
    git clone -q --no-local origin mnt/clone
    for round in 1 2 3; do
        sed -i "1i $round" mnt/clone/fs/*/*.c
        git -C mnt/clone commit -qam "round $round"
    done
    git -C mnt/clone gc -q --prune=now
    remount
    git -C mnt/clone fsck --full --strict
    same "$(git -C mnt/clone status --porcelain)" ""
    git -C mnt/clone checkout -q HEAD~3
    diff -r -x .git origin mnt/clone
    unmount_and_check
}

test_rsync() {
    make_varied_tree
    mount_new
    rsync -aHAX tree/ mnt/copy
    same "$(rsync -aHAX --itemize-changes tree/ mnt/copy)" ""
    remount
    same "$(rsync -aHAX --itemize-changes --checksum --delete tree/ mnt/copy)" ""
    unmount_and_check
}

test_tar() {
    local tar=(tar --format=posix --sparse --acls --xattrs --numeric-owner --warning=no-timestamp)
    make_varied_tree
    mount_new
    "${tar[@]}" -c tree | "${tar[@]}" -xp -C mnt
    remount
    same_as_tree mnt/tree
    "${tar[@]}" -cf archive -C mnt tree
    holds "$(stat -c %s archive) < 16 << 20"
    mkdir back
    "${tar[@]}" -xpf archive -C back
    same_as_tree back/tree
}

test_du_and_cp_see_holes() {
    local file
    mount_new
    make_sparse mnt/sparse
    echo small >mnt/small
    remount
    cp mnt/sparse mnt/copy
    cp mnt/sparse copy
    for file in mnt/sparse mnt/copy copy; do
        cmp mnt/sparse $file
        holds "$(du -k $file | cut -f 1) >= 192 && $(du -k $file | cut -f 1) <= 256"
    done
    # tar takes a file without blocks for one large hole.
    same "$(tar -cS -C mnt small | tar -xO)" small
}

transactions() {
    echo ".timeout 90000"
    seq "$2" | sed "s/.*/begin immediate; insert into rows values ($1, &, randomblob(3000));\
        update total set n = n + 1; commit;/"
}

test_sqlite_from_two_processes() {
    local other count=200
    [[ ! -v PHFS_LONG ]] || count=20000
    mount_new
    same "$(sqlite3 mnt/db 'pragma journal_mode = wal; create table rows (writer, number, bytes);
        create table total (n); insert into total values (0)')" wal
    transactions 1 $count | sqlite3 -bail mnt/db &
    other=$!
    transactions 2 $count | sqlite3 -bail mnt/db
    wait $other
    remount
    same "$(sqlite3 mnt/db 'pragma integrity_check; select n from total;
        select count(*) from rows group by writer' | xargs)" "ok $((2 * count)) $count $count"
    unmount_and_check
}

test_removing_a_large_tree() {
    local directory directories=20
    [[ ! -v PHFS_LONG ]] || directories=1000
    for directory in $(seq $directories); do
        mkdir -p "tree/$directory/below"
        seq 500 | split -l 1 -a 3 - "tree/$directory/below/"
    done
    phfs mkfs image --from tree
    mount_image image mnt
    same "$(figure mnt files)" $((directories * 500))
    rm -rf mnt/*
    unmount_and_check
    same "$(figure image files) $(figure image directories)" "0 1"
}

test_building_phfs() {
    [[ -v PHFS_LONG ]] || skip "a second build takes long; use contrib/test --long"
    mount_new
    copy_sources mnt/source
    meson setup -Dtests=disabled --buildtype=plain mnt/build mnt/source
    ninja -C mnt/build
    remount
    ninja -C mnt/build | grep 'no work to do'
    mnt/build/tools/phfs mkfs built --from mnt/source
    phfs fsck -n built
    unmount_and_check
}

run_cases "$@"
