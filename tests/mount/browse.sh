#!/bin/bash
# phfs ls, stat and cat. None of this needs FUSE.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"
export TZ=UTC

make_image() {
    mkdir -p tree/d/empty
    echo hello >tree/d/small
    seq 500000 >tree/large
    ln tree/large tree/d/twin
    ln -s /d/small tree/absolute
    ln -s ../../.. tree/d/out
    ln -s loop tree/loop
    ln -s "$PWD/tree/large" tree/host
    mkfifo tree/fifo
    chmod 4654 tree/d/small
    chmod 1777 tree/d/empty
    find tree -exec touch --no-dereference --date '2020-02-03 04:05:06.000000007' {} +
    phfs mkfs image --from tree
}

test_ls_shows_what_find_shows() {
    make_image
    diff <(phfs ls image | sort) <(find tree -mindepth 1 -maxdepth 1 -printf '%f\n' | sort)
    diff <(phfs ls -l image d | tr -s ' ' | sort) \
        <(find tree/d -mindepth 1 -printf '%M %n %U %G ' \( -type d -printf 4096 -o -printf %s \) \
            -printf ' %TF %TH:%TM %f' \( -type l -printf ' -> %l\n' -o -printf '\n' \) | sort)
    same "$(phfs ls image d/empty)" ""
    same "$(phfs ls image /d/small)" /d/small
    same "$(phfs ls image d/out)" "$(phfs ls image)"
    [[ $(phfs ls -l image d/out) == l*" d/out -> ../../.." ]]
}

test_stat_describes_a_file_or_a_symlink() {
    make_image
    diff <(phfs stat image d/small | grep -Ev '^(inode|atime|ctime)') - <<END
path    d/small
type    regular file
size    6
blocks  1
links   1
mode    4654 -rwSr-xr--
uid     $(id -u)
gid     $(id -g)
mtime   2020-02-03 04:05:06.000000007 +0000
END
    phfs stat image absolute | grep -x 'target  /d/small'
    phfs stat -L image absolute | grep -x 'size    6'
    same "$(phfs stat image large | tail -n +2)" "$(phfs stat image d/twin | tail -n +2)"
}

test_cat_prints_each_file_and_goes_on_past_errors() {
    local status=0
    make_image
    cp image before
    phfs cat image large absolute d/out/d/twin | cmp - <(cat tree/{large,d/small,large})
    phfs cat image d/small missing d/small >out 2>errors || status=$?
    same "$status $(wc -l <errors) $(<out)" $'1 1 hello\nhello'
    refused 1 'standard output.*No space' sh -c 'phfs cat image large large >/dev/full'
    cmp image before
}

test_errors_name_the_path_and_the_cause() {
    make_image
    refused 1 'missing: in image: No such file' phfs ls image missing
    refused 1 'large/x: .*Not a directory' phfs stat image large/x
    refused 1 'd: .*Is a directory' phfs cat image d
    refused 1 'fifo: .*not a regular file' phfs cat image fifo
    refused 1 'loop: .*Too many levels' phfs cat image loop
    refused 1 'host: .*No such file' phfs cat image host
    refused 1 'too long' phfs stat image "$(printf %0256d 0)"
    refused 1 'nothing: cannot open' phfs ls nothing
    refused 2 'PATH is missing' phfs cat image
    refused 2 'IMAGE is missing' phfs ls
    refused 2 'too many' phfs ls image d d
    phfs ls --help | grep -F 'IMAGE [PATH]'
    phfs cat --help | grep -F 'IMAGE PATH...'
}

test_cat_fails_on_damage() {
    local offset status=0
    make_image
    offset=$(grep -abo -m 1 '^499000$' image)
    printf x | dd of=image bs=1 seek="${offset%%:*}" conv=notrunc status=none
    phfs cat image large >out 2>errors || status=$?
    same "$status" 1
    grep 'large: .*fsck' errors
    cmp -n "$(stat -c %s out)" out tree/large
}

test_names_are_raw_in_a_pipe_and_escaped_on_a_terminal() {
    local name=$'a\n\e[1m\xff\\'
    mkdir tree
    ln -s "$name" "tree/$name"
    phfs mkfs image --from tree
    phfs ls -0 image | cmp - <(printf '%s\0' "$name")
    command -v script || skip "needs script(1)"
    name="a\\x0a\\x1b[1m\\xff\\\\"
    [[ $(script -qec 'phfs ls -l image' /dev/null </dev/null) == *" $name -> $name"$'\r' ]]
}

# Prints the read system calls of a command. A process inherits the counts of those it waited for.
read_calls() (
    local counts=/proc/$BASHPID/io
    "$@" >/dev/null
    exec awk '$1 == "syscr:" { print $2 }' "$counts"
)

test_a_name_costs_one_read() {
    local opening name
    [[ -r /proc/self/io && ! -v PHFS_SANITIZE ]] || skip "cannot count reads"
    mkdir tree
    for name in {1..3000}; do
        printf '%0200d' 0 >"tree/$name"
    done
    head -c 100k /dev/urandom >tree/large
    phfs mkfs image --from tree
    opening=$(read_calls phfs stat image /)
    for name in 1 1000 2000 3000; do
        holds "$(read_calls phfs stat image "$name") - $opening <= 1"
        holds "$(read_calls phfs cat image "$name") - $opening <= 1"
    done
    holds "$(read_calls phfs cat image large) - $opening <= 2"
    holds "$(read_calls phfs cat image large) - $opening >= 1"
    holds "$(read_calls phfs ls -l image) - $opening <= $(figure image groups)"
}

run_cases "$@"
