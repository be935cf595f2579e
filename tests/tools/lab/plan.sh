#!/bin/bash
# phfs plan against real images.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/../../mount/harness.sh"

# Making thousands of files is what takes the time.
[[ -v PHFS_LONG || ! -w /dev/shm ]] || export TMPDIR=/dev/shm

noise() {
    head -c "$1" /dev/urandom
}

# text BYTES: lines that shrink to about a quarter.
text() {
    noise $(($1 / 4)) | basenc --base16 --wrap 32 | sed 's/$/ is the sum of a file, as it was read/' >lines
    head -c "$1" lines
}

# predicts FILES SIZE PAGE_SIZE...: the image within 5%. Where there are enough groups to average
# out, so are the pages and the load; the header, with its allocator's rounding, is within 15%.
# If $contents names a function, the files come from it, and are compressed.
predicts() {
    local files=$1 size=$2 page verdict making=() planning=()
    [[ ! -v PHFS_LONG ]] || files=$((10 * files))
    mkdir tree
    "${contents:-noise}" $((files * size)) | split --bytes "$size" -d -a 11 - tree/file-
    [[ ! -v contents ]] || making=(--compress zstd)
    for page in "${@:3}"; do
        phfs mkfs image --force --from tree --page-size "$page" "${making[@]}" >/dev/null
        phfs info --json --sizes image >real
        [[ ! -v contents ]] || planning=(--compressed-size "$(jq '.stored_bytes / .files | round' real)")
        phfs plan --json --files "$files" --file-size "$size" --name-length 16 \
            --page-size "$page" "${planning[@]}" >planned
        verdict=$(jq --slurp --raw-output '
            def error(key): (.[0][key] / .[1][key] - 1) * 1000 | round / 10;
            def within(key; limit): error(key) | fabs <= limit;
            (within("image_bytes"; 5) and within("files"; 0) and within("page_size"; 0) and
             .[0].inline == (.[1].one_read_files > 0) and
             (.[1].groups < 10 or
              (within("pages"; 5) and within("load_factor"; 5) and within("header_bytes"; 15))))
            as $good | "\($good): image \(error("image_bytes"))%, pages \(error("pages"))%, " +
                "header \(error("header_bytes"))% of \(.[1].groups) groups"' planned real)
        note "$files files of $size, $page pages: $verdict"
        [[ $verdict == true* ]] || fail "$files files of $size, $page pages: $verdict"
    done
}

test_one_file() {
    predicts 1 10 4k 16k 64k
}

test_tiny_files() {
    predicts 12000 20 4k 16k
}

test_inline_files() {
    predicts 8000 600 4k 16k 64k
}

test_the_largest_inline_files() {
    predicts 3000 2160 8k 16k 32k
}

test_blobs() {
    predicts 1000 9000 4k 16k 64k
}

test_files_of_several_segments() {
    predicts 4 3500000 4k 16k
}

test_files_that_fit_their_entry_once_compressed() {
    contents=text predicts 10000 3000 4k 16k
}

test_compressed_blobs() {
    contents=text predicts 500 50000 16k
}

test_compressed_files_of_several_segments() {
    contents=text predicts 4 3500000 16k
}

test_a_trillion_files() {
    phfs plan --json --files 1e12 --file-size 200 >large
    phfs plan --json --files 1000000 --file-size 200 >small
    jq --exit-status --slurp '.[0].files == 1e12 and .[0].inline and
        (.[0].image_bytes / .[1].image_bytes | . > 0.95e6 and . < 1.05e6)' large small
    jq --exit-status '.best_page_size as $best | [.page_sizes[].image_bytes] as $all |
        [.page_sizes[] | select(.image_bytes <= 1.05 * ($all | min))][0].page_size == $best' large
    [[ $(phfs plan --files 0) == *'header in RAM'* ]]
}

test_adding_costs_more_in_a_larger_image_but_never_much_over_three_pages() {
    local files
    for files in 1e4 1e7 1e8 1e9 1e12; do
        phfs plan --json --files "$files" --file-size 200
    done | jq --exit-status --slurp 'map(.bytes_to_add_a_file) |
        . == sort and .[0] > 400 and .[1] < 4000 and .[4] < 3.1 * 16384'
}

test_its_names_are_those_of_info() {
    phfs mkfs image
    phfs info --json image >real
    phfs plan --json --files 5 >planned
    same "$(jq --slurp --compact-output '(.[0] | keys) - (.[1] | keys)' planned real)" \
        '["best_page_size","bytes_to_add_a_file","file_size","inline","name_length","page_sizes"]'
}

test_counts_and_sizes_take_fractions_and_any_case() {
    local pair
    for pair in 1M=1000000 2.5m=2500000 4.35M=4350000 .5K=500 1g=1000000000 1T=1000000000000 \
        2.5E3=2500 1.e2=100 7.0=7 010=10 0e999=0; do
        same "$(phfs plan --json --files "${pair%=*}" | jq .files)" "${pair#*=}"
    done
    for pair in 1.5G=1610612736 0.5gb=536870912 .5KIB=512 0.1k=102 1.999999999999999999999k=2047 \
        12b=12 12.0=12 1e3=1000 1.25t=1374389534720; do
        same "$(phfs plan --json --files 1 --file-size "${pair%=*}" | jq .file_size)" "${pair#*=}"
    done
    for pair in 1.5 1.5b 1,5G .G 1ib 1ki 1.5.G -1.5G 16384.0P 18446744073709551616 inf; do
        refused 2 'not a size' phfs plan --files 1 --file-size "$pair"
    done
}

test_bad_input() {
    local count
    refused 2 'files is missing' phfs plan
    for count in -1 1.5 many 1e13 '' 0x10 1,000 1.0005k 1.1T 1Mi 1MB k . 1e 1e99999999999 1.2.3; do
        refused 2 'not a count' phfs plan --files "$count"
    done
    refused 2 'not a size' phfs plan --files 1 --file-size big
    for count in 0 1025 half; do
        refused 2 'up to the --file-size' phfs plan --files 1 --compressed-size "$count"
    done
    refused 2 '1 to 255' phfs plan --files 1 --name-length 256
    refused 2 'not a page size' phfs plan --files 1 --page-size 5000
    refused 1 '4 EiB' phfs plan --files 1e12 --file-size 1P
}

run_cases "$@"
