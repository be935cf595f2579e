#!/bin/bash
# Archives from other systems and tools. A zip must give the tree that unzip extracts.
# shellcheck source=tests/fs/transfer/trees.sh
source "$(dirname "$0")/trees.sh"

crafter=$(realpath "$(dirname "$0")/craft.py")

craft() {
    python3 "$crafter" "$1"
}

listing() (
    cd "$1"
    find . -mindepth 1 -printf '%P %y %m %l\n' | LC_ALL=C sort
    find . -type f -print0 | LC_ALL=C sort -z | xargs -0r cksum
)

# Leaves the tree in "got". A file and a pipe, in two locales, must agree on it.
load() {
    rm -rf got piped
    phfs mkfs image --force
    LC_ALL=C phfs import image "$1"
    phfs export image got
    LC_ALL=C.UTF-8 phfs mkfs image --force --from - < <(cat "$1")
    phfs export image piped
    same "$(listing piped)" "$(listing got)"
}

loads_like() {
    load "$1"
    same "$(listing got)" "$(listing "$2")"
}

# unzip exits with 1 after a warning.
loads_like_unzip() {
    rm -rf expected
    mkdir expected
    (umask 022 && LC_ALL=C.UTF-8 unzip -q "./$1" -d expected) || (($? == 1))
    loads_like "$1" expected
}

has_files() {
    same "$(find got -type f -printf '%P\n' | LC_ALL=C sort)" "$(printf '%s\n' "$@" | LC_ALL=C sort)"
}

# said_once ARCHIVE PATTERN
said_once() {
    phfs mkfs image --force
    fails phfs import image "$1"
    grep -E -- "$2" said || fail "$(<said)"
    same "$(wc -l <said) $(grep -c damaged said)" "1 0"
    refused 1 "$2" phfs mkfs other --from - < <(cat "$1")
}

test_zip_names_and_modes() {
    local kind
    for kind in backslashes modes unicode; do
        craft "$kind"
        loads_like_unzip "$kind"
    done
    same "$(cat got/кот.txt got/пёс.txt got/link)" catdogdecomposed
}

test_a_zip_entry_with_data_is_a_file_whatever_its_mode() {
    python3 -c 'import zipfile
entry = zipfile.ZipInfo("file")
entry.external_attr = 0o40755 << 16
with zipfile.ZipFile("odd.zip", "w") as archive:
    archive.writestr(entry, "data")'
    loads_like_unzip odd.zip
}

test_zip_names_in_code_pages() {
    craft code-pages
    load code-pages
    has_files $'caf\x82/a' $'\x95\x5c.txt' n/t
    craft big5
    load big5
    has_files $'\xb3\x5c.txt'
}

test_zip_ends() {
    local kind
    craft empty
    loads_like_unzip empty
    for kind in comment end-in-comment; do
        craft "$kind"
        load "$kind"
        has_files f
    done
    truncate -s 1M comment
    load comment
    has_files f
}

test_zip_after_a_stub() {
    local archive
    make_plain_tree tree
    (cd tree && zip -qry ../plain.zip . && zip -qry -fz -Z bzip2 ../wide.zip .)
    { echo '#!/bin/sh' && cat plain.zip; } >script
    { seq 100000 && cat wide.zip && echo end; } >text
    cat /bin/true plain.zip >program.exe
    zip -qA program.exe
    echo signature >>program.exe
    gzip -k plain.zip
    for archive in script text program.exe plain.zip.gz; do
        loads_like "$archive" tree
    done
    refused 1 'is not an archive' phfs import image - < <(yes)
}

test_a_zip_inside_is_not_taken_for_the_archive() {
    craft modes
    head -c 1000 /dev/urandom >later
    zip -q0 outer.zip modes later
    head -c -500 outer.zip >short
    refused 1 'short: is truncated' phfs mkfs image --from short
    cat /bin/true short >program
    refused 1 'program: is truncated' phfs mkfs image --from program
    tar -cf archive --format=v7 modes
    load archive
    has_files modes
    spoil archive 0
    refused 1 'its start is damaged' phfs import image archive
}

test_joined_and_split_zips() {
    craft modes
    craft comment
    craft empty
    cat comment modes >joined
    said_once joined 'several zips'
    cat /bin/true modes empty >joined
    said_once joined 'several zips'
    head -c 100000 /dev/urandom >file
    zip -qs 64k split.zip file
    said_once split.zip 'part of a split zip'
    said_once split.z01 'part of a split zip'
}

test_limits_are_said_once() {
    craft deflate64
    said_once deflate64 'Deflate64.*left out: 2, first one.*unzip'
    same "$(phfs cat image fine)" f
    seq 10 | tee one >two
    zip -qP secret locked.zip one two
    said_once locked.zip 'encryption.*left out: 2.*unzip'
    python3 -c 'import tarfile
with tarfile.open("archive", "w") as archive:
    entry = tarfile.TarInfo("file")
    entry.pax_headers = {"comment": "c" * 1100000}
    archive.addfile(entry)'
    # Newer versions of libarchive have no such limit.
    if phfs mkfs large --from archive; then
        phfs stat large file
    else
        said_once archive 'over 1 MiB of pax records.*unpack'
    fi
}

test_a_sparse_map_amid_blocks_is_refused() {
    python3 -c 'import io, tarfile
with tarfile.open("archive", "w") as archive:
    entry = tarfile.TarInfo("file")
    entry.pax_headers = {"GNU.sparse.size": "9300", "GNU.sparse.numblocks": "2", "GNU.sparse.map": "0,300,9000,300"}
    entry.size = 600
    archive.addfile(entry, io.BytesIO(b"a" * 600))'
    said_once archive 'holes start amid blocks'
}

test_zstd_with_long_windows() {
    local bits
    make_plain_tree tree
    for bits in 28 "$(($(getconf LONG_BIT) == 64 ? 31 : 29))"; do
        tar -c -C tree . | zstd -1 --single-thread --long="$bits" >archive
        loads_like archive tree
    done
}

test_lha_names() {
    craft lha
    load lha
    has_files été/café.txt кот
}

test_lha_names_in_code_pages() {
    craft lha-code-pages
    if ! phfs mkfs image --from lha-code-pages 2>said && grep 'without iconv' said; then
        skip "this libarchive has no iconv"
    fi
    load lha-code-pages
    has_files $'caf\xe9.txt' 日本
}

test_joliet_and_zisofs() {
    command -v xorriso >/dev/null || skip "xorriso is not installed"
    mkdir -p tree/été
    echo data >tree/été/café.txt
    LC_ALL=C.UTF-8 xorriso -outdev joliet.iso -rockridge off -joliet on -map tree /
    load joliet.iso
    has_files été/café.txt
    same "$(stat -c %a got/été{,/café.txt} | xargs)" '755 644'
    seq 10000 | tee tree/short tree/$'caf\xe9' >tree/long
    truncate -s 70000 tree/short
    truncate -s 300001 tree/long tree/zeros
    LC_ALL=C xorriso -outdev packed.iso -map tree / -set_filter_r --zisofs / --
    loads_like packed.iso tree
}

run_cases "$@"
