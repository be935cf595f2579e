project('phfs', 'c',
  version: '0.1.0',
  meson_version: '>=1.0.0',
  default_options: ['c_std=gnu11', 'buildtype=debugoptimized', 'warning_level=2'])

cc = meson.get_compiler('c')
add_project_arguments('-D_GNU_SOURCE', '-D_FILE_OFFSET_BITS=64',
  '-DPHFS_VERSION="@0@"'.format(meson.project_version()), language: 'c')

# The source, unlike the tests, is held to these as well.
strict = ['-Wconversion', '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla']
root = include_directories('.')
documents = get_option('datadir') / 'doc/phfs'

subdir('engine')
subdir('fs')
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
