# shellcheck shell=bash
# Trees to transfer, and ways to compare them. Images are read back with "phfs export", which
# export.sh checks against a mount.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/../../mount/harness.sh"

# Decomposed and composed UTF-8, Latin-1, Shift JIS, and bytes that mean something to someone.
odd_names=($'cafe\xcc\x81' $'caf\xc3\xa9' $'caf\xe9' $'\x93\xfa\x96\x7b' $'new\nline' 'a=b %41\c')

# What every format can hold.
make_plain_tree() {
    mkdir -p "$1"/{empty,sub/deeper}
    echo one >"$1/one"
    : >"$1/nothing"
    head -c 300000 /dev/urandom >"$1/sub/random"
    ln -s ../one "$1/sub/symlink"
    chmod 750 "$1/sub"
    chmod 400 "$1/one"
    find "$1" -exec touch -h -d @1500000000 {} +
}

make_rich_tree() {
    local name long
    make_plain_tree "$1"
    long=$(printf 'long%.0s' {1..50})
    mkdir "$1/$long" "$1/shared"
    for name in "${odd_names[@]}"; do
        echo "$name" >"$1/$name"
        ln "$1/$name" "$1/$long/$name"
        ln -s "$long/$name" "$1/sub/$name"
    done
    echo island | dd of="$1/sparse" bs=1M seek=5 status=none
    truncate -s 20M "$1/sparse" "$1/hole"
    printf end | dd of="$1/$long/sparse"$'\xe9' bs=1M seek=3 status=none
    mkfifo "$1/fifo"
    echo before >"$1/shared/before"
    mkdir "$1/shared/below"
    if ((EUID == 0)); then
        mknod "$1/device" b 259 70000
        chown -h 3000000000:34 "$1/sub/symlink" "$1/sparse"
        chgrp 77 "$1/shared"
        setfattr -h -n trusted.note -v link "$1/sub/symlink"
    fi
    setfattr -n 'user.a=b %41' -v 0x000aff "$1/sparse" "$1" || skip "the host has no xattrs"
    setfattr -n user.empty "$1/nothing"
    setfacl -m u:4242:rw,g:daemon:r,g::- "$1/sub/random" "$1/fifo"
    setfacl -d -m g:4242:rx "$1/shared"
    chmod 2750 "$1/shared"
    chmod 4755 "$1/sparse"
    touch -d @-1.000000001 "$1/empty"
    touch -d @9000000000.5 "$1/nothing"
}

# Also contents and device numbers. Times that are not in the past are those of the extraction.
describe_all() (
    describe_tree "$1" | sed -E "s/ ${2:-NONE}[0-9.]{12,}( |$)/ now\1/"
    cd "$1"
    find . -type f -print0 | sort -z | xargs -0r cksum
    find . -type b -printf '%p ' -exec stat -c %t:%T {} \;
)

# same_tree EXPECTED GOT [FIRST DIGITS OF TIMES TO IGNORE]
same_tree() {
    describe_all "$1" "${3:-}" >"$scratch/expected"
    describe_all "$2" "${3:-}" | diff -a "$scratch/expected" -
}

untar() {
    mkdir -p "$2"
    tar -xpf "$1" -C "$2" --numeric-owner --delay-directory-restore --warning=no-timestamp "${@:3}"
}

untar_all() {
    untar "$@" --xattrs --xattrs-include='*' --acls
}

# loads_as SOURCE EXPECTED [FIRST DIGITS OF TIMES TO IGNORE]: by import and by mkfs.
loads_as() {
    local image
    phfs mkfs imported --force
    phfs import imported "$1"
    if [[ -d $1 ]]; then
        phfs mkfs loaded --force --from "$1"
    else
        phfs mkfs loaded --force --from - < <(cat "$1")
    fi
    for image in imported loaded; do
        phfs fsck -n "$image"
        rm -rf got
        phfs export "$image" got
        same_tree "$2" got "${3:-}"
    done
}

# For archives that leave some directories' times to the clock.
loads_like_tar() {
    rm -rf expected
    untar "$1" expected
    loads_as "$1" expected "$(date +%s | cut -c1-4)"
}

# add ARCHIVE PATH-IN-ARCHIVE FILE: appends one entry, under any path.
add() {
    tar -rPf "$1" --no-recursion --mtime=@1400000000 --transform="s|.*|$2|S" "$3"
}

# fails COMMAND...: it exits with 1, and leaves its complaints in "said".
fails() {
    local status=0
    "$@" 2>said || status=$?
    same "$status" 1
}

# spoil FILE OFFSET: changes four bytes.
spoil() {
    printf '\xde\xad\xbe\xef' | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

offset_of() {
    grep -abo -- "$2" "$1" | sed -n '1s/:.*//p'
}
