# shellcheck shell=bash
# What contrib/demo, contrib/test and .ci/run share: installing packages, and building.

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck disable=SC2034 # the scripts that source this file use it
build_packages=(gcc libc6-dev meson ninja-build pkg-config libfuse3-dev fuse3 libxxhash-dev
    libarchive-dev zlib1g-dev libzstd-dev jq)
# shellcheck disable=SC2034
test_packages=(check acl attr mount util-linux e2fsprogs git rsync sqlite3
    g++ cpio zip zstd xz-utils wamerican gnuplot-nox)

say() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
}

die() {
    say "$@"
    exit 1
}

is_installed() {
    [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null) == installed* ]]
}

# install_packages NAME...: installs those that are missing.
install_packages() {
    local name missing=() sudo=()
    if ! command -v apt-get >/dev/null; then
        say "this is not Debian, so make sure that you have its equivalents of: $*"
        return
    fi
    for name; do
        is_installed "$name" || missing+=("$name")
    done
    ((${#missing[@]} > 0)) || return 0
    if ((EUID == 0)); then
        say "installing ${missing[*]}"
    else
        command -v sudo >/dev/null ||
            die "packages are missing and there is no sudo; as root: apt-get install ${missing[*]}"
        say "you are not root, so using sudo to install ${missing[*]}"
        sudo=(sudo)
    fi
    # One unreachable source need not stop the installation.
    "${sudo[@]}" apt-get update -qq || say "apt-get update failed; trying with the lists at hand"
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# quietly COMMAND...: shows the output only on failure.
quietly() {
    local output
    output=$("$@" 2>&1) || {
        printf '%s\n' "$output" >&2
        return 1
    }
}

# configure DIR [MESON OPTION...]
configure() {
    local directory=$1
    shift
    if [[ ! -f $directory/build.ninja ]]; then
        quietly meson setup "$@" "$directory" "$top"
    elif (($# > 0)); then
        quietly meson setup --reconfigure "$@" "$directory" "$top"
    fi
}
