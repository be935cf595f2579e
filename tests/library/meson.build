examples = []
foreach name : ['batch', 'store', 'volume']
  foreach kind, library : libphfs
    examples += executable(name + '-' + kind, '../../docs/examples' / name + '.c',
      c_args: strict, dependencies: library, implicit_include_directories: false)
  endforeach
endforeach

foreach name : ['batch', 'load', 'store', 'volume']
  test('library-' + name,
    executable(name + '_test', name + '_test.c', 'released.c', '../support/runner.c',
      include_directories: root, dependencies: [libphfs['static'], check]),
    suite: 'library', timeout: 900)
endforeach

# Each case has a time limit of its own, and is cleaned up after; see ../mount/harness.sh.
test('library', find_program('library.sh'),
  suite: 'library', protocol: 'tap', timeout: 0, depends: [phfs, examples],
  env: {'PHFS': phfs.full_path(), 'EXAMPLES': meson.current_build_dir(),
    'SHARED': shared_phfs.full_path(), 'STATIC': static_phfs.full_path(),
    'STORE_HEADER': meson.project_source_root() / 'engine/api/phfs/store.h',
    'VOLUME_HEADER': meson.project_source_root() / 'fs/api/phfs/volume.h'})

# A sanitizer's own allocator does not survive a fork() among threads.
if get_option('b_sanitize') == 'none'
  forker = executable('forker', 'forker.c', dependencies: libphfs['static'])
  test('library-forking', find_program('forking.sh'),
    suite: 'library', protocol: 'tap', timeout: 0, depends: [phfs, forker],
    env: {'PHFS': phfs.full_path(), 'FORKER': forker.full_path(), 'HAS_HTTP': has_http.to_string()})
endif
