#!/bin/bash
# An image on a server as a source of mkfs and import.
# shellcheck source=tests/remote/servers.sh
source "$(dirname "$0")/servers.sh"

test_an_image_by_url_is_a_source() {
    publish_blobs a b c
    tar -cf www/a.tar tree
    start_nginx
    phfs mkfs image --from "$url/image?secret" "$url/image"
    phfs export image got
    diff -r tree got
    refused 1 '/a.tar: is not a phfs image; pipe' phfs import image "$url/a.tar?secret"
    refused 1 '/missing: [^?]*$' phfs import image "$url/missing?secret"
}

test_an_outage_ends_a_transfer() {
    local command
    publish_blobs {1..100}
    start_faulty
    for command in "mkfs image --from $url/image" "export $url/image got"; do
        plan none{,,,,,,,,,} 'always 503'
        # shellcheck disable=SC2086 # its words
        if PHFS_HTTP_RETRIES=0 phfs $command 2>said; then fail "it succeeded"; fi
        grep -w 503 said
        holds "$(wc -l <said) <= 3"
    done
}

run_cases "$@"
