#!/bin/bash
# phfs-lab's command line: its numbers, its keys and its figures.
# shellcheck source=tests/mount/harness.sh
source "$(dirname "$0")/../../mount/harness.sh"

test_probability() {
    same "$(phfs-lab probability 4 3 2)" 0.666666667
    [[ $(phfs-lab probability 1560 40 40) == 3.11[56]*e-24 ]]
    same "$(phfs-lab probability 7 3 2) $(phfs-lab probability 0 3 2)" '0 1'
    [[ $(phfs-lab probability --approximate 5000 500 20) == 0.4[45]* ]]
    same "$(phfs-lab probability 1.56K 40 4e1)" "$(phfs-lab probability 1560 40 40)"
    refused 2 'B is missing' phfs-lab probability 4 3
    refused 2 'M must be' phfs-lab probability 4 0 2
    refused 2 '4.5: N must be' phfs-lab probability 4.5 3 2
    refused 1 'use --approximate' phfs-lab probability 2000000000 100000000 40
}

test_usage() {
    local verb
    for verb in $(phfs-lab --help | awk '/^  [a-z]/ { print $1 }'); do
        [[ $(phfs-lab "$verb" --help) == "Usage: phfs-lab $verb"* ]]
    done
    refused 2 '^phfs-lab: nothing: unknown verb' phfs-lab nothing
    refused 2 "did you mean 'rivals'" phfs-lab rivls
    refused 2 "did you mean 'probability'" phfs-lab probabilty 4 3 2
    refused 2 "did you mean '--keys'" phfs-lab rivals --kyes words
    refused 2 'verb is missing' phfs-lab
    refused 2 "runs: '0' is not" phfs-lab functions --runs 0
    refused 2 'unknown option' phfs-lab model --keys words
    same "$(phfs-lab --version)" "$(phfs --version | sed 's/^phfs/phfs-lab/')"
    refused 1 'standard output: cannot write' bash -c 'phfs-lab probability 4 3 2 >/dev/full'
}

test_the_headline_compares_several_numbers_of_trials() {
    same "$(phfs-lab headline --records 1000 --csv | awk -F , '/^"load"/ { print $2 }' | xargs)" \
        '4 8 32 256'
    same "$(phfs-lab headline --records 0.5K --trials 4)" "$(phfs-lab headline --records 500 --trials 4)"
}

test_every_form_of_the_keys_gives_the_same_result() {
    local form
    { seq -f 'key %g' 400 && echo 'café'; } >plain
    phfs-lab functions --runs 50 --keys plain >expected
    { printf '\xef\xbb\xbf' && sed 's/$/\r/' plain; } >windows
    { echo && tac plain && printf ' \t\n\n' && sed 's/^/ /; s/$/\t/' plain | head -c -1; } >untidy
    tr '\n' '\r' <plain >classic
    iconv -f UTF-8 -t UTF-16 plain >wide
    iconv -f UTF-8 -t UTF-32 plain >wider
    mkdir names
    (cd names && xargs -d '\n' touch <../plain)
    for form in windows untidy classic wide wider names -; do
        phfs-lab functions --runs 50 --keys "$form" <plain | cmp - expected
    done
    [[ $(phfs-lab clusters --keys untidy) == *' in 401 keys'* ]]
    [[ $(phfs-lab functions --runs 50 --keys plain --seed 2) != "$(<expected)" ]]
}

test_bad_keys() {
    printf '\n\r\n' >blank
    printf 'a\0b\n' >binary
    printf '\xff\xfea\0b' >half
    seq 10 >few
    refused 1 'missing: No such' phfs-lab clusters --keys missing
    refused 1 'blank: has no keys' phfs-lab clusters --keys blank
    refused 1 'mnt: has no keys' phfs-lab clusters --keys mnt
    refused 1 'binary: is binary' phfs-lab clusters --keys binary
    refused 1 'half: .*damaged' phfs-lab clusters --keys half
    refused 1 'few: has 10 distinct keys, too few' phfs-lab rivals --keys few
    seq 3000 >some
    phfs-lab chaining --runs 2 --keys some --csv >table 2>said
    same "$(wc -l <table)" 16
    grep -q 'too few for some rows' said
}

test_csv_and_figure() {
    phfs-lab model --csv >table
    same "$(head -n 1 table)" 'series,x,published,computed,measured,95% band'
    grep -q '^"P(400,30,x)",20,0.3767,0.376[67][0-9]*,,$' table
    refused_drawing 'gnuplot' env PATH=/nowhere "${PHFS%/*}/phfs-lab" growth --svg figure.svg
    [[ ! -e figure.svg ]]
    command -v gnuplot >/dev/null || skip "needs gnuplot"
    phfs-lab disorder --runs 20 --svg "it's.svg" >table 2>said
    [[ ! -s said ]]
    grep -q 'node survives m=20' "it's.svg"
    grep -q '</svg>' "it's.svg"
    refused_drawing 'cannot write' phfs-lab growth --svg missing/figure.svg
}

# refused_drawing PATTERN COMMAND...: the table comes out, and one line says why the figure does not.
refused_drawing() {
    local status=0
    "${@:2}" >table 2>said || status=$?
    same "$status $(wc -l <said)" '1 1'
    grep -q "$1" said
    [[ -s table ]]
}

run_cases "$@"
