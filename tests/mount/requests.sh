#!/bin/bash
# How many requests each change takes, and that waiting changes leave threads for reads.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/harness.sh"
readonly rounds=40

# The daemon takes each request with one read(), and here it has nothing else to read.
daemon_reads() {
    awk '$1 == "syscr:" { print $2 }' "/proc/$daemon/io"
}

# requests STATEMENT: prints how many requests this Python takes, on average and rounded. It has
# a number `i`, a path `name` made of that, and a descriptor `fd` on another file.
requests() {
    local before
    before=$(daemon_reads)
    /usr/bin/python3 -S -c "import os
fd = os.open('mnt/log', os.O_WRONLY | os.O_APPEND)
for i in range($rounds):
    name = f'mnt/{i}'
    $1"
    echo $((($(daemon_reads) - before + rounds / 2) / rounds))
}

mount_counted() {
    [[ -r /proc/self/io ]] || skip "the kernel does not count reads"
    mount_new "$@"
    daemon=$(figure mnt pid)
    touch mnt/log
    # A mkdir takes LOOKUP and MKDIR. Some kernels, such as 6.18, also refresh a directory's
    # attributes after each change to it.
    refresh=$(($(requests 'os.mkdir(name + "d")') - 2))
    holds "$refresh == 0 || $refresh == 1"
}

readonly create='f = os.open(name, os.O_WRONLY | os.O_CREAT); os.write(f, b"text"); os.close(f)'

test_requests_for_each_change() {
    mount_counted
    same "$(requests "$create")" $((refresh + 4)) # LOOKUP, MKNOD, GETXATTR, WRITE
    same "$(requests 'os.chmod(name, 0o600)')" 1
    same "$(requests 'os.utime(name, (1, 1))')" 1
    holds "$(requests 'os.unlink(name)') <= $refresh + 2" # UNLINK, and a FORGET that may be shared
    same "$(requests 'os.fsync(fd)')" 1
    # libfuse 3.14 and Linux 5.11 brought what spares the GETXATTR.
    if pkg-config --atleast-version=3.14 fuse3 && printf '5.11\n%s\n' "$(uname -r)" | sort -CV; then
        same "$(requests 'os.write(fd, b"text")')" 1
    fi
}

test_noxattr_spares_requests() {
    mount_counted -o noxattr
    same "$(requests "$create")" $((refresh + 3))
    same "$(requests 'os.write(fd, b"text")')" 1
}

test_noxattr_hides_and_keeps() {
    mount_new
    mkdir mnt/top
    setfattr -n user.tag -v kept mnt/top
    setfacl -m u:7:rx,d:u:7:rx mnt/top
    remount -o noxattr
    refused 1 'not supported' getfattr -n user.tag mnt/top
    refused 1 'not supported' setfattr -n user.other mnt/top
    refused 1 'not supported' setfacl -m u:8:r mnt/top
    same "$(getfacl --skip-base mnt/top)" ""
    mkdir mnt/top/below
    remount -o noxattr,xattr
    same "$(getfattr --only-values -n user.tag mnt/top)" kept
    getfacl --numeric mnt/top/below | grep -x user:7:r-x
    unmount_and_check
}

# are_waiting PID...: each is asleep in a request to a FUSE mount.
are_waiting() {
    local pid
    for pid; do
        grep -q request_wait_answer "/proc/$pid/wchan" || return
    done
}

# The image lies in another mount, whose daemon is stopped. So every change hangs at the log.
test_waiting_writers_leave_threads_for_reads() {
    local i outer writers=()
    mkdir outer
    phfs mkfs outer.phfs
    mount_image outer.phfs outer
    outer=$(figure outer pid)
    phfs mkfs outer/image
    mount_image outer/image mnt
    touch mnt/{1..110}
    echo text >mnt/unread
    kill -STOP "$outer"
    for i in {1..110}; do
        echo "$i" >>"mnt/$i" &
        writers+=($!)
    done
    if [[ $(<"/proc/$outer/wchan") == 0 ]]; then
        sleep 1 # this kernel does not tell where a process waits
    else
        eventually are_waiting "${writers[@]}"
    fi
    same "$(timeout 20 cat mnt/unread)" text
    same "$(jobs -r | wc -l)" 110
    kill -CONT "$outer"
    wait "${writers[@]}"
    same "$(cat mnt/{1..110})" "$(seq 110)"
    unmount_and_check outer/image
    phfs umount outer
}

run_cases "$@"
