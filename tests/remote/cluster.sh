# shellcheck shell=bash
# A Ceph cluster on loopback, in a directory of its own: one monitor, one OSD that keeps its data in
# memory, and radosgw. Its keys are made for the occasion. Needs servers.sh.

# radosgw does not connect with authentication off.
write_ceph_conf() {
    cat >"$CEPH_CONF" <<END
[global]
fsid = $1
mon host = v2:127.0.0.1:$2
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
keyring = $cluster/keyring
run dir = $cluster
crash dir = $cluster
admin socket =
pid file =
log file = $cluster/\$name.log
mon cluster log file = $cluster/cluster.log
mon data = $cluster/mon
mon data avail crit = 0
auth allow insecure global id reclaim = false
paxos propose interval = 0.05
paxos min wait = 0.01
osd data = $cluster/osd
osd objectstore = memstore
memstore device bytes = 2147483648
osd pool default size = 1
osd pool default pg num = 1
osd pool default pgp num = 1
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
osd client watch timeout = 6
objecter tick interval = 1
rgw data = $cluster
rgw frontends = beast endpoint=127.0.0.1:$3
rgw thread pool size = 16
rgw enable gc threads = false
rgw enable lc threads = false
[mon]
public addr = v2:127.0.0.1:$2
END
}

# Nothing here may wait for ever, or outlive the script by long if that is killed.
briefly() {
    timeout 90 "$@"
}

start_daemon() {
    timeout --signal=KILL 1200 "$@" -f &
    cluster_pids+=($!)
}

ceph_command() {
    briefly /usr/bin/python3 /usr/bin/ceph "$@"
}

make_keyring() {
    local name
    ceph-authtool --create-keyring "$cluster/keyring" --gen-key -n mon. --cap mon 'allow *'
    for name in client.admin osd.0; do
        ceph-authtool "$cluster/keyring" --gen-key -n "$name" \
            --cap mon 'allow *' --cap osd 'allow *' --cap mgr 'allow *'
    done
}

# Exports what leads phfs and Ceph's tools to the pool "pool" and to the gateway.
start_cluster() {
    local fsid osd monitor gateway
    cluster=$(mktemp -d -t phfs-ceph.XXXXXX) cluster_pids=()
    fsid=$(</proc/sys/kernel/random/uuid) osd=$(</proc/sys/kernel/random/uuid)
    read -r monitor gateway < <(free_ports 2)
    export CEPH_CONF=$cluster/ceph.conf AWS_ENDPOINT_URL=http://127.0.0.1:$gateway \
        AWS_ACCESS_KEY_ID=tester AWS_SECRET_ACCESS_KEY=$osd
    write_ceph_conf "$fsid" "$monitor" "$gateway"
    make_keyring
    mkdir "$cluster/mon" "$cluster/osd"
    monmaptool --create --fsid "$fsid" --addv a "[v2:127.0.0.1:$monitor]" "$cluster/monmap"
    briefly ceph-mon -i a --mkfs --monmap "$cluster/monmap" --keyring "$cluster/keyring"
    start_daemon ceph-mon -i a
    ceph_command osd create "$osd"
    briefly ceph-osd -i 0 --mkfs --osd-uuid "$osd"
    start_daemon ceph-osd -i 0
    ceph_command osd pool create pool 1
    briefly rbd pool init pool
    briefly radosgw-admin user create --uid tester --display-name tester \
        --access-key "$AWS_ACCESS_KEY_ID" --secret "$AWS_SECRET_ACCESS_KEY"
    start_daemon radosgw -n client.admin
    briefly curl --disable --silent --fail --retry 80 --retry-delay 1 --retry-all-errors \
        "$AWS_ENDPOINT_URL"
}

# Each daemon is in the process group of its timeout.
stop_cluster() {
    local pid
    [[ -n ${cluster:-} ]] || return 0
    for pid in "${cluster_pids[@]}"; do
        kill -KILL -- "-$pid" || :
        wait "$pid" || :
    done 2>/dev/null
    rm -rf "$cluster"
}
