#!/bin/bash
# libphfs as a program outside this tree meets it: its symbols, its headers and the examples.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/../mount/harness.sh"

includes=(-I "${STORE_HEADER%/phfs/*}" -I "${VOLUME_HEADER%/phfs/*}")

declared() {
    grep -hoP '^\w[\w ]* \**\Kphfs_\w+(?=\()' "$STORE_HEADER" "${VOLUME_HEADER%/*}"/*.h | sort
}

# defined NM_OPTION FILE: without the versions, and the absolute symbols that stand for them.
defined() {
    nm --defined-only "$@" | awk 'NF == 3 && $2 != "A" { sub(/@.*/, "", $3); print $3 }' | sort
}

test_exactly_the_declared_functions_are_exported() {
    holds "$(declared | wc -l) > 20"
    diff <(declared) <(defined --dynamic "$SHARED")
    diff <(declared) <(defined --extern-only "$STATIC")
}

test_it_has_a_soname_and_needs_neither_fuse_nor_libarchive() {
    readelf --dynamic "$SHARED" >dynamic
    grep -q 'SONAME.*\[libphfs\.so\.0\]' dynamic
    same "$(grep -Ec 'NEEDED.*(fuse|archive)' dynamic)" 0
    same "$(nm --undefined-only "$STATIC" | grep -Ec ' (fuse|archive)_')" 0
}

test_the_examples_run_with_both_libraries() {
    local kind
    for kind in shared static; do
        same "$("$EXAMPLES/store-$kind" "store-$kind")" \
            $'010: 100\n012: a gross\n013: 169\n999: 998001'
        same "$("$EXAMPLES/volume-$kind" "volume-$kind")" $'today has 6 bytes\nhello'
        same "$(phfs cat "volume-$kind" notes/today)" hello
        same "$(figure "volume-$kind" compression_level)" 3
        phfs fsck -n "volume-$kind"
        refused 1 exists "$EXAMPLES/volume-$kind" "store-$kind"
    done
}

# check_headers COMPILER OPTION...: each compiles alone, and the functions have their C names.
check_headers() {
    local name
    for name in store volume; do
        printf '#include <phfs/%s.h>\nint main(void) { return phfs_%s_close(NULL); }\n' \
            "$name" "$name" | "$@" "${includes[@]}" -Wall -Wextra -Wpadded -pedantic \
            -Werror -c -o "$name.o" -
        nm --undefined-only "$name.o" | grep -x " *U phfs_${name}_close"
    done
}

test_the_headers_are_c99() {
    check_headers cc -x c -std=c99
}

test_the_headers_are_cxx() {
    command -v c++ || skip "needs a C++ compiler"
    check_headers c++ -x c++ -std=c++11
}

run_cases "$@"
