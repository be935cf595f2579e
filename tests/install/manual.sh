#!/bin/bash
# --help, the man pages and the completion name all that the parsers take; and file(1) knows images.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/../mount/harness.sh"

top=$(realpath "$(dirname "$0")/../..")
pages=$top/docs/man

verbs_of() {
    "$1" --help | awk '/^  [a-z]/ { print $1 }'
}

# Prints every command that parses options.
commands() {
    verbs_of phfs | sed 's/^/phfs /'
    verbs_of phfs-lab | sed 's/^/phfs-lab /'
    printf '%s.phfs\n' mkfs fsck mount umount
}

link_helpers() {
    local name
    mkdir sbin
    for name in mkfs fsck mount umount; do
        ln -s "$PHFS" "sbin/$name.phfs"
    done
    PATH=$PWD/sbin:$PATH
}

# parsed_options COMMAND...: what it hands to getopt_long(), but for abbreviations.
parsed_options() {
    ASAN_OPTIONS=$ASAN_OPTIONS:verify_asan_link_order=0 LD_PRELOAD=$SPY "$@" | sed '/^--.$/d' | sort -u
}

# Every string in the parser's two tables, other than the descriptions.
parsed_mount_options() {
    sed -n '/^static const .*words\[\] = {$/,/^};$/p' "$top/tools/phfs/mounting/mount_options.c" |
        grep -oE '"[^"]*"' | tr -d '"' | grep -v ' ' | sort -u
}

# names_all WHAT NAMES TEXT: each line of NAMES is a word of TEXT. A '=' or '-' at its end ends one.
names_all() {
    local name pattern
    [[ -n $2 ]] || fail "$1: there is nothing to look for"
    for name in $2; do
        pattern="(^|[^[:alnum:]_-])$name"
        [[ $name == *[=-] ]] || pattern+='($|[^[:alnum:]_=-])'
        [[ $3 =~ $pattern ]] || fail "$1 does not name $name"
    done
}

# section PAGE HEADING: the terms that it defines, up to the next heading of the same rank or above.
section() {
    awk -v wanted="$2" '
        /^\.S[HS] / {
            title = substr($0, 5); gsub(/"| ?\\fI.*/, "", title)
            if (title == wanted) rank = $1
            else if ($1 == ".SH" || rank == ".SS") rank = ""
        }
        rank != "" && /^\.(B|BR|BI) / && (term || wanted == "MOUNT OPTIONS") { print }
        { term = $0 == ".TP" }' "$pages/$1" | sed 's/\\-/-/g; s/\\f[BIPR]/ /g'
}

documented_options() {
    [[ $1 == phfs-lab ]] || section phfs.1 OPTIONS
    case $* in
    phfs-lab*) section phfs-lab.1 OPTIONS ;;
    'phfs mkfs' | mkfs.phfs) section mkfs.phfs.8 OPTIONS ;;
    'phfs fsck' | fsck.phfs) section fsck.phfs.8 OPTIONS ;;
    'phfs mount' | mount.phfs) section mount.phfs.8 "$*" ;;
    'phfs umount' | umount.phfs) section umount.phfs.8 "$*" ;;
    *) section phfs.1 "$*" ;;
    esac
}

# completions WORD...: what bash would offer for the last one.
completions() {
    # shellcheck source=contrib/completion.bash
    source "$top/contrib/completion.bash"
    COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
    _phfs "$1" "${*: -1}" "${*: -2:1}"
    printf '%s\n' "${COMPREPLY[@]}" | sort -u
}

check_options() {
    local options
    options=$(parsed_options "$@")
    names_all "$* --help" "$options" "$("$@" --help | grep -E '^ +-' | cut -c 1-30)"
    names_all "the page of $*" "$options" "$(documented_options "$@")"
    same "$(completions "$@" -)" "$options"
}

check_mount_options() {
    local options
    options=$(parsed_mount_options)
    names_all 'phfs mount --help' "$options" "$(phfs mount --help | sed '1,/^Mount options/d')"
    names_all mount.phfs.8 "$options" "$(section mount.phfs.8 'MOUNT OPTIONS')"
    same "$(completions phfs mount -o '')" "$options"
}

test_every_option_is_named() {
    local command
    link_helpers
    while read -ra command; do
        check_options "${command[@]}"
    done < <(commands)
}

test_every_mount_option_is_named() {
    link_helpers
    mount.phfs image mnt -f -o "$(parsed_mount_options | sed 's/=$/=1/' | paste -sd ,)"
    check_mount_options
}

test_every_verb_is_named() {
    same "$(verbs_of phfs | sort)" "$(grep -oP '\w+(?=_verb;)' "$top/tools/phfs/verbs/verbs.h" | sort)"
    names_all phfs.1 "$(verbs_of phfs)" "$(sed -n '/^.SH VERBS/,/^.SH PATHS/p' "$pages/phfs.1" |
        grep -E '^\.SS|\(8\)' | sed 's/\.phfs//')"
    names_all phfs-lab.1 "$(verbs_of phfs-lab)" "$(section phfs-lab.1 VERBS)"
    same "$(completions phfs '' | grep -v '^-')" "$(verbs_of phfs | sort)"
    same "$(completions phfs-lab '' | grep -v '^-')" "$(verbs_of phfs-lab | sort)"
}

test_every_figure_is_named() {
    mount_new
    names_all phfs.1 "$(phfs info --json mnt | jq --raw-output 'keys[]')" \
        "$(sed -n '/^.SH FIGURES/,/^.SH FILES/p' "$pages/phfs.1")"
}

# In a subshell, since a failure ends it.
caught() {
    ("$@")
}

test_an_omission_is_caught() {
    cp -R "$pages" man
    pages=$PWD/man
    # --json stays in the page, under another verb.
    sed -i '0,/^\.B \\-\\-json/s//.B other/' man/phfs.1
    sed -i 's/\\-F ", " //' man/mkfs.phfs.8
    sed -i '/^\.BI cache=/d' man/mount.phfs.8
    refused 1 'does not name --json$' caught check_options phfs info
    refused 1 'does not name -F$' caught check_options phfs mkfs
    refused 1 'does not name cache=$' caught check_mount_options
    check_options phfs plan
}

test_values_are_completed() {
    same "$(completions phfs mo)" mount
    same "$(completions phfs mkfs --page-size 1)" 16k
    same "$(completions phfs mount -o ro,allow)" ro,allow_other
    same "$(completions phfs mount -o cache = 1M,dire)" 1M,direct
    same "$(completions phfs mount ima)" ''
}

test_the_pages_are_well_formed() {
    command -v mandoc || skip "needs mandoc"
    mandoc -T lint -W warning "$pages"/*.[18]
}

test_file_knows_an_image() {
    local known
    command -v file || skip "needs file"
    phfs mkfs image --label 'my data' --page-size 8k
    known="phfs filesystem image, version 1, 8192-byte pages, UUID=$(figure image uuid), label \"my data\""
    same "$(file --brief -m "$top/contrib/magic" image 2>&1)" "$known"
    same "$(file --brief -m "$top/contrib/magic" --mime-type image)" application/x-phfs
    same "$(echo phfs | file --brief -m "$top/contrib/magic" -)" 'ASCII text'
    mount_image image mnt
    touch mnt/file
    same "$(file --brief -m "$top/contrib/magic" image)" "$known (mounted, or needs recovery)"
}

run_cases "$@"
