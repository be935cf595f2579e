#!/bin/bash
# Images on a server that misbehaves, and what such a server gets to see.
# shellcheck source=tests/remote/servers.sh
source "$(dirname "$0")/servers.sh"

test_passing_failures_are_retried() {
    local fault faults=(reset short unmeasured long shifted stall 408 '429 Retry-After=0' 500 503
        '400 Code=RequestTimeout x-amz-bucket-region=moon-1' '409 Code=OperationAborted' 421 untagged)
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

test_every_legal_form_of_a_range_is_taken() {
    local form
    publish_blobs part wide whole sizeless
    start_faulty
    export PHFS_HTTP_RETRIES=0
    mount_image "$url/image" mnt
    for form in part:2 wide:1 whole:1 sizeless:1; do
        plan "always ${form%:*}"
        same "${form%:*}:$(cost cat "mnt/${form%:*}")" "$form"
        cmp output "tree/${form%:*}"
    done
    refused 1 'does not tell the size' phfs ls "$url/image"
    for form in part wide whole 'none Content-Type=text/html'; do
        plan "always $form"
        phfs cat "$url/image" part | cmp - tree/part
    done
    same "$(grep -vc accept-encoding=identity log)" 0
}

test_a_large_object_that_comes_whole_is_asked_for_again() {
    head -c 17M /dev/urandom >large
    mkdir tree www
    mv large tree
    phfs mkfs www/image --from tree
    start_faulty
    plan whole none whole none whole none whole none whole
    phfs cat "$url/image" large | cmp - tree/large
    plan 'always whole'
    PHFS_HTTP_RETRIES=1 refused 1 'ignores Range' phfs ls "$url/image"
}

# after_opening FIRST LATER: lists an image whose first reply has other headers than the rest.
after_opening() {
    plan "none $1" "always $2"
    PHFS_HTTP_RETRIES=0 phfs ls "$url/image" 2>&1 || :
}

test_validators_are_compared_by_their_meaning() {
    local old=Last-Modified=Sun,~06~Nov~1994~08:49:37~GMT new=Last-Modified=Mon,~07~Nov~1994~08:49:37~GMT
    local unsettled=Last-Modified=Thu,~01~Jan~2037~00:00:00~GMT
    publish 1
    start_faulty
    same "$(after_opening 'ETag="v1"' 'none ETag=W/"v1"')" 1
    same "$(after_opening 'ETag=W/"v1"' 'none ETag=v1')" 1
    same "$(after_opening "ETag=v1 $old" "none ETag=v1 $new")" 1
    same "$(after_opening "ETag=v1 $old" "untagged $old")" 1
    same "$(after_opening "ETag= $old" 'none Last-Modified=Sun~Nov~~6~08:49:37~1994')" 1
    after_opening 'ETag="v1"' 'none ETag=W/"v2"' | grep 'has changed'
    after_opening 'ETag="v1"' 'whole ETag="v2"' | grep 'has changed'
    after_opening 'ETag="v1"' 'sizeless ETag="v2"' | grep 'has changed'
    after_opening "ETag=v1 $old" "none ETag=W/v1 $new" | grep 'has changed'
    after_opening "ETag=v1 $old" "untagged $new" | grep 'has changed'
    after_opening "ETag=v1 $unsettled" "untagged $unsettled" | grep 'no ETag or Last-Modified'
    plan 'none ETag=v1' 'part ETag=v1' 'part ETag=v2' 'always none ETag=v1'
    { phfs ls "$url/image" 2>&1 || :; } | grep 'has changed'
}

test_retry_after_may_be_a_date() {
    local due
    publish 1
    start_faulty
    due=$((EPOCHSECONDS + 2))
    plan "503 Retry-After=$(date -ud "@$due" +%a,~%d~%b~%Y~%T~GMT)"
    same "$(phfs ls "$url/image")" 1
    holds "$(date +%s) >= due"
}

test_a_redirect_within_the_origin_keeps_the_keys() {
    publish 1
    start_faulty
    plan "302 Location=$url/image"
    holds "$(cost phfs ls "http://user:p%40ss@${url#*//}/old") > 2"
    same "$(grep -vc "authorization=Basic $(printf user:p@ss | base64)" log)" 0
    export AWS_ENDPOINT_URL=$url AWS_ACCESS_KEY_ID=key AWS_SECRET_ACCESS_KEY=secret
    plan "307 Location=$url/image"
    holds "$(cost phfs ls s3://bucket/key) > 2"
    same "$(grep -vc Signature= log)" 0
    plan "307 Location=$url/image?presigned"
    holds "$(cost phfs ls s3://bucket/key) > 2"
    same "$(grep -c Signature= log)" 1
}

test_what_stands_in_the_way_is_named() {
    local fault
    publish_blobs a
    start_faulty
    export PHFS_HTTP_RETRIES=0
    plan 407 407 403
    no_proxy='' NO_PROXY='' http_proxy=$url refused 1 'proxy wants a user' phfs ls "$deaf_url/image"
    no_proxy='' NO_PROXY='' https_proxy=$url refused 1 'proxy wants a user' \
        phfs ls "https${deaf_url#http}/image"
    no_proxy='' NO_PROXY='' https_proxy=$url refused 1 'proxy does not connect.*403' \
        phfs ls "https${deaf_url#http}/image"
    for fault in page 511; do
        plan "$fault"
        refused 1 'web page.*sign in' phfs ls "$url/image"
        after_opening '' "$fault" | grep 'web page.*sign in'
    done
}

test_a_network_failure_is_not_called_damage() {
    local good count
    publish_blobs a
    start_faulty
    count=$(cost phfs cat "$url/image" a)
    for ((good = 0; good < count; good++)); do
        { seq "$good" | sed 's/.*/none/' && echo always 503; } >plan
        PHFS_HTTP_RETRIES=0 phfs cat "$url/image" a 2>said && fail "it was read"
        grep -q 'HTTP 503' said
        same "$(grep -Ec 'fsck|damage|restore' said)" 0
    done
    plan none none 'always 503'
    PHFS_HTTP_RETRIES=0 phfs fsck -n "$url/image" &>said || same $? 8
    plan none none none 'always 503'
    PHFS_HTTP_RETRIES=0 phfs export "$url/image" copy &>>said || same $? 1
    same "$(grep -c 'try again when the server' said) $(grep -c fsck said)" '2 0'
}

run_cases "$@"
