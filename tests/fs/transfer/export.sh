#!/bin/bash
# phfs export: a round trip changes nothing, and nothing outside the target is touched.
# shellcheck source=tests/fs/transfer/trees.sh
source "$(dirname "$0")/trees.sh"

test_a_directory_equals_the_mount() {
    make_rich_tree tree
    phfs mkfs image --from tree
    phfs export image got
    same_tree tree got
    phfs export image got
    mount_image image mnt -o ro
    same_tree mnt got
    holds "$(stat -c %b got/sparse) < 256"
}

test_tar_and_phfs_read_the_stream_back() {
    local locale
    make_rich_tree tree
    phfs mkfs image --from tree
    phfs export image out.tar
    phfs export image - | cmp - out.tar
    holds "$(stat -c %s out.tar) < 1000000"
    for locale in C C.UTF-8; do
        LC_ALL=$locale untar_all out.tar "by-$locale" 2>said
        same "$(<said)" ""
        same_tree tree "by-$locale"
    done
    loads_as out.tar tree
}

test_the_name_chooses_the_compression() {
    local pair name
    make_plain_tree tree
    phfs mkfs image --from tree
    phfs export image - >plain
    for pair in TAR=cat tar.gz=gzip TGZ=gzip Tar.Zst=zstd tar.xz=xz tar.BZ2=bzip2; do
        name=out.${pair%=*}
        phfs export image "$name"
        if [[ $pair == *=cat ]]; then
            cmp "$name" plain
        elif command -v "${pair#*=}"; then
            "${pair#*=}" -t <"$name"
            "${pair#*=}" -d <"$name" | cmp - plain
        fi
        loads_as "$name" tree
        refused 1 'already exists' phfs export image "$name"
        refused 1 'cannot write: .*large' prlimit --fsize=1000 phfs export image "cut-$name"
    done
    same "$(find . -name 'cut-*')" ""
    # gzip's header has a place for the time.
    cmp -i 4:0 -n 4 out.tar.gz /dev/zero
}

test_a_name_that_promises_another_format() {
    local name
    phfs mkfs image
    for name in x.zip x.ZIP x.cpio x.tar.lz x.TAR.LZ4; do
        refused 1 'does not write this format' phfs export image "$name"
        [[ ! -e $name ]]
    done
    refused 0 'x.7z: warning: .*directory' phfs export image x.7z
    mkdir y.tgz
    phfs export image y.tgz
    phfs export image z.zip/
    [[ -d x.7z && -d y.tgz && -d z.zip ]]
}

# load_path PATH: an image with one empty file, at that Perl expression.
load_path() {
    touch file
    tar -cf one.tar --format=pax --transform="s|.*|$(perl -e "print scalar($1)")|" file
    phfs mkfs image --force --from one.tar
}

test_the_limit_on_a_path() {
    local status=0
    load_path '("d" x 254 . "/") x 257 . "f"'
    phfs export image out.tar
    same "$(tar -tf out.tar | tail -n 1 | wc -c)" $((2 + 65536 + 1))
    load_path '("d" x 254 . "/") x 257 . "ff"'
    refused 1 'd: holds a path of over 65536 bytes.*directory' phfs export image long.tar.gz
    same "$(find . -name 'long.*')" ""
    phfs export image got
    same "$(find got -type f -printf '%d %f')" '258 ff'
    # Written out up to the limit, these paths would take 1 GiB.
    load_path '"d/" x 40000 . "f"'
    fails phfs export image - >stream
    grep 'over 65536 bytes' said
    holds "$(stat -c %s stream) < 10000000"
    if tar -tf stream >/dev/null; then fail "tar took it for complete"; fi
    phfs ls -R image >listing 2>said || status=$?
    same "$status $(grep -c 'over 65536 bytes' said)" '1 1'
    holds "$(stat -c %s listing) < 10000000"
    refused 1 'over 65536 bytes' phfs mkfs copy --from image
    phfs mkfs sound
    fails phfs mkfs copy --from image sound --keep-going
    phfs fsck -n copy
}

test_a_fifo_is_not_replaced() {
    phfs mkfs image
    mkfifo out.tar
    refused 1 'not a regular file' phfs export image out.tar --force
    [[ -p out.tar ]]
}

test_a_socket_is_a_warning() {
    mkdir tree
    perl -MSocket -e 'socket(S, AF_UNIX, SOCK_STREAM, 0); bind(S, pack_sockaddr_un("tree/s"))'
    phfs mkfs image --from tree
    refused 0 's: warning: .*socket' phfs export image out.tar
    same "$(tar -tf out.tar)" ./
    phfs export image got
    [[ -S got/s ]]
}

test_deep_and_wide() {
    local part
    part=$(printf 'directory/%.0s' {1..300})
    mkdir -p "tree/$part$part" tree/wide
    (cd tree/wide && touch {1..2500})
    phfs mkfs image --from tree
    phfs mkfs second
    phfs export image - | phfs import second -
    prlimit --nofile=32 phfs export second got
    diff <(find tree -printf '%P %m %T@\n' | sort) <(find got -printf '%P %m %T@\n' | sort)
}

test_symlinks_in_the_target_are_replaced_not_followed() {
    make_plain_tree tree
    mkdir outside got
    echo precious >outside/file
    cp -a outside before
    ln -s ../outside got/sub
    ln -s ../outside/file got/one
    ln outside/file got/nothing
    ln -s ../outside/file got/.phfs-partial-0
    ln -s "$PWD/outside" tree/out
    phfs mkfs image --from tree
    phfs export image got
    same_tree before outside
    same_tree tree/sub got/sub
    same "$(stat -c %F got/one)" "regular file"
    mkdir -p other/out
    echo evil >other/out/file
    phfs mkfs image --force --from other
    phfs export image got
    same_tree before outside
}

test_what_is_in_the_way() {
    make_plain_tree tree
    phfs mkfs image --from tree
    mkdir -p got/one
    touch got/sub
    setfacl -d -m u:4242:r got
    phfs export image got
    same_tree tree got
    rm got/one
    mkdir -p got/one/precious
    refused 1 'one: .*not empty' phfs export image got
    same "$(find got -name precious -o -name '.phfs*')" got/one/precious
}

test_a_directory_with_damaged_attributes_keeps_its_files() {
    make_plain_tree tree
    setfattr -n user.long -v "landmark$(printf %03000d 0)" tree/sub || skip "the host has no xattrs"
    phfs mkfs image --from tree
    spoil image "$(offset_of image landmark)"
    fails phfs export image got
    grep 'sub: cannot read' said
    diff -r tree got
}

test_as_an_ordinary_user() {
    need_root
    make_plain_tree tree
    ln tree/one tree/sub/deeper/link
    ln tree/sub/random tree/empty/link
    setfattr -n user.note -v hello tree/one tree/sub
    setfacl -m u:4242:r tree/one
    chmod 4755 tree/nothing
    chmod 0 tree/sub/deeper tree/empty
    chmod 555 tree/sub
    phfs mkfs image --from tree
    cp "$PHFS" program
    chmod 777 "$scratch" .
    for _ in 1 2; do
        setpriv --reuid=4321 --regid=4321 --clear-groups ./program export image got
    done
    chown -hR 4321:4321 tree
    same "$(stat -c %a got/nothing)" 755
    same_tree tree got
}

test_nothing_is_overwritten_unasked() {
    mkdir tree
    touch tree/image.tar
    phfs mkfs image.tar --from tree
    echo precious >out.tar
    refused 1 'out.tar: already exists' phfs export image.tar out.tar
    same "$(<out.tar)" precious
    refused 1 'image itself' phfs export image.tar image.tar --force
    refused 1 'replace the image' phfs export image.tar .
    refused 1 'standard output: .*space' bash -c 'phfs export image.tar - >/dev/full'
    fails script -qec 'phfs export image.tar -' shown </dev/null
    grep 'is a terminal' shown
    phfs export image.tar out.tar --force
    same "$(tar -tf out.tar | xargs)" "./ ./image.tar"
}

test_a_damaged_file_is_named_and_the_rest_saved() {
    make_plain_tree tree
    echo landmark >>tree/sub/random
    phfs mkfs image --from tree
    spoil image "$(offset_of image landmark)"
    fails phfs export image got
    grep 'sub/random: cannot read' said
    same "$(diff -r tree got || :)" "Only in tree/sub: random"
    echo precious >out.tar
    fails phfs export image out.tar --force
    same "$(cat out.tar*)" precious
    fails phfs export image - >stream
    if tar -tf stream; then fail "tar took it for complete"; fi
}

test_no_link_leads_to_what_was_there_before() {
    local name
    mkdir tree got
    { head -c 9000 /dev/urandom && echo landmark; } >tree/a
    ln tree/a tree/b
    phfs mkfs image --from tree
    spoil image "$(offset_of image landmark)"
    echo first >got/a
    echo second >got/b
    fails phfs export image got
    same "$(cat got/a got/b | xargs) $(grep -c '[ab]: cannot read' said)" "first second 2"
    # Whichever name comes first, one of these runs finds it taken.
    for name in a b; do
        phfs mkfs "got/$name" --force --from tree
        refused 1 "$name: .*replace the image" phfs export "got/$name" got
        cmp tree/a "got/$(tr ab ba <<<"$name")"
    done
}

test_a_damaged_page_costs_only_its_neighbours() {
    mkdir -p tree/wide
    (cd tree/wide && touch name-{10000..19999})
    phfs mkfs image --from tree --page-size 4k
    # Away from the root's own page, which the first names in hash order share.
    spoil image "$(offset_of image "$(phfs export image - | tar -t | sed -n '5000s|.*/||p')")"
    fails phfs export image got
    grep 'wide: cannot read all of its names' said
    holds "$(find got -type f | wc -l) > 7000"
    fails phfs export image - >stream
    if tar -tf stream >/dev/null; then fail "tar took it for complete"; fi
}

run_cases "$@"
