#!/bin/bash
# The fsck command on damaged images: its flags, its question, its report and its exit status.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"

# fsck_gives STATUS OPTION...: runs it on "image", and keeps its output in "report".
fsck_gives() {
    local expected=$1 status=0
    shift
    phfs fsck "$@" image >report </dev/null || status=$?
    ((status == expected)) || fail "fsck $*: exit status $status, expected $expected: $(<report)"
}

# answering ANSWER STATUS: likewise, with no flag and on a terminal.
answering() {
    local status=0
    command -v script >/dev/null || skip "needs script(1)"
    script --quiet --return --command 'phfs fsck image' /dev/null <<<"$1" >report || status=$?
    same "$status" "$2"
}

# make_image [NAME]: "image" has a bystander, and a victim of that name.
make_image() {
    mkdir -p tree/directory
    seq -f 'line %g of the victim' 5000 >"tree/directory/${1:-victim}"
    seq 5000 >tree/directory/bystander
    phfs mkfs image --from tree
}

# hit TEXT: changes a byte of the image wherever it has that text.
hit() {
    local offset
    grep -abo "$1" image >offsets
    while IFS=: read -r offset _; do
        printf X | dd of=image bs=1 seek="$offset" conv=notrunc status=none
    done <offsets
}

wipe_first_superblock() {
    dd if=/dev/zero of=image bs=512 count=1 conv=notrunc status=none
}

test_a_mount_copies_no_damaged_patch_home() {
    local files
    gzip -dc "${script%/*}/../format/version-1.phfs.gz" >image
    files=$(figure image files)
    # This byte is in the one patch that the image lists.
    printf '\377' | dd of=image bs=1 seek=370888 conv=notrunc status=none
    fsck_gives 4 -n
    mount_image image mnt
    unmount_and_check
    same "$(figure image files)" "$files"
}

# reports PATTERN COMMAND...: it fails, and says that among whatever else.
reports() {
    if "${@:2}" 2>said; then fail "${*:2} did not fail"; fi
    grep -q "$1" said || fail "${*:2} said: $(<said)"
}

# make_damaged_directory: "image" has 5,000 files in d, and one page that has only names of those is hit.
make_damaged_directory() {
    local number
    mkdir -p tree/d
    seq -f 'file %0195g' 5000 | split --lines 1 --numeric-suffixes --suffix-length 4 - tree/d/
    phfs mkfs sound --from tree
    for number in {1..50}; do
        cp sound image
        hit "$(seq -f 'file %0195g' "$number" "$number")"
        phfs stat image / &>/dev/null && phfs stat image d &>/dev/null && return
    done
    fail "every page has the record of a directory"
}

test_one_bad_page_costs_only_its_own_names() {
    local listed made
    make_damaged_directory
    mount_image image mnt
    reports 'Input/output error' ls mnt/d >names
    listed=$(wc -l <names)
    holds "$listed >= 4900 && $listed < 5000"
    touch mnt/d/new{1..300} 2>said || :
    made=$((300 - $(wc -l <said)))
    holds "$made > 250"
    mkdir mnt/other
    touch mnt/other/{1..300}
    phfs umount mnt

    mount_image image mnt
    rm "mnt/d/$(head -n 1 names)"
    reports "damaged.*run 'phfs fsck'" phfs compact mnt
    same "$(figure mnt read_only) $(figure mnt stranded_pages)" 'false 1'
    same "$(find mnt/other -type f | wc -l)" 300
    phfs umount mnt
    phfs info image | grep -q '^damaged pages *1'
    reports "damaged.*run 'phfs fsck'" phfs compact image
    reports 'cannot read all of its names' phfs export image copy
    same "$(find copy/d -type f | wc -l)" $((listed + made - 1))
    reports "run 'phfs fsck'" phfs ls image d >names
    same "$(wc -l <names)" $((listed + made - 1))

    fsck_gives 1 -y
    mount_image image mnt
    diff -r copy mnt
    unmount_and_check
}

test_damaged_data_needs_yes() {
    local flag
    make_image
    hit 'line 2500 of'
    cp image before
    for flag in -n -p -a -f; do
        fsck_gives 4 "$flag"
        grep '^/directory/victim: contents are damaged: bytes 57344 to 61439$' report
        cmp before image
    done
    fsck_gives 1 -y
    grep '^/directory/victim: moved to /lost+found/#[0-9]*\.damaged\.victim$' report
    fsck_gives 0 -n
    mount_image image mnt
    same "$(ls mnt/directory)" bystander
    cmp tree/directory/bystander mnt/directory/bystander
    dd if=/dev/zero of=tree/directory/victim bs=4096 seek=14 count=1 conv=notrunc status=none
    cmp tree/directory/victim mnt/lost+found/*
    rm -r mnt/lost+found
    unmount_and_check
}

test_preening_restores_a_superblock() {
    make_image
    wipe_first_superblock
    fsck_gives 4 -n
    grep 'fsck -p. repairs it without loss' report
    fsck_gives 1 -p -f -v -C0
    grep 'repaired.*nothing was lost' report
    fsck_gives 0 -p
    mount_image image mnt
    diff -r tree mnt
}

test_it_asks_on_a_terminal() {
    make_image
    hit 'line 2500 of'
    cp image before
    answering n 4
    grep -F 'giving up what is damaged? ' report
    answering '' 4
    cmp before image
    answering y 1
    wipe_first_superblock
    answering yes 1
    grep -F 'Nothing will be lost' report
    answering n 0
}

test_json_gives_names_back() {
    local name=$'odd \xff\n"name\\' path
    make_image "$name"
    hit 'line 2500 of'
    fsck_gives 1 -y --json
    same "$(jq -c '[.clean, .repaired, (.findings[] | .problem, .offset, .length)]' report)" \
        '[true,true,"bad-data",57344,4096]'
    printf -v path %b "$(jq -r '.findings[0].path' report)"
    same "$path" "/directory/$name"
    printf -v path %b "$(jq -r '.moved[0].to' report)"
    mount_image image mnt
    test -f "mnt$path"
}

test_a_lost_page_is_reported() {
    mkdir -p tree/many
    (cd tree/many && seq -f 'file-%g-of-many' 3000 | xargs touch)
    phfs mkfs image --from tree --page-size 4k
    hit file-1500-of-many
    fsck_gives 1 -y --json
    jq -e '.findings | any(.problem == "bad-page")' report
    holds "$(figure image files) > 2800 && $(figure image files) < 3000"
    fsck_gives 0 -n
}

test_a_truncated_image_is_repaired() {
    phfs mkfs image --from /usr/include/linux
    truncate -s $(($(stat -c %s image) / 2)) image
    refused 1 '^phfs: image: truncated.*run fsck' phfs info image
    fsck_gives 4 -p
    grep 'end of the image is missing' report
    fsck_gives 1 -y
    mount_image image mnt
    touch mnt/new
    unmount_and_check
}

test_refusals() {
    make_image
    refused 16 'exclude each other' phfs fsck -n -y image
    mount_image image mnt
    refused 8 'is mounted on' phfs fsck -y image
}

run_cases "$@"
