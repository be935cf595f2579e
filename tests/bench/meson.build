bench_common = declare_dependency(
  link_with: static_library('bench',
    files('programs/corpus.c', 'programs/meter.c', '../support/random.c'),
    include_directories: root),
  dependencies: engine)

bench_programs = [
  executable('archive', 'programs/archive.c', dependencies: bench_common),
  executable('files', 'programs/files.c', dependencies: bench_common),
  executable('floor', 'programs/floor.c', '../../fs/fuse/handshake.c',
    c_args: '-Wno-unused-parameter', dependencies: [bench_common, libfuse]),
  executable('trials', 'programs/trials.c', dependencies: bench_common),
]

foreach name, library : {
  'phfs': engine,
  'lmdb': dependency('lmdb', required: false, include_type: 'system'),
  'rocksdb': cc.find_library('rocksdb', has_headers: 'rocksdb/c.h', required: false),
  'sqlite': dependency('sqlite3', required: false, include_type: 'system'),
}
  if library.found()
    bench_programs += executable('kv-' + name, 'programs/kv.c', 'programs/kv_' + name + '.c',
      dependencies: [bench_common, library])
  endif
endforeach

bench_needs = [phfs] + bench_programs + (has_python ? python_package : [])
alias_target('bench-programs', bench_needs)

if get_option('b_sanitize') == 'none'
  test('bench-tiny', find_program('tiny.sh'), args: meson.project_build_root(),
    suite: 'bench', protocol: 'tap', timeout: 0, priority: 5, depends: bench_needs)
endif
