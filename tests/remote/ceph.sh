#!/bin/bash
# Images in RBD, and in S3 as radosgw serves it. All cases share one cluster.
# shellcheck source=tests/remote/servers.sh
source "$(dirname "$0")/servers.sh"
# shellcheck source=tests/remote/cluster.sh
source "$here/cluster.sh"

use_gateway() {
    export AWS_ENDPOINT_URL=$PHFS_GATEWAY AWS_ACCESS_KEY_ID=tester \
        AWS_SECRET_ACCESS_KEY=$PHFS_GATEWAY_SECRET
}

# put PATH [CURL OPTION...]
put() {
    curl --disable --silent --show-error --fail --request PUT --aws-sigv4 aws:amz:us-east-1:s3 \
        --user "$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY" \
        --header 'x-amz-content-sha256: UNSIGNED-PAYLOAD' "${@:2}" "$AWS_ENDPOINT_URL/$1"
}

# presign PATH
presign() {
    python - "$AWS_ENDPOINT_URL" "/$1" <<'END'
import hashlib, hmac, os, sys, time, urllib.parse
endpoint, path = sys.argv[1:]
now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
scope = f"{now[:8]}/us-east-1/s3/aws4_request"
query = urllib.parse.urlencode({
    "X-Amz-Algorithm": "AWS4-HMAC-SHA256",
    "X-Amz-Credential": f"{os.environ['AWS_ACCESS_KEY_ID']}/{scope}",
    "X-Amz-Date": now, "X-Amz-Expires": 600, "X-Amz-SignedHeaders": "host"})
request = f"GET\n{path}\n{query}\nhost:{endpoint.split('/')[2]}\n\nhost\nUNSIGNED-PAYLOAD"
text = f"AWS4-HMAC-SHA256\n{now}\n{scope}\n{hashlib.sha256(request.encode()).hexdigest()}"
key = f"AWS4{os.environ['AWS_SECRET_ACCESS_KEY']}".encode()
for part in [*scope.split("/"), text]:
    key = hmac.digest(key, part.encode(), "sha256")
print(f"{endpoint}{path}?{query}&X-Amz-Signature={key.hex()}")
END
}

make_tree() {
    mkdir tree
    head -c 6M /dev/urandom >tree/large
    publish 200
}

rbd_size() {
    rbd info --format json "$1" | jq .size
}

rbd_objects() {
    rados -p pool ls | grep -cF "$(rbd info --format json "$1" | jq --raw-output .block_name_prefix)"
}

test_s3_signs_its_requests() {
    local image='s3://signed/a dir/ü+=&?%.phfs'
    use_gateway
    make_tree
    put signed
    put signed/a%20dir/%C3%BC%2B%3D%26%3F%25.phfs --upload-file www/image
    phfs fsck -n "$image"
    mount_image "$image" mnt
    diff -r tree mnt
    phfs umount mnt
    refused 1 'HTTP 404 NoSuchKey' phfs ls s3://signed/absent
    AWS_SECRET_ACCESS_KEY=wrong refused 1 'HTTP 403 SignatureDoesNotMatch' phfs ls "$image"
    unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY
    refused 1 'HTTP 403 AccessDenied' phfs ls "$image"
}

test_s3_presigned_public_and_replaced() {
    local image
    use_gateway
    make_tree
    put shared
    put shared/private --upload-file www/image
    put shared/public --upload-file www/image --header 'x-amz-acl: public-read'
    AWS_ACCESS_KEY_ID='' AWS_SECRET_ACCESS_KEY='' phfs cat s3://shared/public large | cmp - tree/large
    image=$(presign shared/private)
    mount_image "$image" mnt
    reads_right mnt 7
    same "$(findmnt --noheadings --output SOURCE "$PWD/mnt")" "$AWS_ENDPOINT_URL/shared/private"
    echo more >>www/image
    put shared/private --upload-file www/image
    refused 1 'Input/output error' cat mnt/large
}

test_rbd_takes_every_verb() {
    local image=rbd:pool/verbs
    make_tree
    phfs mkfs "$image" --from tree
    refused 1 'already exists' phfs mkfs "$image"
    phfs import "$image" tree --into again
    same "$(phfs ls "$image" again | wc -l)" 201
    phfs stat "$image" large | grep -q 6291456
    phfs cat "$image" again/large | cmp - tree/large
    phfs compact "$image"
    phfs fsck -y "$image"
    same "$(figure "$image" image_bytes)" "$(rbd_size pool/verbs)"
    phfs export "$image" copy
    diff -r tree copy/again
    rbd export --no-progress pool/verbs exported
    phfs fsck -n exported
}

test_rbd_grows_discards_and_shrinks() {
    local image=rbd:pool/elastic objects
    head -c 40M /dev/urandom >large
    phfs mkfs "$image"
    mount_image "$image" mnt
    cp large mnt/first
    head -c 8M large >mnt/last
    phfs umount mnt
    holds "$(rbd_size pool/elastic) > 48 << 20"
    objects=$(rbd_objects pool/elastic)
    mount_image "$image" mnt
    cmp large mnt/first
    rm mnt/first
    unmount_and_check "$image"
    holds "$(rbd_size pool/elastic) > 48 << 20 && $(rbd_objects pool/elastic) <= $objects - 6"
    phfs compact "$image"
    holds "$(rbd_size pool/elastic) < 16 << 20"
    phfs cat "$image" last | cmp - <(head -c 8M large)
}

# Another spelling of the name keeps this host's mount table from being what refuses.
test_rbd_has_one_writer_and_snapshots_beside_it() {
    local image=rbd:pool/locked elsewhere=rbd:pool//locked
    mkdir old
    phfs mkfs "$image"
    mount_image "$image" mnt
    echo before >mnt/file
    refused 1 'is mounted on' phfs mount "$image" old
    refused 1 'locked by another client' phfs mkfs --force "$elsewhere"
    refused 1 'being written by .* snapshot' phfs ls "$elsewhere"
    same "$(figure "$image" mounted)" true
    sync mnt/file
    rbd snap create --no-progress pool/locked@then
    echo after >mnt/file
    mount_image "$image@then" old
    unmount_and_check "$image"
    mount_image "$image" mnt -o ro
    same "$(cat old/file mnt/file | xargs)" 'before after'
    same "$(phfs cat "$image" file)" after
    refused 1 'held open by another client' phfs compact "$elsewhere"
    refused 1 'Read-only' touch old/new
    refused 1 'can only be read' phfs compact "$image@then"
    phfs umount old
    phfs umount mnt
}

test_rbd_keeps_what_a_killed_writer_acknowledged() {
    local image=rbd:pool/killed pid
    make_tree
    phfs mkfs "$image"
    mount_image "$image" mnt
    cp -r tree mnt
    pid=$(figure mnt pid)
    kill -KILL "$pid"
    eventually is_gone "$pid"
    phfs umount mnt
    eventually phfs mount "$image" mnt
    figure mnt pid >>"$scratch/daemons"
    diff -r tree mnt/tree
    unmount_and_check "$image"
}

test_rbd_writer_that_was_fenced_acknowledges_nothing() {
    local image=rbd:pool/fenced pid
    phfs mkfs "$image"
    mount_image "$image" mnt
    echo first >mnt/first
    pid=$(figure mnt pid)
    kill -STOP "$pid"
    mkdir second
    eventually phfs mount rbd:pool//fenced second
    figure second pid >>"$scratch/daemons"
    kill -CONT "$pid"
    refused 1 'Input/output error|Read-only' mkdir mnt/late
    echo second >second/second
    phfs umount second
    phfs fsck -n "$image"
    same "$(phfs ls "$image" | sort | xargs)" 'first second'
}

test_rbd_refusals_are_named() {
    refused 1 'not of the form' phfs ls rbd:image
    refused 1 '^phfs: rbd:pool/image: is not of the form' phfs ls rbd:pool/image:key=hush
    refused 1 'cannot open the pool' phfs ls rbd:absent/image
    refused 1 'no such image' phfs ls rbd:pool/absent
    PHFS_CEPH_ID=nobody refused 1 'cannot connect to Ceph' phfs ls rbd:pool/absent
    : >librbd.so.1
    LD_LIBRARY_PATH=$PWD refused 1 'cannot load librbd: .*install librbd1' phfs ls rbd:pool/absent
    rbd create --size 8M --image-feature layering pool/lockless
    refused 1 'exclusive-lock' phfs mkfs --force rbd:pool/lockless
    rbd namespace create pool/space
    phfs mkfs rbd:pool/space/image
    same "$(rbd ls pool/space)" image
}

# Both files lead to the one cluster, but only one of them to its keys.
# shellcheck disable=SC2016 # Ceph expands $cluster
test_rbd_takes_its_identity_from_ceph_args() {
    local image=rbd:pool/identity words
    phfs mkfs "$image"
    cp "$CEPH_CONF" right.conf
    sed "s|^keyring = .*|keyring = $PWD/empty|" right.conf >ceph.conf
    : >empty
    for words in '--id nobody' --id=nobody '--user nobody' '-i nobody' '-n client.nobody' \
        '--id admin  --name=client.nobody'; do
        CEPH_ARGS=$words refused 1 'cannot connect to Ceph as client.nobody' phfs ls "$image"
    done
    CEPH_ARGS='-n client.nobody --id admin' phfs ls "$image"
    CEPH_ARGS='--id nobody' PHFS_CEPH_ID=admin phfs ls "$image"
    CEPH_ARGS='--conf absent' refused 1 'no such file.*check absent' phfs ls "$image"
    CEPH_ARGS='--id' refused 1 'id in CEPH_ARGS needs a value' phfs ls "$image"
    CEPH_ARGS='-n admin' refused 1 'takes TYPE.ID' phfs ls "$image"
    CEPH_ARGS='-n odd.admin' refused 1 'cannot be odd.admin' phfs ls "$image"
    export CEPH_CONF=$PWD/ceph.conf
    CEPH_ARGS=--log-to-stderr=false refused 1 'cannot connect to Ceph' phfs ls "$image"
    for words in '--conf right.conf' --conf=right.conf '-c absent -c right.conf'; do
        CEPH_ARGS=$words phfs ls "$image"
    done
    CEPH_CONF=$PWD/'$cluster.conf' CEPH_ARGS='--cluster right' phfs ls "$image"
    echo '[unfinished' >ceph.conf
    words=$(sed -n 's/^mon host = /--mon-host /p; s/^keyring = /--keyring /p' right.conf | xargs)
    CEPH_ARGS="--no-config-file $words" phfs ls "$image"
}

test_a_reader_of_a_paused_cluster_can_be_killed() {
    local reader status=0
    publish_blobs blob
    phfs mkfs rbd:pool/paused --from tree
    mount_image rbd:pool/paused mnt
    stat mnt/blob >/dev/null
    ceph_command osd pause
    sleep 2
    dd if=mnt/blob of=/dev/null iflag=direct bs=4k &
    reader=$!
    sleep 0.5
    kill -KILL "$reader"
    wait "$reader" || status=$?
    ceph_command osd unpause
    same "$status" 137
    cmp mnt/blob tree/blob
    echo more >mnt/new
    unmount_and_check rbd:pool/paused
}

test_a_key_with_dots_is_signed_rightly() {
    local key
    use_gateway
    publish 1
    put dots
    for key in a/../b ./c d//e; do
        put "dots/$key" --path-as-is --upload-file www/image
        same "$(phfs cat "s3://dots/$key" 1)" "$(<tree/1)"
    done
}

if [[ ${1:-} == --case ]]; then
    run_cases "$@"
elif [[ -v PHFS_CEPH ]]; then
    unset "${!CEPH_@}" PHFS_CEPH_ID
    trap stop_cluster EXIT
    trap 'exit 1' INT TERM HUP
    start_cluster >&2
    export PHFS_GATEWAY=$AWS_ENDPOINT_URL PHFS_GATEWAY_SECRET=$AWS_SECRET_ACCESS_KEY
    echo "# the cluster took $SECONDS s to start"
    (run_cases "$@")
else
    echo "1..0 # SKIP needs contrib/test --ceph"
fi
