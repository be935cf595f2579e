#!/bin/bash
# A new user's two ways in, each from a fresh clone: meson install, and the Debian package.
export PHFS=/usr/bin/phfs PHFS_LONG=1 # the harness asks for the one, and the other lifts its limit
# shellcheck source=tests/install/sandbox.sh
source "$(dirname "$0")/sandbox.sh"

top=$(realpath "$(dirname "$0")/../..")

# Clones a commit of the work tree as it stands, which need not be a repository.
clone() {
    local git=(git --git-dir "$PWD/origin.git" --work-tree "$top")
    git init --quiet --bare origin.git
    "${git[@]}" add --all
    "${git[@]}" -c user.name=test -c user.email=test commit --quiet --message 'The work tree'
    git clone --quiet "file://$PWD/origin.git" clone
}

leftovers() {
    find /usr/{,local/}{bin,sbin,lib,include,share} /sbin/ -maxdepth 3 -name '*phfs*' | sort -u
}

test_meson_install_without_http_and_rbd() {
    local before
    before=$(leftovers)
    clone
    meson setup clone/build clone -Dwerror=true -Dtests=disabled -Dhttp=disabled -Drbd=disabled
    meson install -C clone/build
    mv clone elsewhere
    check_installation /usr/local
    refused 1 'built without HTTP and S3.*-Dhttp=enabled' unshare --net phfs ls http://127.0.0.1/image
    refused 1 'built without Ceph RBD.*-Drbd=enabled' unshare --net phfs ls rbd:pool/image
    refused 32 'built without HTTP' unshare --net mount -t phfs s3://bucket/image mnt
    mv elsewhere clone
    ninja -C clone/build uninstall
    same "$(leftovers)" "$before"

    # A prefix of a user's own touches nothing of the system's, until root asks for the helpers.
    meson configure clone/build --prefix "$PWD/own"
    meson compile -C clone/build
    chown -R 65534 .
    as_user 65534 meson install -C clone/build --no-rebuild
    as_user 65534 own/sbin/mkfs.phfs image
    same "$(leftovers)" "$before"
    meson configure clone/build -Dhelperdir=/sbin
    meson install -C clone/build
    mount -t phfs image mnt
    umount mnt
}

test_debian_package() {
    local package before
    before=$(leftovers)
    clone
    package=$(clone/contrib/deb)
    same "$(git -C clone status --porcelain)" ''
    cp "$package" phfs.deb
    rm -r clone
    same "$(dpkg-deb --field phfs.deb Depends | grep -cE 'curl|rbd|rados' || :)" 0
    dpkg --install phfs.deb
    check_installation /usr
    same "phfs $(dpkg-deb --field phfs.deb Version)" "$(phfs --version)"
    dpkg --purge phfs
    same "$(leftovers)" "$before"
}

run_sandboxed "$@"
