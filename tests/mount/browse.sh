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

test_ls_h_rounds_as_ls_does() {
    local size flags
    mkdir tree
    for size in 0 1023 1024 1025 10137 10138 10240 10241 1047552 1047553 1048576 1048577 1536M 11G; do
        truncate --size "$size" "tree/$size"
    done
    phfs mkfs image --from tree
    for flags in -lh -hl '-h -l' '--long --human-readable'; do
        # shellcheck disable=SC2086,SC2012
        diff <(phfs ls $flags image | awk '{ print $5, $NF }' | sort) \
            <(LC_ALL=C ls -lh tree | awk 'NR > 1 { print $5, $NF }' | sort)
    done
    for flags in -h '-h image' '-Rh image' '-h --wrong' '-l --h' '-lh --help image'; do
        # shellcheck disable=SC2086
        same "$(phfs ls $flags)" "$(phfs ls --help)"
    done
}

# Puts its heading before each line of a recursive listing, and sorts them.
with_headings() {
    awk 'NR == 1 || blank { heading = $0 } { blank = $0 == "" } !blank { print heading, $0 }' | sort
}

# shellcheck disable=SC2012
test_ls_R_shows_what_ls_shows() {
    make_image
    mkdir -p tree/{a,b}/{c,d}/e
    phfs mkfs image --force --from tree
    diff <(phfs ls -R image | with_headings) <(cd tree && ls -R | with_headings)
    diff <(phfs ls -R image a/ | with_headings) <(cd tree && ls -R a/ | with_headings)
    same "$(phfs ls -R image a/c)" $'a/c:\ne\n\na/c/e:'
    same "$(phfs ls -R image large)" large
    phfs ls -R0 image | tr '\0\n' '\n?' | cmp - <(phfs ls -R image)
    same "$(phfs ls -lR image | wc -l)" "$(phfs ls -R image | wc -l)"
    refused 1 'standard output' sh -c 'phfs ls -R image >/dev/full'
}

test_ls_R_goes_on_past_a_damaged_directory() {
    mkdir -p tree/{wide,sound/below}
    (cd tree/wide && touch name-{10000..19999})
    phfs mkfs image --from tree --page-size 4k
    local offset status=0
    offset=$(grep -abo -m 1 "$(phfs ls image wide | sed -n 5000p)" image)
    printf x | dd of=image bs=1 seek="${offset%%:*}" conv=notrunc status=none
    phfs ls -R image >out 2>errors || status=$?
    same "$status" 1
    grep '\./wide: .*fsck' errors
    grep -x './sound/below:' out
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
