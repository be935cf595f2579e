# shellcheck shell=bash
# Bash completion for phfs, phfs-lab and the helpers. It reads their --help, so it knows whatever
# the installed version does.

_phfs_offer() {
    mapfile -t COMPREPLY < <(compgen -W "$1" -- "$2")
}

# _phfs_offer_mount_options HELP WORD: completes the last of the word's options.
_phfs_offer_mount_options() {
    local names last=${2##*,}
    names=$(awk '/^Mount options:/ { on = 1; first = 1; next }
                 /^[^ ]/ { first = 0; next }
                 on { print first ? $1 : $0 }' <<<"$1" | sed -E 's/=[A-Z]+/=/; s/\*//g')
    _phfs_offer "$names" "$last"
    COMPREPLY=("${COMPREPLY[@]/#/${2%"$last"}}")
    compopt -o nospace +o default 2>/dev/null || :
}

_phfs() {
    local command=("${1/#\~/$HOME}") word=$2 previous=$3 help
    COMPREPLY=()
    # Bash cuts words at each '=', so the flag of "-o cache=1M,r" lies further back.
    local at=$COMP_CWORD
    while ((at > 2)) && [[ ${COMP_WORDS[at - 1]} == = ]]; do
        at=$((at - 2))
        previous=${COMP_WORDS[at - 1]}
        [[ $word == *,* ]] || return 0
    done
    if [[ $1 != *.phfs ]]; then
        if ((COMP_CWORD == 1)) || [[ ${COMP_WORDS[1]} == help ]]; then
            help=$("${command[@]}" --help 2>/dev/null) || return 0
            _phfs_offer "$(awk '/^  [a-z]/ { print $1 }' <<<"$help") --help --version" "$word"
            return
        fi
        command+=("${COMP_WORDS[1]}")
    fi
    help=$("${command[@]}" --help 2>/dev/null) || return 0
    case $previous in
    -o | --options) _phfs_offer_mount_options "$help" "$word" ;;
    --page-size) _phfs_offer '4k 8k 16k 32k 64k' "$word" ;;
    --owner) _phfs_offer "0:0 $(id -u):$(id -g)" "$word" ;;
    --compress) _phfs_offer 'zstd none' "$word" ;;
    *)
        if [[ $word == -* ]]; then
            _phfs_offer "$(grep -oE '^  (-[[:alnum:]],?|   )( --[a-z-]+)?' <<<"$help" | tr , ' ')" "$word"
        fi
        ;;
    esac
}

complete -o default -F _phfs phfs phfs-lab mkfs.phfs fsck.phfs mount.phfs umount.phfs
