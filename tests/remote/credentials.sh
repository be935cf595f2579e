#!/bin/bash
# Where the keys for S3 come from, and how a mount outlives them. See s3.py for which are valid.
# shellcheck source=tests/remote/servers.sh
source "$(dirname "$0")/servers.sh"

# The image is in the buckets "private" and "public".
start_with_blobs() {
    publish_blobs "$@"
    start_s3
    ln www/image www/private/image
    ln www/image www/public/image
    ln -s "$here/give-keys" 'give keys'
    export PHFS_HTTP_RETRIES=0
}

# keys_of ID: as lines of a profile.
keys_of() {
    printf 'aws_access_key_id = %s\naws_secret_access_key = hush-%s\n' "$1" "$1"
    [[ $1 != temp* ]] || echo "aws_session_token = $(printf "hush-$1%.0s" {1..300})"
}

# signers COMMAND...: prints the keys and statuses of its requests, without repeats.
signers() {
    : >log
    "$@" >output
    uniq log | paste -s -d ,
}

# only_valid ID
only_valid() {
    rm -f valid/*
    touch "valid/$1"
}

test_keys_are_found_in_the_order_of_the_aws_tools() {
    local list=(phfs ls s3://private/image) endpoint
    start_with_blobs a
    touch valid/{config,temp-process,temp-file,variable,other}
    refused 1 'HTTP 403 AccessDenied.*had no keys, so set AWS_PROFILE' "${list[@]}"
    { echo $'[default]\nregion = moon-1' && keys_of config; } >~/.aws/config
    same "$(signers "${list[@]}")" 'config 206'
    echo 'credential_process = "./give keys"' >>~/.aws/config
    echo temp-process >next
    same "$(signers "${list[@]}")" 'temp-process 206'
    { echo '[default]' && keys_of temp-file && echo '[other]' && keys_of other; } >~/.aws/credentials
    same "$(signers "${list[@]}")" 'temp-file 206'
    same "$(AWS_PROFILE=absent AWS_REGION=moon-1 AWS_ACCESS_KEY_ID=variable \
        AWS_SECRET_ACCESS_KEY=hush-variable signers "${list[@]}")" 'variable 206'
    same "$(<runs)" temp-process
    AWS_PROFILE=absent refused 1 'no \[profile absent\] in .*check AWS_PROFILE' "${list[@]}"
    # This profile has no region, so the server has to name it.
    same "$(AWS_PROFILE=other signers "${list[@]}")" 'other 400,other 206'

    # Should the profile's endpoint be missed, the request would end at the same server, as its proxy.
    endpoint=$AWS_ENDPOINT_URL
    printf '[profile other]\nregion = moon-1\nendpoint_url = %s\n' "$endpoint" >settings
    mv ~/.aws/credentials secrets
    same "$(AWS_ENDPOINT_URL='' https_proxy=$endpoint no_proxy=127.0.0.1 NO_PROXY='' AWS_PROFILE=other \
        AWS_CONFIG_FILE=settings AWS_SHARED_CREDENTIALS_FILE=secrets signers "${list[@]}")" 'other 206'

    # What is wrong with the default profile is said only if its keys are needed.
    printf '[default]\nsso_session = work\n' >~/.aws/config
    refused 1 'single sign-on.*credential_process = aws configure export-credentials --profile default' \
        "${list[@]}"
    same "$(signers phfs ls s3://public/image)" 'anonymous 206'
    AWS_PROFILE=default refused 1 'single sign-on' phfs ls s3://public/image
    { echo $'[default]\nregion = moon-1' && keys_of temp-old; } >~/.aws/config
    same "$(signers phfs ls s3://public/image)" 'temp-old 400,anonymous 206'
    refused 1 "keys have expired \(HTTP 400\); AWS profile 'default' gives no newer ones, so write them into it$" \
        "${list[@]}"
    sed -i /token/d ~/.aws/config
    refused 1 'token is missing or wrong' "${list[@]}"
    : >libinih.so.1
    LD_LIBRARY_PATH=$PWD refused 1 'install libinih1' "${list[@]}"
    same "$(LD_LIBRARY_PATH=$PWD AWS_REGION=moon-1 AWS_ACCESS_KEY_ID=variable \
        AWS_SECRET_ACCESS_KEY=hush-variable signers "${list[@]}")" 'variable 206'
}

read_all() {
    printf '%s\n' "$@" | xargs -P 8 -I {} cmp mnt/{} tree/{}
}

test_a_mount_outlives_its_keys() {
    local refusal round=0 daemon mask
    start_with_blobs {1..3}{a..h} early failed
    export AWS_PROFILE=work AWS_CONFIG_FILE=config AWS_SHARED_CREDENTIALS_FILE=credentials
    printf '[profile work]\nregion = moon-1\ncredential_process = "./give keys"\n' >config
    only_valid temp0
    echo temp0 >next
    mount_image s3://private/image mnt
    for refusal in '400 ExpiredToken' 400 '403 InvalidAccessKeyId'; do
        round=$((round + 1))
        echo "$refusal" >refusal
        only_valid "temp$round"
        echo "temp$round" >next
        read_all "$round"{a..h}
    done
    same "$(paste -s runs)" $'temp0\ttemp1\ttemp2\ttemp3'
    # The daemon blocks SIGHUP, SIGINT, SIGPIPE and SIGTERM, and ignores SIGXFSZ.
    while read -r _ mask; do
        holds "(0x$mask & 0x1005003) == 0"
    done <signals
    daemon=$(figure mnt pid)
    same "$(cat "/proc/$daemon"/{cmdline,environ,mounts} | grep -ac hush)" 0

    # Keys in the credentials file take over, and so do those that replace them.
    { echo '[work]' && keys_of temp4; } >credentials
    only_valid temp4
    same "$(signers read_all early)" 'temp3 403,temp4 206'
    only_valid temp5
    : >credentials
    : >config
    refused 1 'Input/output error' cat mnt/failed
    { echo '[work]' && keys_of temp5; } >credentials
    same "$(signers read_all failed)" 'temp4 403,temp5 206'
}

run_cases "$@"
