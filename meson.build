project('phfs', 'c',
  version: '0.1.0',
  meson_version: '>=1.0.0',
  default_options: ['c_std=gnu11', 'buildtype=debugoptimized', 'warning_level=2'])

cc = meson.get_compiler('c')
add_project_arguments('-D_GNU_SOURCE', '-D_FILE_OFFSET_BITS=64',
  '-DPHFS_VERSION="@0@"'.format(meson.project_version()), language: 'c')

# On a 32-bit system, time_t may have 64 bits only on request. libfuse and libarchive exchange it
# and struct stat with phfs, so they must have been built alike, which their imports show.
# libphfs's own interface has no such type.
if cc.sizeof('time_t', prefix: '#include <time.h>') < 8 and not get_option('wheel')
  wide_time = cc.sizeof('time_t', prefix: '#include <time.h>',
    args: ['-D_FILE_OFFSET_BITS=64', '-D_TIME_BITS=64']) == 8
  foreach package, file : {'fuse3': 'libfuse3.so', 'libarchive': 'libarchive.so'}
    path = dependency(package).get_variable('libdir') / file
    wide_time = wide_time and run_command('grep', '-q', 'stat64_time64', path, check: false).returncode() == 0
  endforeach
  if wide_time
    add_project_arguments('-D_TIME_BITS=64', language: 'c')
  else
    warning('times will end in 2038: the C library, libfuse or libarchive has a 32-bit time_t')
  endif
endif

if get_option('assertions')
  add_project_arguments('-DPHFS_ASSERTIONS', language: 'c')
endif

# The source, unlike the tests, is held to these as well.
strict = ['-Wconversion', '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla']
root = include_directories('.')
documents = get_option('datadir') / 'doc/phfs'

subdir('engine')
subdir('fs')
subdir('contrib/python')
if get_option('wheel')
  subdir_done()
endif
subdir('tools')
subdir('docs/man')
subdir('contrib')
if get_option('tests').allowed()
  subdir('tests')
endif

install_subdir('docs', install_dir: documents, strip_directory: true, exclude_directories: 'man')

# Until its cache is rebuilt, the dynamic linker does not find a library in /usr/local.
meson.add_install_script('sh', '-c',
  '[ -n "$DESTDIR" ] || [ "$(id -u)" != 0 ] || PATH=$PATH:/usr/sbin:/sbin ldconfig')
