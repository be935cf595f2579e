# shellcheck shell=bash
# Runs each test_* function of a script as one case, and prints TAP. A script sources this file,
# defines its cases and ends with: run_cases "$@". Arguments select cases by name.
#
# A case runs in a process of its own, with a time limit, in a fresh directory that has an empty
# "mnt". Any command that fails fails the case. The parent cleans up, so a case may end anywhere.

set -Eeuo pipefail
shopt -s inherit_errexit
export LC_ALL=C
PHFS=$(realpath "${PHFS:?set PHFS to the program under test}")
PATH=${PHFS%/*}:$PATH:/usr/sbin:/sbin
script=$(realpath "$0")
readonly skip_status=77

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

skip() {
    echo "$*" >"$scratch/skipped"
    exit "$skip_status"
}

# Prints a measurement, also when the case passes.
note() {
    echo "$*" >>"$scratch/notes"
}

need_fuse() {
    { : <>/dev/fuse; } 2>/dev/null && return
    [[ -z ${CI:-} ]] || fail "/dev/fuse is not usable, and CI must test real mounts"
    skip "/dev/fuse is not usable"
}

need_root() {
    ((EUID == 0)) || skip "needs root"
}

can_loop() {
    ((EUID == 0)) && losetup --find &>/dev/null
}

# attach_loop FILE: prints the device.
attach_loop() {
    losetup --find --show --direct-io=on "$1" 2>/dev/null || losetup --find --show "$1"
}

same() {
    [[ $1 == "$2" ]] || fail "line ${BASH_LINENO[0]}: got '$1', expected '$2'"
}

# holds EXPRESSION: asserts bash arithmetic.
holds() {
    (($1)) || fail "line ${BASH_LINENO[0]}: $1 does not hold"
}

# refused STATUS PATTERN COMMAND...: it exits so, and says one line, on standard error, that matches.
refused() {
    local expected=$1 pattern=$2 status=0 said
    shift 2
    "$@" >"$scratch/stdout" 2>"$scratch/stderr" || status=$?
    # In a build for coverage, another user's process says that it cannot save its counts.
    sed -i '/^profiling:/d' "$scratch/stderr"
    said=$(<"$scratch/stderr")
    ((status == expected)) || fail "$*: exit status $status, expected $expected: $said"
    [[ ! -s $scratch/stdout ]] || fail "$*: printed $(<"$scratch/stdout")"
    (($(wc -l <"$scratch/stderr") == 1)) || fail "$*: not one line: $said"
    grep -Eiq -- "$pattern" <<<"$said" || fail "$*: '$said' does not match '$pattern'"
}

# figure IMAGE|DIR NAME
figure() {
    phfs info --json "$1" | jq --raw-output ".$2"
}

is_mounted() {
    findmnt --mountpoint "$PWD/$1" >/dev/null
}

# mount_image IMAGE DIR [OPTION...]
mount_image() {
    need_fuse
    phfs mount "$@"
    figure "$2" pid >>"$scratch/daemons"
}

# Makes "image" and mounts it on "mnt", with these options.
mount_new() {
    phfs mkfs image
    mount_image image mnt "$@"
}

unmount_and_check() {
    phfs umount mnt
    phfs fsck -n "${1:-image}"
}

remount() {
    unmount_and_check image
    mount_image image mnt "$@"
}

# eventually COMMAND...: the case's time limit bounds the wait.
eventually() {
    until "$@"; do
        sleep 0.02
    done
}

is_gone() {
    [[ ! -e /proc/$1/fd/0 ]]
}

# Prints all that a copy of a tree must preserve, contents aside.
describe_tree() (
    cd "$1"
    find . \( -type d -printf '%p %y %m %U %G %T@\n' \) -o -printf '%p %y %m %U %G %T@ %s %n %l\n' |
        sort
    find . -print0 | sort -z | xargs -0 getfattr --no-dereference --dump --match=- --encoding=hex
)

# A process id is trusted only while its environment shows that this case started it.
stop_daemons() {
    local pid
    [[ -f $scratch/daemons ]] || return 0
    while read -r pid; do
        if grep -qzxF "PHFS_SCRATCH=$scratch" "/proc/$pid/environ" 2>/dev/null; then
            kill -KILL "$pid" 2>/dev/null || :
        fi
    done <"$scratch/daemons"
}

clean_up() {
    local path device
    [[ -n ${scratch:-} ]] || return 0
    [[ -z ${case_pid:-} ]] || kill -TERM "$case_pid" 2>/dev/null || :
    stop_daemons
    awk -v top="$scratch/" 'index($2, top) == 1 { print $2 }' /proc/self/mounts | tac |
        while read -r path; do
            printf -v path %b "${path//\\/\\0}"
            umount --force --lazy "$path" 2>/dev/null || fusermount3 -uz "$path" || :
        done
    losetup --list --noheadings --output NAME,BACK-FILE 2>/dev/null | while read -r device path; do
        [[ $path != "$scratch"/* ]] || losetup --detach "$device"
    done || :
    rm -rf --one-file-system "$scratch" 2>/dev/null ||
        { chmod -R u+rwx "$scratch" && rm -rf --one-file-system "$scratch"; }
    scratch=
}

# run_case NUMBER NAME. A daemon has no standard error, so sanitizers report to files.
run_case() {
    local status=0 limit=100 reports
    [[ ! -v PHFS_LONG ]] || limit=7200
    scratch=$(realpath "$(mktemp -d -t phfs-test.XXXXXX)")
    mkdir -p "$scratch/work/mnt"
    PHFS_SCRATCH=$scratch ASAN_OPTIONS=${ASAN_OPTIONS:-}:log_path=$scratch/sanitizer \
        UBSAN_OPTIONS=${UBSAN_OPTIONS:-}:log_path=$scratch/sanitizer \
        timeout --verbose --kill-after=5 "$limit" "$script" --case "$2" &>"$scratch/log" &
    case_pid=$!
    wait "$case_pid" || status=$?
    case_pid=
    reports=("$scratch"/sanitizer.*)
    if [[ -e ${reports[0]} ]]; then
        cat "${reports[@]}" >>"$scratch/log"
        status=1
    fi
    if ((status == 0)); then
        echo "ok $1 - $2"
    elif ((status == skip_status)); then
        echo "ok $1 - $2 # SKIP $(<"$scratch/skipped")"
    else
        echo "not ok $1 - $2"
        tail -n 60 "$scratch/log" | sed "s/^/# $2: /" >&2
        failures=$((failures + 1))
    fi
    [[ ! -f $scratch/notes ]] || sed 's/^/# /' "$scratch/notes"
    clean_up
}

run_cases() {
    local name number=0 failures=0 names=("$@")
    if [[ ${1:-} == --case ]]; then
        scratch=$PHFS_SCRATCH
        trap 'echo "FAILED: line $LINENO: $BASH_COMMAND" >&2' ERR
        cd "$scratch/work"
        umask 022
        "test_$2"
        return
    fi
    (($# > 0)) || mapfile -t names < <(compgen -A function test_ | sed 's/^test_//')
    trap clean_up EXIT
    trap 'exit 1' INT TERM HUP
    echo "1..${#names[@]}"
    for name in "${names[@]}"; do
        number=$((number + 1))
        run_case "$number" "$name"
    done
    ((failures == 0))
}
