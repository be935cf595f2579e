#!/bin/bash
# Every way to an image's bytes meets the same lock, and finds what the last holder wrote.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"
: "${OPENER:?set OPENER to the program built from opener.c}"

prepare() {
    can_loop || skip "needs root and a loop device"
    truncate -s 32M disk
}

# loop NAME FILE [OPTION...]: NAME becomes a link to a new loop device, which goes when the case ends.
loop() {
    local device held
    device=$(losetup --find --show "${@:3}" "$2")
    # shellcheck disable=SC2034 # it only keeps the device open
    exec {held}<"$device"
    losetup --detach "$device"
    ln -s "$device" "$1"
}

# partition NAME DISK NUMBER START_MIB LENGTH_MIB
partition() {
    local disk
    disk=$(readlink "$2")
    addpart "$disk" "$3" $(($4 << 11)) $(($5 << 11))
    [[ -b ${disk}p$3 ]] || skip "partitions get no nodes in /dev"
    ln -s "${disk}p$3" "$1"
}

# meet EXPECTED ONE OTHER: what becomes of a second opener, in both orders. Readers always share.
meet() {
    local modes
    for modes in 'write write' 'write read' 'read write'; do
        same "$2 $3 $modes: $("$OPENER" "${modes% *}" "$2" "${modes#* }" "$3")" "$2 $3 $modes: $1"
        same "$3 $2 $modes: $("$OPENER" "${modes% *}" "$3" "${modes#* }" "$2")" "$3 $2 $modes: $1"
    done
    same "$("$OPENER" read "$2" read "$3")" opened
}

all_exclude_each_other() {
    local other
    while (($# > 0)); do
        for other in "$@"; do
            meet refused "$1" "$other"
        done
        shift
    done
}

test_loops_and_nodes() {
    prepare
    loop one disk
    loop two disk
    loop stacked one
    ln disk link
    mkdir nodes
    mount -t tmpfs tmpfs nodes
    cp -aL one nodes/one
    cp -aL one nodes/again
    touch bound
    mount --bind disk bound
    all_exclude_each_other disk link bound one two stacked nodes/one nodes/again
}

test_ranges() {
    prepare
    loop whole disk --partscan
    partition first whole 1 1 8
    partition second whole 2 9 8
    loop low disk --sizelimit 9M
    loop high disk --offset 9M
    loop inner high --offset 8M
    loop astride disk --offset $(((9 << 20) - 512)) --sizelimit 1024
    all_exclude_each_other disk whole first low astride
    all_exclude_each_other disk whole second high astride
    meet refused inner high
    meet opened first second
    meet opened low high
    meet opened first high
    meet opened second low
    meet opened second inner
}

test_a_file_that_lost_its_name() {
    prepare
    loop one disk
    loop two disk
    loop low disk --sizelimit 8M
    loop high disk --offset 8M
    mv disk renamed
    all_exclude_each_other renamed one two
    ln renamed link
    rm renamed
    touch renamed 'renamed (deleted)'
    all_exclude_each_other link one two low
    meet opened one 'renamed (deleted)'
    rm link
    all_exclude_each_other one two high
    meet opened low high
}

test_a_file_under_another_mount() {
    prepare
    mkdir hidden view
    mv disk hidden
    mount --bind hidden view
    loop one hidden/disk
    loop two hidden/disk
    mount -t tmpfs tmpfs hidden
    touch hidden/disk
    all_exclude_each_other view/disk one two
    meet opened one hidden/disk
}

test_overlay() {
    prepare
    mkdir lower 'up per' work merged
    cp disk lower/old
    mv disk 'up per'
    mount -t overlay -o "lowerdir=$PWD/lower,upperdir=$PWD/up per,workdir=$PWD/work" overlay merged ||
        skip "cannot mount an overlay"
    loop one merged/disk
    all_exclude_each_other merged/disk 'up per/disk' one
    same "$("$OPENER" write lower/old read merged/old)" refused
    # Writing makes a copy, which is other bytes.
    same "$("$OPENER" read lower/old write merged/old)" opened
    meet refused merged/old 'up per/old'
}

# Not every kernel has the device mapper, so two loop devices play volumes on "part". The opener
# gets a view of sysfs in which they name it as theirs.
test_mapped_devices() {
    local name number
    prepare
    loop part disk
    mkdir devices
    for name in one two; do
        truncate -s 1M "$name.file"
        loop "$name" "$name.file"
    done
    for name in part one two; do
        number=$(stat -L -c %Hr:%Lr "$name")
        ln -s "$(realpath "/sys/dev/block/$number")" "$name.real"
        mkdir -p "devices/$number/slaves"
        ln -s "$PWD/$name.real"/{dev,uevent,loop} "devices/$number"
        [[ $name == part ]] || ln -s "$PWD/part.real" "devices/$number/slaves/part"
    done
    cat >opener <<END
#!/bin/sh
exec unshare --mount sh -c 'mount --bind devices /sys/dev/block && exec "\$@"' - "$OPENER" "\$@"
END
    chmod +x opener
    OPENER=./opener
    all_exclude_each_other disk part one
    meet opened one two
}

test_every_verb_is_refused() {
    local daemon
    prepare
    phfs mkfs image
    truncate -s 32M image
    loop one image
    mkdir other tree
    mount_image one mnt
    daemon="in use by process $(figure mnt pid) "
    echo kept >mnt/file
    # Each waits some seconds for the holder to end, so they wait together.
    local pids=() pid words
    for words in 'mount image other' 'mount image other -o ro' 'mkfs -f image' 'fsck -y image' \
        'compact image' 'import image tree' 'export image out' 'cat image file' 'ls image'; do
        # shellcheck disable=SC2086
        if said=$(timeout 20 phfs $words 2>&1) || [[ $said != *"$daemon"* ]]; then
            fail "$words: $said"
        fi &
        pids+=($!)
    done
    for pid in "${pids[@]}"; do
        wait "$pid"
    done
    unmount_and_check
    same "$(phfs cat image file)" kept
}

# The devices stay open throughout, and so keep their caches.
test_caches_between_holders() {
    local way last='' daemon
    prepare
    loop one disk --partscan
    partition part one 1 0 32
    exec 7<part
    loop two disk
    loop stacked one
    phfs mkfs one
    for way in one two stacked two part two part one part disk one disk two; do
        mount_image "$way" mnt
        [[ -z $last ]] || same "$(<mnt/last)" "$last"
        last=$way-$RANDOM
        echo "$last" >mnt/last
        daemon=$(figure mnt pid)
        kill -KILL "$daemon"
        eventually is_gone "$daemon"
        refused 0 died phfs umount mnt
    done
    same "$(phfs cat stacked last)" "$last"
    phfs fsck -n one
    phfs fsck -n disk
}

test_a_file_is_not_shortened_under_a_loop() {
    local way
    prepare
    loop one disk
    phfs mkfs disk
    for way in one disk one disk; do
        mount_image "$way" mnt
        echo "$way" >>mnt/ways
        unmount_and_check disk
        phfs fsck -n one
        same "$(stat -c %s disk)" $((32 << 20))
    done
    same "$(phfs cat one ways | xargs)" 'one disk one disk'
}

run_cases "$@"
