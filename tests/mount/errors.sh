#!/bin/bash
# Each mistake gets one clear line and a non-zero exit, and changes nothing.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"

# unusable PATTERN: every verb that reads "image" refuses it so.
unusable() {
    local before
    before=$(cksum image 2>&1 || :)
    refused 1 "^phfs: image: .*($1)" phfs info image
    refused 8 "^phfs: image: .*($1)" phfs fsck -n image
    refused 8 "^phfs: image: .*($1)" phfs fsck -n --json image
    need_fuse
    refused 1 "^phfs: image: .*($1)" phfs mount image mnt
    refused 1 "^phfs: image: .*($1)" phfs mount -f image mnt -o ro
    same "$(cksum image 2>&1 || :)" "$before"
    if is_mounted mnt; then
        fail "it was mounted"
    fi
}

test_missing_image() {
    unusable 'no such|not exist'
}

test_empty_image() {
    touch image
    unusable empty
}

test_foreign_image() {
    head -c 4M /dev/urandom >image
    unusable 'not a phfs'
}

test_truncated_image() {
    phfs mkfs image --from /usr/include/linux
    truncate -s $(($(stat -c %s image) / 2)) image
    cp image before
    refused 1 '^phfs: image: .*truncated' phfs info image
    need_fuse
    refused 1 '^phfs: image: .*truncated' phfs mount image mnt
    refused 1 '^phfs: image: .*truncated' phfs mount -f image mnt -o ro
    cmp before image
}

test_newer_image() {
    phfs mkfs image
    "${NEWER:?set NEWER to the program that raises the version}" image
    unusable 'version.*upgrade'
}

test_damage_is_found() {
    local status=0 offset
    mkdir tree
    seq -f 'line %g of the victim' 5000 >tree/victim
    phfs mkfs image --from tree
    offset=$(grep -abo 'line 2500 of' image | cut -d: -f1)
    printf X | dd of=image bs=1 seek="$offset" conv=notrunc status=none
    cp image before
    phfs fsck -n --json image >report || status=$?
    same "$status $(jq -c '[.clean, .findings[].path]' report)" '4 [false,"/victim"]'
    cmp before image
    mount_image image mnt
    refused 1 'input/output error' cp mnt/victim copy
}

test_bad_mount_points() {
    phfs mkfs image
    cp image before
    refused 1 '^phfs: missing: no such' phfs mount image missing
    refused 1 '^phfs: before: is not a directory' phfs mount image before
    refused 1 '^phfs: mnt: no phfs image' phfs umount mnt
    refused 1 '^phfs: missing: no such' phfs umount missing
    refused 1 '^phfs: mnt: .*directory' phfs info mnt
    cmp before image
}

test_wrong_options() {
    local word
    phfs mkfs image
    cp image before
    for word in bogus cache=lots cache=99999999999T uid=-1 gid=wheel ro=1; do
        refused 2 "^phfs: $word: " phfs mount image mnt -o "rw,$word"
    done
    refused 2 '^phfs: -o: needs a value' phfs mount image mnt -o
    refused 2 'DIR is missing' phfs mount image
    refused 2 '^phfs: extra: ' phfs info image extra
    refused 2 '^phfs: --bogus: unknown' phfs info --bogus image
    refused 2 '^phfs: --json=1: takes no value' phfs info --json=1 image
    refused 16 '^phfs: -z: unknown' phfs fsck -z image
    refused 2 '^phfs: format: unknown verb' phfs format image
    refused 2 'verb is missing' phfs
    cmp before image
}

test_mkfs_refusals() {
    echo precious >file
    refused 1 '^phfs: file: already exists.*--force' phfs mkfs file
    refused 1 '^phfs: missing: no such' phfs mkfs file --force --from missing
    refused 2 '^phfs: --page-size: ' phfs mkfs file --force --page-size 5000
    refused 2 '^phfs: --size: ' phfs mkfs file --force --size 1X
    refused 2 '^phfs: --label: ' phfs mkfs file --force --label "$(printf %064d 0)"
    refused 2 '^phfs: --compress: ' phfs mkfs file --force --compress zstd:20
    refused 2 '^phfs: --memory: ' phfs mkfs file --force --memory 1k
    refused 2 '^phfs: missing: .*--tmpdir' phfs mkfs file --force --tmpdir missing
    refused 1 '^phfs: file: ' phfs mkfs file --force --size 1k
    same "$(<file)" precious
    refused 1 '^phfs: image: ' phfs mkfs image --size 1k
    refused 1 '^phfs: missing/image: ' phfs mkfs missing/image
    refused 1 '^phfs: mnt: .*directory' phfs mkfs mnt --force
    same "$(echo *)" "file mnt"
    phfs mkfs file --force
    phfs fsck -n file
}

test_mkfs_takes_only_a_file_of_zeros() {
    head -c 3000000 /dev/zero >zeros
    truncate -s 100G sparse marked
    printf X | dd of=marked bs=1 seek=50G conv=notrunc status=none
    { cat zeros && printf X; } >last
    refused 1 'already exists' phfs mkfs marked
    refused 1 'already exists' phfs mkfs last
    phfs mkfs zeros
    phfs mkfs sparse
    phfs fsck -n sparse
}

test_control_characters_are_escaped() {
    refused 1 '^phfs: two\\x0alines\\x1b: ' phfs info $'two\nlines\e'
}

test_utf8_is_kept_and_anything_else_escaped() {
    local bytes
    for bytes in 'é€😀' '\xc2\x85' '\xc0\xaf' '\xed\xa0\x80' '\xf4\x90\x80\x80' '\xe2\x82' '\xe2A'; do
        refused 1 . phfs info "$(printf %b "$bytes")"
        same "$(cut -d : -f 2 "$scratch/stderr")" " $bytes"
    done
}

test_slips_get_a_suggestion() {
    refused 2 "^phfs: unmount: unknown verb; did you mean 'umount'\?" phfs unmount mnt
    refused 2 "mean 'mount'" phfs muont image -o ro
    refused 2 "mean 'compact'" phfs COMP image
    refused 2 "mean '--version'" phfs --verison
    refused 2 "^phfs: --lable=x: unknown option; did you mean '--label'\?" phfs mkfs image --lable=x
    refused 2 "mean '--page-size'" phfs mkfs --pagesize 4k image
    refused 2 "^phfs: -json: .*mean '--json'" phfs info image -json
    refused 2 "mean 'allow_other'" phfs mount image mnt -o ro,allow-other
    refused 2 "mean 'cache='" phfs mount image mnt -o chache=1M
    refused 2 "mean 'uid='" phfs mount image mnt -o uid
    refused 2 'unknown verb; see' phfs defragment image
    refused 2 'unknown verb; see' phfs "$(printf 'mount%.0s' {1..20})"
    refused 2 '^phfs: -z: unknown option; see' phfs ls -lz image
    refused 2 'unknown mount option; see' phfs mount image mnt -o nosymfollow
}

test_released_abbreviations_keep_their_meaning() {
    mkdir tree && touch tree/file
    phfs mkfs image --s 10M
    same "$(figure image size_limit)" $((10 << 20))
    phfs import image tree --i below
    phfs stat image below/file
    same "$(phfs ls --h)" "$(phfs ls --help)"
}

test_help_and_operands() {
    same "$(phfs help plan)" "$(phfs plan -h)"
    same "$(phfs help)" "$(phfs --help)"
    phfs mkfs -q -- -image
    POSIXLY_CORRECT=1 phfs ls ./-image -l
    refused 2 '^phfs: --help=1: takes no value' phfs ls --help=1
    refused 2 'closing quote' phfs mount ./-image mnt -o 'disk_cache="a,ro'
}

test_output_that_cannot_be_written() {
    phfs mkfs image
    refused 1 'standard output: cannot write' bash -c 'phfs info image >/dev/full'
    refused 8 'standard output: cannot write' bash -c 'phfs fsck -n image >/dev/full'
}

run_cases "$@"
