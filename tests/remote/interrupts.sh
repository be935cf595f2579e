#!/bin/bash
# Readers that get a signal while the server stalls. Nothing times out, so a reader that is not let
# go runs into the case's time limit.
# shellcheck source=tests/remote/servers.sh
source "$(dirname "$0")/servers.sh"

export PHFS_HTTP_TIMEOUT=3600 PHFS_HTTP_RETRIES=3600

has_requests() {
    (($(wc -l <log) >= $1))
}

# start_reader CALL PATH: sets $reader. It catches SIGINT, SIGALRM and SIGCHLD, calls the C library,
# which unlike Python does not try again, and exits with the errno.
start_reader() {
    PATH=/usr/bin:$PATH python3 -IS -c '
import ctypes, mmap, os, signal, sys
for number in signal.SIGINT, signal.SIGALRM, signal.SIGCHLD:
    signal.signal(number, lambda *_: None)
libc, call, path = ctypes.CDLL(None, use_errno=True), sys.argv[1], sys.argv[2].encode()
buffer = (ctypes.c_char * 4096).from_buffer(mmap.mmap(-1, 4096))
if call == "access":
    result = libc.access(path, os.F_OK)
else:
    result = libc.read(os.open(path, os.O_DIRECT if call == "direct" else 0), buffer, 4096)
os._exit(ctypes.get_errno() if result < 0 else 0)' "$@" &
    reader=$!
    echo "$reader" >>"$scratch/daemons"
}

# ends_with STATUS PID
ends_with() {
    local status=0
    wait "$2" 2>/dev/null || status=$?
    same "$status" "$1"
}

# Sets $cold to a name whose page the mount has not read.
mount_with_cold_name() {
    publish_blobs blob
    publish 1500 --force
    start_faulty
    local warm
    warm=$(cost phfs cat "$url/image" blob)
    cold=1
    while (($(cost phfs cat "$url/image" blob "$cold") == warm)); do
        cold=$((cold + 1))
    done
    mount_image "$url/image" mnt
    stat mnt/blob >/dev/null
}

test_ctrl_c_and_sigkill_end_each_kind_of_wait() {
    local fault call signal
    mount_with_cold_name
    for fault in stall:access:INT stall:access:KILL stall:read:INT stall:direct:KILL stall:read:KILL \
        '503 Retry-After=10:access:INT'; do
        IFS=: read -r fault call signal <<<"$fault"
        plan "always $fault"
        forget_requests
        if [[ $call == access ]]; then start_reader access "mnt/$cold"; else start_reader "$call" mnt/blob; fi
        eventually has_requests 1
        kill "-$signal" "$reader"
        if [[ $signal == INT ]]; then ends_with 4 "$reader"; else ends_with 137 "$reader"; fi
    done
    rm plan
    cmp mnt/blob tree/blob
    reads_right mnt "$cold"
    same "$(figure mnt stranded_pages)" 0
}

test_other_signals_fail_nothing_and_do_not_hide_a_later_kill() {
    local first
    mount_with_cold_name
    plan 'always held'
    forget_requests
    start_reader access "mnt/$cold"
    first=$reader
    start_reader direct mnt/blob
    eventually has_requests 2
    kill -ALRM "$first" "$reader"
    kill -CHLD "$first" "$reader"
    sleep 0.5
    kill -KILL "$reader"
    ends_with 137 "$reader"
    touch released
    ends_with 0 "$first"
}

test_a_reader_that_leaves_does_not_fail_another() {
    local first
    publish_blobs blob
    start_faulty
    mount_image "$url/image" mnt
    stat mnt/blob >/dev/null
    plan stall
    forget_requests
    start_reader read mnt/blob
    first=$reader
    eventually has_requests 1
    cmp mnt/blob tree/blob &
    kill -KILL "$first"
    ends_with 137 "$first"
    ends_with 0 $!
}

# One of the two fetches a whole window, and the other waits for that.
test_waiting_for_anothers_fetch_ends_too() {
    local first
    mkdir tree
    head -c 3M /dev/urandom >tree/large
    publish 1
    start_faulty
    mount_image "$url/image" mnt
    dd if=mnt/large of=/dev/null iflag=direct bs=256k count=2 status=none
    plan 'always held'
    forget_requests
    start_reader direct mnt/large
    first=$reader
    eventually has_requests 1
    start_reader direct mnt/large
    eventually grep -q '^State:.D' "/proc/$reader/status"
    sleep 0.2
    kill -KILL "$reader"
    ends_with 137 "$reader"
    same "$(requests)" 1
    kill -KILL "$first"
    ends_with 137 "$first"
    touch released
    cmp mnt/large tree/large
}

test_more_stalled_readers_than_threads() {
    local name readers=()
    publish_blobs blob-{1..56}
    start_faulty
    mount_image "$url/image" mnt
    stat mnt/blob-* >/dev/null
    plan 'always stall'
    forget_requests
    for name in {1..56}; do
        dd if="mnt/blob-$name" of=/dev/null iflag=direct bs=4k status=none &
        readers+=($!)
    done
    printf '%s\n' "${readers[@]}" >>"$scratch/daemons"
    eventually has_requests 56
    stat --file-system mnt >/dev/null
    kill -KILL "${readers[@]}"
    for name in "${readers[@]}"; do
        ends_with 137 "$name"
    done
    phfs umount mnt
}

run_cases "$@"
