#!/bin/bash
# The child of a fork() opens an image again, whatever its parent's other threads were doing.
# shellcheck source=tests/remote/servers.sh
source "$(dirname "$0")/../remote/servers.sh"

test_a_file() {
    publish 1
    "$FORKER" www/image 100 0
}

# The TLS library has process-wide locks.
test_https() {
    local pause
    [[ $HAS_HTTP == true ]] || skip "built without HTTP"
    publish 1
    start_nginx ''
    export CURL_CA_BUNDLE=$PWD/certificate
    "$FORKER" "$tls_url/image" 20 0
    # These meet the first thread at different stages of loading libcurl.
    for pause in {1000..25000..1000}; do
        "$FORKER" "$tls_url/image" 1 "$pause"
    done
}

run_cases "$@"
