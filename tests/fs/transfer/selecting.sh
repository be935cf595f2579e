#!/bin/bash
# The options that choose and change entries, and the export of some paths.
# shellcheck source=tests/fs/transfer/trees.sh
source "$(dirname "$0")/trees.sh"

# "tree", and the same as "tree.tar" and "tree.phfs".
make_sources() {
    mkdir -p tree/{.git/objects,src/lib/.git,lib,empty}
    touch tree/{.git/HEAD,src/{a.c,a.o,lib/b.c,lib/b.o},lib/c.c,'a b','[x]',é.c,src.c}
    pack_sources
}

pack_sources() {
    tar -C tree --sort=name -cf tree.tar .
    phfs mkfs tree.phfs --from tree
}

paths_in() {
    tar -t --quoting-style=literal | sed 's|^\./||; s|/$||; /^\.\?$/d' | sort | paste -sd ,
}

paths_of() {
    phfs export "$1" - "${@:2}" | paths_in
}

# selects EXPECTED OPTION...: from each kind of source.
selects() {
    local source
    for source in tree tree.tar tree.phfs; do
        phfs mkfs image --force --from "$source" "${@:2}"
        same "$source $(paths_of image)" "$source $1"
    done
}

test_exclude_is_as_in_tar() {
    local pattern
    make_sources
    for pattern in .git '*.o' lib ./lib src/lib 'src/*.c' '*/lib' 's*b' '?.c' '\[x]' '[ab].*' rc; do
        phfs mkfs image --quiet --force --from tree.tar --exclude "$pattern"
        same "$pattern $(paths_of image)" \
            "$pattern $(LC_ALL=C.UTF-8 tar -C tree --exclude "$pattern" -c . | paths_in)"
    done
    selects '[x],a b,empty' --exclude '.*' --exclude '*.c' --exclude lib --exclude src
    refused 0 'warning: .*matches nothing' phfs import image tree --exclude lib/
}

test_lists_as_people_save_them() {
    make_sources
    printf '\xef\xbb\xbf./src/lib/b.c\r\n\r\n \r\n/a b\r\n.\r\nlib/\r\nsrc//lib/b.c' >list
    selects 'a b,lib,src,src/lib,src/lib/b.c' --files-from list
    printf 'src/a.c\0src/a.o\0' >nul
    selects src,src/a.c --files-from nul --null --exclude '*.o'
    echo lib/c.c | phfs import image tree --files-from -
    same "$(paths_of image)" lib,lib/c.c,src,src/a.c
    refused 1 'nul: line 1 has a NUL; add --null' phfs import image tree --files-from nul
    refused 1 'line 1 is in UTF-16' phfs import image tree --files-from <(printf '\xff\xfea\0')
    refused 1 "line 2 has '..'" phfs import image tree --files-from <(printf 'a\n../b')
    refused 1 'tree: cannot be read' phfs import image tree --files-from tree
    refused 1 'lib : .*the blank at its end' phfs import image tree --files-from <(echo 'lib ')
    refused 0 'warning: lists no path' phfs import image tree --files-from /dev/null
    refused 2 'null: applies to a list' phfs import image tree --null
    refused 2 'exclude: applies to what is loaded' phfs mkfs other --exclude a
}

test_a_listed_path_must_be_in_some_source() {
    make_sources
    mkdir -p more/d && touch more/d/f && tar -C more -cf more.tar d/f
    printf '%s\n' src/a.c d d/f >list
    phfs mkfs image --from tree more.tar --files-from list
    refused 1 'src/a.c: is listed, but' phfs mkfs other --from more.tar --files-from list
    [[ ! -e other ]]
    refused 1 'src/a.c: is listed' phfs mkfs other -q --from more --files-from list --keep-going
    same "$(paths_of other)" d,d/f
}

# The list is too large for memory, and all but its four short paths are excluded.
test_a_long_list() {
    make_sources
    {
        printf '%s\n' 'a b' lib/c.c src.c zzz
        seq -f "%g/$(printf 'x%.0s' {1..250}).no" 40000
    } >list
    fails phfs mkfs image --from tree.tar --files-from list --exclude '*.no' --keep-going
    same "$(cut -d : -f 2 said) $(paths_of image)" ' zzz a b,lib,lib/c.c,src.c'
}

test_a_hard_link_outlives_its_first_name() {
    local source name
    mkdir tree
    seq 9999 >tree/a && ln tree/a tree/b && ln tree/a tree/c
    ln -s a tree/l && ln -P tree/l tree/m
    pack_sources
    gzip -k tree.tar
    (cd tree && printf '%s\n' * | cpio -o --quiet -H newc) >tree.cpio
    for source in tree tree.{tar.gz,phfs,cpio}; do
        for name in a c; do
            rm -rf got
            phfs mkfs image --force --from "$source" --exclude "$name" --exclude l
            phfs fsck -n image
            phfs export image got
            cmp tree/a got/b
            same "$(stat -c %h got/[abc] | xargs) $(readlink got/m)" '2 2 a'
        done
    done
    refused 1 'b: left out: it is a hard link to a, .*pipe' \
        phfs import image - --exclude '[ac]' < <(cat tree.tar)
    # A later entry still replaces such a link, and a later target is another file.
    echo later >later && add tree.tar b later && add tree.tar a later
    phfs import image tree.tar --exclude a
    same "$(phfs cat image b)" later
    phfs cat image c | cmp - tree/a
}

# Each argument is NAME=CONTENTS or NAME:TARGET, and the tar goes to standard output.
linked_tar() {
    python3 -c 'import io, re, sys, tarfile
with tarfile.open(fileobj=sys.stdout.buffer, mode="w|") as archive:
    for name, kind, text in (re.split("([=:])", word) for word in sys.argv[1:]):
        entry = tarfile.TarInfo(name)
        if kind == ":":
            entry.type, entry.linkname = tarfile.LNKTYPE, text
        else:
            entry.size = len(text)
        archive.addfile(entry, io.BytesIO(text.encode()))' "$@"
}

test_a_link_to_a_link_never_gets_other_contents() {
    linked_tar b=stale >old.tar
    linked_tar a=right b:a c:b b=later >new.tar
    phfs mkfs image --from old.tar new.tar --exclude a
    same "$(phfs cat image b) $(phfs cat image c)" 'later right'
    linked_tar b=stale a=right b:a c:b >chain.tar
    refused 1 'c: left out: it is a hard link to b, which is itself a hard link' \
        phfs mkfs other --from chain.tar --exclude b
}

test_what_is_left_out_need_not_be_readable() {
    echo text | tee open >secret
    zip -qP word both.zip secret && zip -q both.zip open
    phfs mkfs image --from both.zip --exclude secret
    same "$(paths_of image)" open
    refused 1 'encryption.*first secret' phfs import image both.zip --exclude open
}

test_the_owner_of_everything() {
    local image
    mkdir -p tree/d && touch tree/d/f && ln -s f tree/d/l && ln tree/d/f tree/h
    tar -C tree -cf a.tar d/f d/l h --transform 's|^h|unlisted/h|'
    phfs mkfs loaded --from a.tar --owner 4000000000:7
    phfs mkfs imported --from mnt --owner 4000000000:7
    phfs import imported a.tar tree --into x/y --owner 4000000000:7
    for image in loaded imported; do
        same "$(phfs export "$image" - | tar -tv --numeric-owner | cut -d ' ' -f 2 | sort -u)" 4000000000/7
    done
    phfs import loaded tree --owner root:0
    refused 2 'is not UID:GID' phfs import loaded tree --owner 5
    refused 2 'is not UID:GID' phfs import loaded tree --owner 4294967295:0
}

test_joined_archives() {
    mkdir tree && echo 1 >tree/a && echo 2 >tree/b
    chmod 4711 tree/b && touch -d @-1.25 tree/b
    tar -C tree -cf a.tar --format=pax a && tar -C tree -cf b.tar --format=pax b .
    refused 1 'after its end mark.*--ignore-zeros' phfs mkfs image --from <(cat a.tar b.tar)
    tar -C tree -cf b.tar --format=pax --no-recursion b .
    { gzip <a.tar && gzip <b.tar; } | phfs mkfs image --from - --ignore-zeros
    phfs export image got
    same_tree tree got
    refused 1 'no end mark' phfs import image --ignore-zeros <(cat a.tar && head -c 2048 b.tar)
}

test_export_takes_paths() {
    make_sources
    same "$(paths_of tree.phfs /src/lib/ src/lib/b.c ./src.c src/a.o)" \
        src,src.c,src/a.o,src/lib,src/lib/.git,src/lib/b.c,src/lib/b.o
    same "$(paths_of tree.phfs lib /)" "$(paths_in <tree.tar)"
    ln tree/src/a.c tree/lib/link && ln -s src tree/symlink && chmod 710 tree/src
    phfs import tree.phfs tree
    phfs export tree.phfs got lib/link src/a.c symlink
    same "$(stat -c %h got/lib/link) $(stat -c %a got/src) $(readlink got/symlink)" '2 710 src'
    refused 1 'lib/none: in tree.phfs: No such' phfs export tree.phfs out lib lib/none
    refused 1 'through a symlink' phfs export tree.phfs out symlink/a.c
    refused 1 "has '..'" phfs export tree.phfs out ../lib
    [[ ! -e out ]]
}

run_cases "$@"
