# Every build compiles the targets; only one with libFuzzer can link them.
if get_option('fuzz')
  executable('fuzz', 'fuzz.c', dependencies: specimen,
    link_args: ['-fsanitize=fuzzer', '-Wl,--wrap=hasher_checksum,--wrap=plain_checksum'])
else
  static_library('fuzz', 'fuzz.c', dependencies: specimen)
endif
