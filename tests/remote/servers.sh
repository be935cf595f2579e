# shellcheck shell=bash
# Servers on loopback that publish the directory "www", and end with the case that started them.
# Each sets $url, and writes a line for each request to the file "log".
# shellcheck source=tests/mount/harness.sh
source "$(dirname "${BASH_SOURCE[0]}")/../mount/harness.sh"

here=$(realpath "$(dirname "${BASH_SOURCE[0]}")")
# Nothing of the user's own may be used, and no request may go to a server that is not the case's.
# phfs refuses an s3:// name until the case sets an endpoint.
unset "${!AWS_@}" "${!PHFS_HTTP_@}" PHFS_CREDENTIAL_TIMEOUT CURL_CA_BUNDLE SSL_CERT_FILE
export no_proxy='*' NO_PROXY='*' AWS_ENDPOINT_URL=none AWS_EC2_METADATA_DISABLED=true
export AWS_CONFIG_FILE=/dev/null AWS_SHARED_CREDENTIALS_FILE=/dev/null

# Debian's modules belong to the system's Python.
python() {
    PATH=/usr/bin:$PATH python3 -I "$@"
}

# free_ports COUNT
free_ports() {
    python -S -c '
import socket, sys
held = [socket.create_server(("127.0.0.1", 0)) for _ in range(int(sys.argv[1]))]
print(*(it.getsockname()[1] for it in held))' "$1"
}

# publish FILES [MKFS OPTION...]: makes "tree" and, of it, www/image. File N holds N in 200 digits.
publish() {
    mkdir -p tree www
    python -S -c '
import sys
for n in range(1, int(sys.argv[1]) + 1):
    with open(f"tree/{n}", "w") as file:
        file.write(f"{n:0200}")' "$1"
    phfs mkfs www/image --from tree "${@:2}" >/dev/null
}

# publish_blobs NAME...: files too large for their page, so each costs one request for its data.
publish_blobs() {
    local name
    mkdir tree
    for name; do
        head -c 6000 /dev/urandom >"tree/$name"
    done
    publish 1
}

# reads_right DIR N
reads_right() {
    same "$(cat "$1/$2")" "$(<"tree/$2")"
}

# start_nginx [DIRECTIVES]: also sets $tls_url, whose certificate is the file "certificate". That
# does not cover 127.0.0.2, where the server listens too.
start_nginx() {
    local plain secure
    command -v nginx >/dev/null || fail "nginx is not installed; contrib/test installs it"
    read -r plain secure < <(free_ports 2)
    url=http://127.0.0.1:$plain
    # shellcheck disable=SC2034 # for the cases
    tls_url=https://127.0.0.1:$secure
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test \
        -addext subjectAltName=IP:127.0.0.1 -keyout key -out certificate 2>/dev/null
    cat >nginx.conf <<END
daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
http {
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    log_format counted '\$connection \$status \$body_bytes_sent \$request_uri';
    access_log log counted;
    server {
        listen 127.0.0.1:$plain; listen 127.0.0.1:$secure ssl; listen 127.0.0.2:$secure ssl;
        ssl_certificate certificate; ssl_certificate_key key;
        root www;
        location = /ping { access_log off; return 204; }
        ${1:-}
    }
}
END
    nginx -p "$PWD" -c nginx.conf -e stderr &
    echo $! >>"$scratch/daemons"
    eventually ping_server
}

# start_faulty [OPTION...]: also sets $other_url, the same server as another origin, and
# $deaf_url, a port of its own that refuses connections.
start_faulty() {
    local first second deaf
    PATH=/usr/bin:$PATH python3 -IS "$here/faulty.py" "$@" >ports &
    echo $! >>"$scratch/daemons"
    eventually test -s ports
    read -r first second deaf <ports
    url=http://127.0.0.1:$first
    # shellcheck disable=SC2034 # for the cases
    other_url=http://127.0.0.1:$second deaf_url=http://127.0.0.1:$deaf
}

# start_s3: with the buckets "private" and "public", and an empty ~/.aws. It sets the endpoint.
start_s3() {
    export HOME=$PWD/home
    unset AWS_CONFIG_FILE AWS_SHARED_CREDENTIALS_FILE
    mkdir -p www/{private,public} valid ~/.aws
    PATH=/usr/bin:$PATH python3 -IS "$here/s3.py" >ports &
    echo $! >>"$scratch/daemons"
    eventually test -s ports
    AWS_ENDPOINT_URL=http://127.0.0.1:$(<ports)
}

# plan FAULT...: what the faulty server does to its next requests.
plan() {
    printf '%s\n' "$@" >plan
}

# nginx logs after it has replied, but before it takes the next request.
ping_server() {
    curl --disable --silent --fail "$url/ping"
}

forget_requests() {
    ping_server
    : >log
}

requests() {
    ping_server
    wc -l <log
}

# cost COMMAND...: prints how many requests it makes, and leaves its output in the file "output".
cost() {
    forget_requests
    "$@" >output
    requests
}
