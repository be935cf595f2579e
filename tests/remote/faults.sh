#!/bin/bash
# Images on a server that misbehaves, and what such a server gets to see.
# shellcheck source=tests/remote/servers.sh
source "$(dirname "$0")/servers.sh"

# publish_blobs NAME...: files too large for their page, so each costs one request for its data.
publish_blobs() {
    local name
    mkdir tree
    for name; do
        head -c 6000 /dev/urandom >"tree/$name"
    done
    publish 1
}

test_passing_failures_are_retried() {
    local fault faults=(reset short unmeasured long shifted stall 408 '429 Retry-After=0' 500 503)
    publish_blobs "${faults[@]}"
    start_faulty
    PHFS_HTTP_TIMEOUT=1 mount_image "$url/image" mnt
    for fault in "${faults[@]}"; do
        plan "$fault"
        same "$fault: $(cost cat "mnt/$fault")" "$fault: 2"
        cmp output "tree/$fault"
    done
    plan reset 503
    same "$(phfs cat "$url/image" 1)" "$(<tree/1)"
}

test_lasting_failures_give_eio_and_pass() {
    publish_blobs a
    start_faulty
    export PHFS_HTTP_RETRIES=2
    plan 503 503 503
    refused 1 'HTTP 503 Planned; gave up after attempt 3' phfs ls "$url/image"
    same "$(requests)" 3
    refused 1 'connect.*gave up' phfs ls "$deaf_url/image"
    mount_image "$url/image" mnt
    seq 20 | sed 's/.*/short/' >plan
    refused 1 'Input/output error' cat mnt/a
    rm plan
    cmp mnt/a tree/a
}

test_an_object_without_a_version_is_refused() {
    publish 1
    start_faulty
    plan untagged
    refused 1 'neither ETag nor Last-Modified' phfs ls "$url/image"
}

# The server answers none of the eight until all of them wait.
test_parallel_readers_get_parallel_requests() {
    local name readers=()
    publish_blobs {a..h}
    start_faulty
    PHFS_HTTP_RETRIES=0 mount_image "$url/image" mnt
    forget_requests
    plan meet{,,,,,,,}
    for name in {a..h}; do
        cmp "mnt/$name" "tree/$name" &
        readers+=($!)
    done
    for name in "${readers[@]}"; do
        wait "$name"
    done
    same "$(requests)" 8
}

# Twice as many as must meet, since a name can lie on the page that mounting has read.
test_lookups_in_one_directory_are_parallel() {
    publish 500 --page-size 4k
    start_faulty
    PHFS_HTTP_RETRIES=0 mount_image "$url/image" mnt
    plan meet{,,,,,,,}
    same "$(printf 'mnt/%s\n' {1..16} | xargs -P 16 -n 1 stat -c %s | grep -cx 200)" 16
    [[ ! -s plan ]] || fail "fewer than eight requests came"
}

test_a_redirect_is_remembered_until_it_expires() {
    publish_blobs a b
    start_faulty
    plan "302 Location=$other_url/image?first"
    mount_image "$url/image" mnt
    same "$(cost cat mnt/a)" 1
    grep -q '^/image?first ' log
    plan 403 "307 Location=$other_url/image?second"
    same "$(cost cat mnt/b)" 3
    cmp output tree/b
    same "$(cut -d ' ' -f 1 log | xargs)" '/image?first /image /image?second'
}

test_no_secret_follows_a_redirect_or_is_shown() {
    local location
    publish 1
    mkdir www/bucket
    ln www/image 'www/bucket/a b+c'
    start_faulty
    export AWS_ENDPOINT_URL=$url AWS_REGION=moon-1 AWS_ACCESS_KEY_ID=hush-key \
        AWS_SECRET_ACCESS_KEY=hush-secret AWS_SESSION_TOKEN=hush-token
    holds "$(cost phfs ls 's3://bucket/a b+c') > 1"
    same "$(grep -Evc '^/bucket/a%20b%2Bc .*Credential=hush-key/[0-9]+/moon-1/s3/aws4_request, SignedHeaders=host;x-amz-content-sha256;x-amz-date;x-amz-security-token,.*x-amz-security-token=hush-token' log)" 0
    same "$(grep -c hush-secret log)" 0

    for location in "$other_url" "${other_url#http:}"; do
        plan "307 Location=$location/image"
        holds "$(cost phfs ls s3://bucket/key) > 2"
        same "$(grep -En 'hush|authorization' log | cut -d : -f 1)" 1
        plan "302 Location=$location/image"
        holds "$(cost phfs ls "http://user:hush@${url#*//}/image?hush") > 2"
        same "$(grep -En 'hush|authorization' log | cut -d : -f 1)" 1
    done

    plan 403
    refused 1 '^phfs: s3://bucket/key: access is denied \(HTTP 403 Planned\)[a-zA-Z;, ]*$' \
        phfs ls s3://bucket/key
    plan '301 x-amz-bucket-region=mars-2'
    refused 1 'AWS_REGION is mars-2' phfs ls s3://bucket/key
}

test_a_key_is_sent_as_it_is_written() {
    local key secret
    publish 1
    mkdir -p www/bucket/a
    ln www/image www/bucket/image
    start_faulty
    for secret in '' secret; do
        for key in image a/../image ./image a//../image ../bucket/image; do
            holds "$(AWS_ENDPOINT_URL=$url AWS_ACCESS_KEY_ID=$secret AWS_SECRET_ACCESS_KEY=$secret \
                cost phfs cat "s3://bucket/$key" 1) > 1"
            cmp output tree/1
            same "$(cut -d ' ' -f 1 log | sort -u)" "/bucket/$key"
            [[ -z $secret ]] || same "$(grep -vc Signature= log)" 0
        done
    done
}

run_cases "$@"
