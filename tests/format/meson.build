kept = []
foreach name : ['version-1', 'version-1-zstd', 'version-1-packed', 'counts']
  kept += import('fs').copyfile(name + '.txt')
endforeach
foreach name : ['version-1', 'version-1-zstd', 'version-1-packed', 'stranded', 'staged', 'counts']
  kept += custom_target(input: name + '.phfs.gz', output: name + '.phfs',
    command: [find_program('gzip'), '-dc', '@INPUT@'], capture: true, build_by_default: true)
endforeach

test('format', executable('format_test', 'format_test.c', dependencies: specimen),
  depends: kept, workdir: meson.current_build_dir())

plain_store = executable('plain_store', 'plain_store.c', dependencies: engine)
test('format-reader', find_program('reader.sh'), protocol: 'tap', timeout: 0,
  depends: [phfs, plain_store],
  env: {'PHFS': phfs.full_path(), 'PHFS_PLAIN_STORE': plain_store.full_path()})
