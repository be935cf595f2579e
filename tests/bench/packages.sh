# shellcheck shell=bash
# The Debian packages of the benchmark's peers and tools.
# shellcheck disable=SC2034 # the scripts that source this file use it
bench_packages=(python3 time strace fio mount util-linux e2fsprogs xfsprogs btrfs-progs erofs-utils
    fuse2fs ntfs-3g liblmdb-dev librocksdb-dev libsqlite3-dev python3-dev python3-lmdb squashfs-tools zip
    squashfuse rsync)
