kept = []
foreach name : ['version-1', 'version-1-zstd']
  configure_file(input: name + '.txt', output: name + '.txt', copy: true)
  kept += custom_target(input: name + '.phfs.gz', output: name + '.phfs',
    command: [find_program('gzip'), '-dc', '@INPUT@'], capture: true, build_by_default: true)
endforeach

test('format', executable('format_test', 'format_test.c', dependencies: specimen),
  depends: kept, workdir: meson.current_build_dir())
