#!/bin/bash
# O_TMPFILE and statx: the two requests that libfuse's versions treat differently.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/../mount/harness.sh"
calls=$(realpath "$(dirname "$0")/nameless.py")

need_tmpfile() {
    sort --check=quiet --version-sort <<<$'6.1\n'"$(uname -r)" || skip "needs Linux 6.1"
}

test_tmpfile_is_as_on_ext4() {
    need_tmpfile
    [[ $(findmnt --noheadings --output FSTYPE --target . | tail -n 1) == ext4 ]] ||
        skip "needs \$TMPDIR on ext4"
    mount_new
    mkdir ext4
    python3 "$calls" story ext4 >expected
    python3 "$calls" story mnt | diff expected -
    remount
    diff -r ext4 mnt
    same "$(figure mnt files)" 6
}

start_holding() {
    rm -f holding
    python3 "$calls" hold mnt &
    holder=$!
    echo "$holder" >>"$scratch/daemons"
    eventually test -e holding
}

used_kib() {
    df --output=used mnt | tail -n 1
}

is_freed() {
    (($(used_kib) < 2048))
}

test_space_returns_after_a_close_and_after_a_crash() {
    local pid
    need_tmpfile
    mount_new
    start_holding
    holds "$(used_kib) >= 4096"
    kill "$holder"
    eventually is_freed
    start_holding
    pid=$(figure mnt pid)
    kill -KILL "$pid"
    eventually is_gone "$pid"
    kill "$holder"
    fusermount3 -uz mnt
    mount_image image mnt
    eventually is_freed
    same "$(ls -A mnt)$(figure mnt files)" 0
    unmount_and_check
}

test_a_file_is_named_after_its_dictionary_has_gone() {
    local kind
    need_tmpfile
    for kind in old new; do
        mkdir "$kind"
        python3 - "$kind" <<'END'
import random, sys
chance = random.Random(sys.argv[1])
lines = [chance.randbytes(20).hex() for _ in range(40)]
for i in range(300):
    with open(f"{sys.argv[1]}/{i}", "w") as file:
        file.write("".join(chance.sample(lines, 30) * 3))
END
    done
    phfs mkfs image --from old --compress zstd:1
    mount_image image mnt
    python3 "$calls" outlive_a_dictionary mnt
    unmount_and_check
    same "$(figure image dictionaries)" 1
    phfs cat image late | cmp old/0
}

test_statx_answers() {
    mount_new
    echo text >mnt/file
    same "$(timeout 20 python3 "$calls" statx mnt | xargs)" '0x7ff 5 0x7ff 5'
}

run_cases "$@"
