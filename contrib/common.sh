# shellcheck shell=bash
# What the scripts here and .ci/run share: installing packages, and building.

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck disable=SC2034 # the scripts that source this file use it
build_packages=(gcc libc6-dev meson ninja-build pkg-config libfuse3-dev fuse3 libxxhash-dev
    libmount-dev libblkid-dev libarchive-dev zlib1g-dev libzstd-dev libcurl4-openssl-dev librbd-dev
    libinih1 libjansson4 liburing-dev python3-dev jq)
# shellcheck disable=SC2034
test_packages=(check acl attr mount util-linux e2fsprogs git rsync sqlite3
    g++ cpio zip unzip xorriso zstd xz-utils wamerican gnuplot-nox curl openssl python3
    python3-fsspec python3-pytest bash-completion file mandoc awscli)
# shellcheck disable=SC2034
packaging_packages=(build-essential debhelper dh-python)
# shellcheck disable=SC2034
wheel_packages=(python3-mesonpy python3-pip python3-venv python3-fsspec)
# shellcheck disable=SC2034
server_packages=(nginx)
# shellcheck disable=SC2034
ceph_packages=(ceph-mon ceph-osd ceph-common radosgw)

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

# install_servers NAME...: the tests run their own instances, so the system must start none, now or
# at its next boot. A policy that the administrator has written, and what was installed, stay.
install_servers() (
    local name units policy=/usr/sbin/policy-rc.d missing=() sudo=()
    for name; do
        is_installed "$name" || missing+=("$name")
    done
    ((${#missing[@]} > 0)) || return 0
    ((EUID == 0)) || sudo=(sudo)
    if command -v apt-get >/dev/null && [[ ! -e $policy ]]; then
        trap '"${sudo[@]}" rm -f "$policy"' EXIT
        printf '#!/bin/sh\nexit 101\n' | "${sudo[@]}" install -m 755 /dev/stdin "$policy"
    fi
    units=$(enabled_servers)
    install_packages "${missing[@]}"
    for name in $(comm -13 <(echo "$units") <(enabled_servers)); do
        "${sudo[@]}" systemctl --quiet disable "$name"
        [[ ! -d /run/systemd/system ]] || "${sudo[@]}" systemctl stop "$name"
    done
)

enabled_servers() {
    command -v systemctl >/dev/null || return 0
    { systemctl list-unit-files --state=enabled --no-legend 'nginx*' 'ceph*' 'radosgw*' 'rbdmap*' || :; } |
        cut -d ' ' -f 1 | sort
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
