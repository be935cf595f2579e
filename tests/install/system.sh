#!/bin/bash
# The system's own commands, on what "meson install" put into a DESTDIR.
# shellcheck source=tests/install/sandbox.sh
source "$(dirname "$0")/sandbox.sh"

readonly user=65534 other_user=1

options_of() {
    findmnt --noheadings --output VFS-OPTIONS --mountpoint "$PWD/$1"
}

# silently COMMAND...
silently() {
    same "$("$@" 2>&1 || echo failed)" ''
}

# Read from the superblock, since the verbs would wait for the daemon.
is_closed() {
    same "$(od -An -tu4 -j20 -N4 "$1" | tr -d ' ')" 3
}

test_installed_files() {
    ldconfig
    check_installation "$PREFIX"
    same "$(find "$STAGE" -xtype l)" ''
    same "$(find "$STAGE" -type l -lname '/*')" ''
}

test_mkfs() {
    mkdir tree
    echo text >tree/file
    mkfs -V -t phfs -L label --from tree image 8192 | grep '^image: files 1,'
    same "$(figure image label) $(figure image size_limit)" "label $((8192 << 10))"
    refused 1 'already exists' mkfs -t phfs image
    same "$(mkfs -t phfs -q -F image 16M)$(figure image size_limit)" $((16 << 20))
    mkfs.phfs -f -V image | grep 'limit none, pages'
    same "$(mkfs.phfs -V) $(fsck.phfs -V)" "$(phfs --version) $(phfs --version)"
    refused 2 '^phfs: tree: .*--from' mkfs -t phfs new tree
    refused 2 'either --size or BLOCKS' mkfs -t phfs --size 9M new 8192
    refused 2 "see 'mkfs.phfs --help'" mkfs.phfs
}

# status_of COMMAND...
status_of() {
    local status=0
    "$@" >&2 || status=$?
    echo "$status"
}

test_fsck() {
    local flags offset
    mkdir tree
    seq -f 'line %g of the victim' 5000 >tree/victim
    phfs mkfs image --from tree
    phfs mkfs second
    # The last two are systemd-fsck's.
    for flags in '' -n -p -fy '-r -a' '-C 1 -a' '-a -T -l -M' '-y -T -l -M -f -C1'; do
        # shellcheck disable=SC2086 # its words are arguments
        fsck -t phfs $flags "$PWD/image" | grep -F "$PWD/image: clean"
    done
    fsck.phfs -r -C 0 image
    fstab "$PWD/image $PWD/mnt phfs defaults 0 2" "$PWD/second /srv fuse.phfs defaults 0 2" \
        "$PWD/missing /opt phfs nofail 0 2"
    same "$(fsck -A -a | grep -c ': clean')" 2
    mount mnt
    same "$(status_of fsck -A -a) $(status_of fsck -A -a -M)" '8 0'
    umount mnt
    offset=$(grep -abo 'line 2500 of' image | cut -d: -f1)
    printf X | dd of=image bs=1 seek="$offset" conv=notrunc status=none
    same "$(status_of fsck -A -a) $(status_of fsck -y "$PWD/mnt") $(status_of fsck -A -n)" '4 1 0'
    refused 16 'unknown option' fsck -T -z "$PWD/image"
}

test_mount_with_spaces_and_commas() {
    local type image="$PWD/an image, here" directory='a directory, there'
    mkdir "$directory"
    mkfs -t phfs "$image"
    fstab "${image// /\\040} $PWD/${directory// /\\040} phfs defaults"
    for type in phfs fuse.phfs fstab; do
        if [[ $type == fstab ]]; then
            mount "$directory"
        else
            POSIXLY_CORRECT=1 mount -t "$type" -o cache=1M "$image" "$directory"
        fi
        same "$(findmnt -n -o FSTYPE,SOURCE --mountpoint "$PWD/$directory")" "fuse.phfs $image"
        same "$(df --output=fstype,source "$directory" | tail -n 1)" "fuse.phfs $image"
        echo "$type" >>"$directory/file"
        umount "$image"
        is_closed "$image"
    done
    same "$(phfs cat "$image" file | xargs)" 'phfs fuse.phfs fstab'
}

test_mount_through_mount_fuse3() {
    phfs mkfs 'an image'
    rm /sbin/mount.fuse.phfs
    mount -t fuse.phfs 'an image' mnt -o ro,nofail
    same "$(options_of mnt)" ro,noatime
    umount mnt
    mount -t fuse "phfs#$PWD/an image" mnt
    touch mnt/file
    umount mnt
    is_closed 'an image'
}

test_flags_of_mount() {
    phfs mkfs image
    mount -t phfs -f image mnt
    is_unmounted mnt
    refused 1 "^phfs: noatme: .*mean 'noatime'" mount -t phfs -o noatme image mnt
    refused 32 '^phfs: missing: .*no such' mount -t phfs missing mnt
    mount -t phfs -s -n -v -r -o bogus image mnt | grep 'image: mounted read-only'
    [[ ! -s /run/mount/utab ]]
    refused 32 'already mounted' mount -t phfs -r image mnt
    umount mnt
    is_unmounted mnt
}

test_another_namespace() {
    local holder
    phfs mkfs image
    unshare --mount sh -c 'touch entered; exec sleep 100' &
    holder=$!
    eventually test -e entered
    mount -N "$holder" -t phfs "$PWD/image" "$PWD/mnt"
    is_unmounted mnt
    echo text >"/proc/$holder/root$PWD/mnt/file"
    umount -N "$holder" "$PWD/mnt"
    is_closed image
    same "$(phfs cat image file)" text
}

test_fstab_options() {
    local name
    for name in plain generic manual; do
        mkdir "$name"
        phfs mkfs "$name.phfs"
    done
    ln -s plain.phfs link
    fstab "$PWD/link $PWD/plain phfs defaults 0 0" \
        "$PWD/generic.phfs $PWD/generic/new fuse.phfs ro,auto,nofail,_netdev,nouser,nosuid,nodev,noexec,nodiratime,lazytime,iversion,silent,discard,errors=remount-ro,uid=daemon,comment=text,x-systemd.requires=a.service,x-note=\"a,b\",X-mount.mkdir 0 0" \
        "$PWD/manual.phfs $PWD/manual phfs noauto 0 0" \
        "$PWD/missing $PWD/mnt phfs nofail 0 0"
    same "$(mount -a 2>&1 && mount -a 2>&1 && echo fine)" fine
    same "$(findmnt -ln -t fuse.phfs -o TARGET | xargs)" "$PWD/plain $PWD/generic/new"
    same "$(options_of plain) $(options_of generic/new)" 'rw,noatime ro,nosuid,nodev,noexec,noatime'
    same "$(stat -c %U generic/new)" daemon
    grep 'generic/new .*_netdev' /run/mount/utab
    # As on ext4, other users come in, under the files' permissions.
    as_user "$user" ls plain
    refused 1 denied as_user "$user" touch plain/file
    mount manual
    umount -a -t fuse.phfs
    same "$(findmnt -t fuse.phfs || :)$(</run/mount/utab)" ''
}

test_fstab_with_a_url() {
    $HAS_HTTP || skip "built without HTTP"
    publish 3
    start_faulty
    mkdir second
    fstab "$url/image $PWD/mnt phfs _netdev,disk_cache=\"$PWD/a,cache\"" \
        "$url/image?secret $PWD/second phfs defaults"
    same "$(mount -a 2>&1 && mount -a 2>&1 && echo fine)" fine
    same "$(findmnt -ln -t fuse.phfs -o SOURCE | xargs)" "$url/image $url/image"
    reads_right mnt 2
    [[ -d a,cache ]]
    same "$(grep -c _netdev /run/mount/utab) $(grep -c secret /run/mount/utab || :)" '2 0'
    refused 32 'stays read-only' mount -o remount,rw second
    umount mnt second
}

test_an_ordinary_user() {
    local word
    chown "$user" . mnt
    as_user "$user" mkfs -t phfs image
    for word in user users user,exec,suid; do
        fstab "$PWD/image $PWD/mnt phfs noauto,$word"
        as_user "$user" mount "$PWD/mnt"
        options_of mnt | grep '^rw,nosuid,nodev'
        echo "$word" | as_user "$user" tee -a mnt/file
        [[ $word != user ]] || holds "$(status_of as_user "$other_user" umount "$PWD/mnt") != 0"
        as_user "$user" umount "$PWD/mnt"
        is_closed image
    done
    same "$(phfs cat image file | wc -l)" 3

    # Mounted by root, as at boot.
    fstab "$PWD/image $PWD/mnt phfs users"
    mount -a
    same "$(options_of mnt)" rw,nosuid,nodev,noexec,noatime
    as_user "$user" umount "$PWD/mnt"
    is_closed image

    fstab
    refused 2 'suid: is for root only' as_user "$user" phfs mount image mnt -o suid
    refused 1 'directory that you can write to' as_user "$user" phfs mount image /usr
    as_user "$user" phfs mount image mnt
    refused 1 'only root may' as_user "$user" phfs mount image mnt -o remount,ro
    as_user "$user" phfs umount mnt
    as_user "$user" phfs mount image mnt
    umount mnt
    is_closed image
    chmod 444 image
    refused 1 'mount with -o ro' as_user "$user" phfs mount image mnt
    chmod 600 /dev/fuse
    refused 1 '^phfs: /dev/fuse: .*666' as_user "$user" phfs mount image mnt -o ro
}

test_remount() {
    phfs mkfs image
    mount -t phfs image mnt
    exec 5>mnt/file
    refused 32 'open for writing' mount -o remount,ro mnt
    exec 5>&-
    silently mount -o remount,ro,noexec mnt
    same "$(options_of mnt) $(figure image read_only)" 'ro,noexec,noatime true'
    refused 1 'read-only' touch mnt/new
    refused 1 'read-only' phfs compact mnt
    mount -o remount,rw,exec,nosuid mnt
    same "$(options_of mnt) $(figure image read_only)" 'rw,nosuid,noatime false'
    touch mnt/new
    refused 32 'cannot change sync' mount -o remount,ro,sync mnt
    refused 0 'cache=1M: warning' mount -o remount,cache=1M mnt
    same "$(options_of mnt)" rw,nosuid,noatime
    mount -o remount,bind,ro mnt
    umount "$PWD/mnt"
    is_closed image

    fstab "$PWD/image $PWD/mnt phfs ro"
    mount mnt
    refused 32 'stays read-only' mount -o remount,rw mnt
    mount -o remount,nodev mnt
    same "$(options_of mnt)" ro,nodev,noatime
    umount mnt

    fstab "$PWD/image $PWD/mnt phfs cache=2M,uid=daemon"
    mount mnt
    silently mount -o remount,ro mnt
    refused 0 'direct: warning' mount -o remount,ro,direct mnt
    silently mount -o remount,rw mnt
    refused 0 'cache=1M: warning' mount -o remount,cache=1M mnt
}

# falls_back IMAGE
falls_back() {
    refused 0 'warning: is write-protected.*read-only' mount -t phfs "$1" mnt
    same "$(options_of mnt) $(<mnt/file)" 'ro,noatime text'
    umount mnt
    silently mount -t phfs -o ro "$1" mnt
    umount mnt
    refused 1 'mount with -o ro' phfs mount "$1" mnt
}

test_what_is_write_protected_is_mounted_read_only() {
    local device
    mkdir tree shelf
    echo text >tree/file
    phfs mkfs shelf/image --from tree
    chown "$user" mnt
    fstab "$PWD/shelf/image $PWD/mnt phfs user"
    refused 0 'write-protected' as_user "$user" mount "$PWD/mnt"
    as_user "$user" umount "$PWD/mnt"
    mount --bind -o ro shelf shelf
    falls_back shelf/image
    can_loop || skip "needs a loop device"
    device=$(losetup --find --show --read-only shelf/image)
    falls_back "$device"
    refused 1 'is write-protected' phfs mkfs --force "$device"
    losetup --detach "$device"
}

# doom_daemon: its next write to the image ends it, so only an umount that waits can fail.
doom_daemon() {
    touch mnt/"$RANDOM"
    prlimit --pid "$(figure mnt pid)" --fsize=0 --core=0
}

test_umount_waits_for_the_close() {
    local way
    phfs mkfs image
    # The last is systemd's.
    for way in mnt "$PWD/mnt" "$PWD/image" "$PWD/mnt -c"; do
        mount -t phfs image mnt
        doom_daemon
        # shellcheck disable=SC2086 # its words are arguments
        refused 32 'not closed cleanly' umount $way
        is_unmounted mnt
    done
    phfs mount image mnt
    doom_daemon
    refused 32 'not closed cleanly' umount "$PWD/mnt"
    phfs mount image mnt
    phfs umount mnt
    same "$(</run/mount/utab)" ''
}

test_umount_of_busy_bound_and_dead_mounts() {
    local daemon
    phfs mkfs image
    mount -t phfs image mnt
    mkdir bound
    mount --bind mnt bound
    same "$(umount -v bound 2>&1 | grep -cx "$PWD/image: unmounted")" 1
    exec 5<mnt
    refused 32 busy umount mnt
    silently umount -r mnt
    same "$(options_of mnt)" ro,noatime
    umount -l mnt
    is_unmounted mnt
    exec 5<&-
    mount -t phfs image mnt
    daemon=$(figure mnt pid)
    kill -KILL "$daemon"
    eventually is_gone "$daemon"
    refused 0 'had died' umount "$PWD/mnt"
    mount -t phfs image mnt
    umount -f mnt
    phfs fsck -n image
}

test_a_block_device_that_held_ext4() {
    local device
    can_loop || skip "needs a loop device"
    truncate -s 32M disk
    mkfs -t ext4 -q disk
    device=$(attach_loop disk)
    refused 1 'already holds data' mkfs -t phfs "$device"
    mkfs -t phfs -F "$device" 16384
    fsck -t phfs -a "$device" | grep ': clean'
    mount -t phfs "$device" mnt
    holds "$(df --output=size -k mnt | tail -n 1) <= 16384"
    umount "$device"
    losetup --detach "$device"
    mount -t phfs -o loop disk mnt
    touch mnt/file
    umount mnt
    same "$(phfs ls disk)" file
}

test_the_daemon_logs_to_syslog() {
    local offset
    python -S -u -c '
import socket
log = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
log.bind("/dev/log")
while True:
    print(log.recv(8192).decode())' >syslog &
    mkdir tree
    seq -f 'line %g of the victim' 5000 >tree/victim
    phfs mkfs image --from tree
    offset=$(grep -abo 'line 2500 of' image | cut -d: -f1)
    printf X | dd of=image bs=1 seek="$offset" conv=notrunc status=none
    eventually test -S /dev/log
    mount -t phfs image mnt
    refused 1 'input/output error' cp mnt/victim copy
    umount mnt
    eventually grep -q 'unmounted and closed' syslog
    # The facility "daemon" with the levels "info" and "err".
    grep -E "^<30>.* phfs\[[0-9]+\]: $PWD/image: mounted on $PWD/mnt$" syslog
    grep -E "^<27>.* phfs\[[0-9]+\]: $PWD/image: .*(damaged|checksum)" syslog
}

test_the_examples() {
    local examples=$PREFIX/share/doc/phfs/examples unit type options
    local generator=/lib/systemd/system-generators/systemd-fstab-generator
    while read -r type options; do
        mount -f -t "$type" -o "$options" image mnt
    done < <(findmnt --tab-file "$examples/fstab" -ln -o FSTYPE,OPTIONS
        sed -n 's/^Options=/phfs /p' "$examples"/*.mount)
    [[ -x $generator ]] || skip "needs systemd"
    same "$(systemd-analyze verify --man=no "$examples"/*mount 2>&1 | grep -i 'srv-' || :)" ''
    cp "$examples/fstab" /etc/fstab
    mkdir units
    SYSTEMD_LOG_TARGET=console "$generator" "$PWD/units"{,,}
    for unit in local-fs.target.{wants/srv-data.mount,requires/srv-mail.automount} \
        remote-fs.target.wants/srv-maps.mount; do
        [[ -e units/$unit ]]
    done
    grep -x 'What=/srv/images/old mail.phfs' units/srv-mail.mount
    grep -x TimeoutSec=5min units/var-cache-site.mount
}

# It leaves the log of a real installation, by which "ninja uninstall" goes, as it was.
stage() {
    local log=$BUILD/meson-logs/install-log.txt
    [[ ! -f $log ]] || cp "$log" "$1/log"
    meson install -C "$BUILD" --no-rebuild --quiet --destdir "$1/root" >&2
    rm "$log"
    [[ ! -f $1/log ]] || cp "$1/log" "$log"
}

if [[ ! -v STAGE ]]; then
    if [[ $PREFIX != /usr && $PREFIX != /usr/local ]]; then
        echo "1..0 # SKIP the prefix is not the system's"
        exit
    fi
    staging=$(mktemp -d -t phfs-stage.XXXXXX)
    trap 'rm -rf "$staging"' EXIT
    stage "$staging"
    STAGE=$staging/root "$script" "$@"
    exit
fi
run_sandboxed "$@"
