#!/bin/bash
# Images on a sound server: nginx, whose access log counts the requests.
# shellcheck source=tests/remote/servers.sh
source "$(dirname "$0")/servers.sh"

test_nothing_links_the_libraries() {
    ldd "$PHFS" >linked
    grep -q libfuse linked
    same "$(grep -Ec 'curl|rbd|rados' linked)" 0
    publish 1
    LD_DEBUG=files phfs cat www/image 1 2>loaded
    grep -q libfuse loaded
    same "$(grep -Ec 'libcurl|librbd|librados' loaded)" 0
}

test_a_library_that_does_not_load_is_named() {
    publish 1
    start_nginx
    : >libcurl.so.4
    LD_LIBRARY_PATH=$PWD refused 1 'cannot load libcurl: .*install libcurl4' phfs ls "$url/image"
}

test_every_verb_takes_a_url_and_shows_no_secret() {
    publish 50 --compress zstd
    start_nginx
    local image="http://user:hush@${url#*//}/image?signature=hush"
    same "$(phfs cat "$image" 7)" "$(<tree/7)"
    same "$(phfs ls "$image" | sort -n)" "$(seq 50)"
    same "$(phfs stat "$image" 7)" "$(phfs stat www/image 7)"
    # The allocator decides to the byte how much RAM the header takes.
    same "$(phfs info "$image" | grep -v "in RAM")" "$(phfs info www/image | grep -v "in RAM")"
    same "$(phfs fsck -n "$image")" "$url/image: clean, files 50, directories 1"
    phfs export "$image" copy
    diff -r tree copy
    refused 1 "^phfs: absent: in $url/image: No such" phfs cat "$image" absent
    refused 1 "^phfs: $url/image: can only be read" phfs mkfs --force "$image"
    refused 1 "^phfs: $url/image: can only be read" phfs import "$image" tree
    refused 1 "^phfs: $url/image: can only be read" phfs compact "$image"
    refused 8 "^phfs: $url/image: can only be read" phfs fsck -y "$image"

    mount_image "$image" mnt
    same "$(findmnt --noheadings --output SOURCE "$PWD/mnt")" "$url/image"
    same "$(grep -ac hush "/proc/$(figure mnt pid)/cmdline")" 0
    diff -r tree mnt
    refused 1 'Read-only' touch mnt/new
    phfs umount mnt
    same "$(grep -vc '/image?signature=hush$' log)" 0
}

test_a_small_file_is_one_request_on_one_connection() {
    local name page=16384
    publish 3000
    start_nginx
    holds "$(cost phfs info "$url/image") <= 4"
    # Each name meets a fresh mount. One in 70 or so shares the root's page, and costs nothing.
    local costs=''
    for name in 1 2 3 4 5 6; do
        holds "$(cost mount_image "$url/image" mnt) <= 4"
        cut -d ' ' -f 1 log >connections
        if ((name % 2)); then costs+=$(cost stat "mnt/$name"); else costs+=$(cost cat "mnt/$name"); fi
        same "$(grep -vc " 206 $page " log)" 0
        same "$(cut -d ' ' -f 1 log connections | sort -u | wc -l)" 1
        reads_right mnt "$name"
        phfs umount mnt
    done
    [[ $costs =~ ^[01]{6}$ && $costs == *1*1*1* ]] || fail "the requests were $costs"
}

test_large_files_and_listings_use_large_ranges() {
    mkdir tree www
    head -c 32M /dev/urandom >tree/large
    phfs mkfs www/large --from tree
    rm tree/large
    python -c '
import io, sys, tarfile
with tarfile.open(fileobj=sys.stdout.buffer, mode="w|") as archive:
    for n in range(6000):
        entry = tarfile.TarInfo(str(n))
        entry.size = 2000
        archive.addfile(entry, io.BytesIO(bytes(2000)))' | phfs mkfs www/wide --from -
    start_nginx
    holds "$(cost phfs cat "$url/large" large) <= 18"
    cmp output <(phfs cat www/large large)
    holds "$(cost phfs ls "$url/wide") * 2 < $(figure www/wide groups)"
    same "$(wc -l <output)" 6000
    mount_image "$url/large" mnt
    holds "$(cost cat mnt/large) <= 24"
    cmp output <(phfs cat www/large large)
    holds "$(awk '{ sum += $3 } END { print sum }' log) < 44 << 20"
}

test_a_changed_object_is_an_error() {
    mkdir tree
    head -c 100k /dev/urandom | tee tree/a tree/b >tree/c
    publish 1
    start_nginx 'location /dated/ { alias www/; etag off; }'
    local path
    for path in image dated/image; do
        touch -d 2020-01-01 www/image
        need_fuse
        phfs mount -f "$url/$path" mnt 2>said &
        echo $! >>"$scratch/daemons"
        eventually is_mounted mnt
        cmp mnt/a tree/a
        # The bytes are the same, so no checksum can be what notices.
        touch -d 2021-01-01 www/image
        refused 1 'Input/output error' cat mnt/b
        grep -q 'has changed on the server' said
        phfs umount mnt
    done
    mount_image "$url/image" mnt
    truncate --size 8k www/image
    refused 1 'Input/output error' cat mnt/b
    rm www/image
    refused 1 'Input/output error' cat mnt/c
}

test_certificates_are_verified() {
    publish 1
    start_nginx "location = /down { return 302 http://127.0.0.1:\$server_port/image; }"
    refused 1 "verify the server's certificate" phfs ls "$tls_url/image"
    export CURL_CA_BUNDLE=certificate
    refused 1 "verify the server's certificate" phfs ls "${tls_url/127.0.0.1/127.0.0.2}/image"
    refused 1 'from HTTPS to plain HTTP' phfs ls "$tls_url/down"
    mount_image "$tls_url/image" mnt
    reads_right mnt 1
}

test_refusals_are_named() {
    publish 1
    : >www/empty
    echo '<html>' >www/page
    start_nginx 'location = /private { return 403; }
        location = /loop { return 302 /loop; }
        location = /file { return 302 file:///dev/null; }
        location /whole/ { alias www/; max_ranges 0; }'
    refused 1 'no such object \(HTTP 404' phfs ls "$url/absent"
    refused 1 'denied \(HTTP 403' phfs ls "$url/private"
    same "$(requests)" 2
    same "$(phfs ls "$url/whole/image")" 1
    truncate --size 17M www/image
    PHFS_HTTP_RETRIES=1 refused 1 'ignores Range' phfs ls "$url/whole/image"
    refused 1 'redirects more than' phfs ls "$url/loop"
    refused 1 'not HTTP' phfs ls "$url/file"
    refused 1 'empty, not a phfs image' phfs ls "$url/empty"
    refused 1 'not a phfs image' phfs ls "$url/page"
    refused 8 'no such object' phfs fsck -n "$url/absent"
    PHFS_HTTP_RETRIES=many refused 1 'must be a number' phfs ls "$url/image"
}

test_a_batch_asks_for_each_page_once() {
    local paths opening
    publish 2000
    start_nginx
    # Opening reads one of the pages, for the root's record.
    opening=$(cost refused 1 'Is a directory' "$EXAMPLES/batch-shared" "$url/image" /)
    mapfile -t paths < <(seq 2000)
    same "$(cost "$EXAMPLES/batch-shared" "$url/image" "${paths[@]}" 7)" \
        $((opening + $(figure www/image pages) - 1))
    (cd tree && cat "${paths[@]}" 7) | cmp - output
    refused 1 '^absent: No such' "$EXAMPLES/batch-static" "$url/image" absent
}

run_cases "$@"
