#!/bin/bash
# A new user's ways in, each from a fresh clone: meson install, the Debian packages, and pip.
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

# check_python PYTHON DIR: an ordinary user finds the package in DIR, and it works.
check_python() {
    local room
    room=$(mktemp -d -p "$PWD")
    cp "$top/tests/install/installed.py" "$room"
    chown 65534 "$room"
    as_user 65534 env -C "$room" "$1" -B installed.py "$2"
}

no_python_package() {
    same "$(python3 -I -c 'from importlib.util import find_spec; print(find_spec("phfs"))')" None
}

test_meson_install_without_http_and_rbd() {
    local before
    before=$(leftovers)
    clone
    meson setup clone/build clone -Dwerror=true -Dtests=disabled -Dhttp=disabled -Drbd=disabled
    meson install -C clone/build
    mv clone elsewhere
    check_installation /usr/local
    check_python python3 /usr/local/lib
    refused 1 'built without HTTP and S3.*-Dhttp=enabled' unshare --net phfs ls http://127.0.0.1/image
    refused 1 'built without Ceph RBD.*-Drbd=enabled' unshare --net phfs ls rbd:pool/image
    refused 32 'built without HTTP' unshare --net mount -t phfs s3://bucket/image mnt
    mv elsewhere clone
    ninja -C clone/build uninstall
    no_python_package
    same "$(leftovers)" "$before"

    # A prefix of a user's own touches nothing of the system's, until root asks for the helpers.
    meson configure clone/build --prefix "$PWD/own"
    meson compile -C clone/build
    chown -R 65534 .
    as_user 65534 meson install -C clone/build --no-rebuild
    as_user 65534 own/sbin/mkfs.phfs image
    PYTHONPATH=$(echo "$PWD"/own/lib/python3*/*-packages) check_python python3 "$PWD/own"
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
    cp "${package%/*}"/python3-phfs_*.deb python.deb
    rm -r clone
    same "$(dpkg-deb --field phfs.deb Depends | grep -cE 'curl|rbd|rados' || :)" 0
    same "$(dpkg-deb --field python.deb Depends | grep -cE 'fuse|archive|phfs' || :)" 0
    dpkg --install python.deb
    check_python python3 /usr/lib/python3/dist-packages
    dpkg --install phfs.deb
    check_installation /usr
    same "phfs $(dpkg-deb --field phfs.deb Version)" "$(phfs --version)"
    dpkg --purge phfs python3-phfs
    no_python_package
    same "$(leftovers)" "$before"
}

# pip installs from a URL by building this same wheel, so one build serves both ways.
test_wheel_from_a_git_url_without_libfuse_or_root() {
    local user=(as_user 65534 env -u CCACHE_DIR HOME="$PWD" PIP_CONFIG_FILE=/dev/null PIP_NO_INDEX=1)
    clone
    rm /usr/lib/*/pkgconfig/{fuse3,libarchive}.pc /usr/lib/*/libfuse3.so*
    chown -R 65534 .
    "${user[@]}" python3 -m pip wheel --no-build-isolation "git+file://$PWD/clone"
    rm -r clone origin.git
    "${user[@]}" python3 -m venv --system-site-packages --without-pip venv
    "${user[@]}" venv/bin/python -m pip install phfs-*-abi3-*.whl
    check_python "$PWD/venv/bin/python" "$PWD/venv"
    "${user[@]}" venv/bin/python -m pip uninstall --yes phfs
    same "$(find venv -name '*phfs*')" ''
}

run_sandboxed "$@"
