# shellcheck shell=bash
# Gives each case a system of its own to install into: namespaces for mounts and processes, with
# overlays on /usr, /etc and /var, an empty /run, and a /dev in which users may open /dev/fuse, as
# udev has it. Nothing reaches the host, and every process and mount ends with the case.
#
# A script ends with: run_sandboxed "$@". If $STAGE is set, its usr/ lies over the system's.
# shellcheck source=tests/remote/servers.sh
source "$(dirname "${BASH_SOURCE[0]}")/../remote/servers.sh"

as_user() {
    local uid=$1
    shift
    setpriv --reuid="$uid" --regid="$uid" --clear-groups "$@"
}

# A new namespace starts with a copy of each mount, which would keep other tests' daemons alive.
drop_foreign_mounts() {
    local path
    awk '$3 == "fuse.phfs" || $2 ~ /\/phfs-test\./ { print $2 }' /proc/self/mounts | tac |
        while read -r path; do
            printf -v path %b "${path//\\/\\0}"
            umount --internal-only --no-mtab --no-canonicalize --lazy "$path" || :
        done
}

# Mounts below the directory, such as a container's /etc/hosts, are hidden with it.
overlay() {
    local lower=$1 layer=$scratch/layers$1
    [[ -z ${STAGE:-} || ! -d $STAGE$1 ]] || lower=$STAGE$1:$1
    mkdir -p "$layer/upper" "$layer/work"
    mount -t overlay overlay -o "lowerdir=$lower,upperdir=$layer/upper,workdir=$layer/work" "$1"
}

make_sandbox() {
    local directory
    drop_foreign_mounts
    mount -t tmpfs -o mode=755 tmpfs /run
    mkdir "$scratch/layers" "$scratch/dev"
    mount -t tmpfs tmpfs "$scratch/layers"
    mount -t tmpfs -o mode=755 tmpfs "$scratch/dev"
    cp -a /dev/{null,zero,random,urandom,fuse,fd,stdin,stdout,stderr} "$scratch/dev"
    cp -a /dev/loop* "$scratch/dev" || :
    chmod 666 "$scratch/dev/fuse"
    mount --move "$scratch/dev" /dev
    for directory in /usr /sbin /etc /var/lib /var/cache /var/log; do
        [[ -L $directory ]] || overlay "$directory"
    done
    : >/etc/fstab
    chmod 755 "$scratch"
    unset LD_LIBRARY_PATH
    PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
}

need_sandbox() {
    ((EUID == 0)) && grep -qw overlay /proc/filesystems && unshare --mount --pid --fork true && return
    [[ -z ${CI:-} ]] || fail "CI must test the installation, which takes root, namespaces and overlayfs"
    skip "needs root, namespaces and overlayfs"
}

run_sandboxed() {
    if [[ ${1:-} == --case ]]; then
        scratch=$PHFS_SCRATCH
        if (($$ != 1)); then
            need_fuse
            need_sandbox
            exec unshare --mount --propagation private --pid --kill-child --mount-proc "$script" "$@"
        fi
        make_sandbox
    fi
    run_cases "$@"
}

# fstab LINE...
fstab() {
    printf '%s\n' "$@" >/etc/fstab
}

is_unmounted() {
    ! is_mounted "$1" || fail "line ${BASH_LINENO[0]}: $1 is mounted"
}

# check_installation PREFIX: the commands, the library, the pages and the completion are in place.
check_installation() {
    local name
    same "$(command -v phfs)" "$1/bin/phfs"
    same "$(phfs-lab probability 2 2 1)" 0.5
    mkfs -t phfs "$PWD/installed"
    mount -t phfs installed mnt
    echo kept >mnt/file
    umount "$PWD/mnt"
    fsck -t phfs -n "$PWD/installed" | grep ': clean, files 1,'
    file -m "$1/share/phfs/magic" installed | grep 'phfs filesystem image'
    for name in man1/phfs{,-lab}.1 man8/{mkfs,{fsck,mount,umount}{,.fuse}}.phfs.8; do
        zcat --force "$1/share/man/$name"* | grep '^\.TH '
    done
    bash -c 'source /usr/share/bash-completion/bash_completion
             __load_completion mkfs.phfs && complete -p phfs' | grep -e '-F _phfs'
    # The library of a sanitized build links only into a sanitized program.
    [[ ! -v PHFS_SANITIZE ]] || return 0
    # shellcheck disable=SC2046 # its words are arguments
    cc -o example "$1/share/doc/phfs/examples/volume.c" $(pkg-config --cflags --libs phfs)
    ./example made
    same "$(phfs cat made notes/today)" hello
}
