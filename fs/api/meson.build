# libphfs: the public faces of the store and the volume, and whatever they need of the rest.
api_sources = files(
  'attr.c',
  'batch.c',
  'cancel.c',
  'changing.c',
  'dataset.c',
  'dataset_batch.c',
  'draft.c',
  'file.c',
  'lifecycle.c',
  'load.c',
  'metadata.c',
  'reading.c',
  'stream.c',
)
api = static_library('api', engine_api_sources, api_sources, c_args: strict, dependencies: volume)

# As a program outside this tree sees it: <phfs/volume.h> and <phfs/store.h>.
public_headers = [engine_api_directory, include_directories('.')]
if get_option('wheel')
  subdir_done()
endif

shared_phfs = shared_library('phfs',
  link_whole: api, dependencies: volume,
  link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'libphfs.map',
  link_depends: 'libphfs.map',
  version: meson.project_version(), soversion: '0', install: true)

# An archive has no version script. So that no internal name can clash with a program's, it holds
# one object, linked in advance, in which only the public names are left global.
prelink_args = cc.get_supported_link_arguments('-Wl,--force-group-allocation')
if cc.get_id() == 'gcc'
  prelink_args += '-flinker-output=nolto-rel'
elif get_option('b_lto')
  prelink_args += '-flto'
endif
prelinked = custom_target(input: [api, volume_library, engine_library], output: 'prelinked.o',
  command: [cc.cmd_array(), '-r', '-nostdlib', prelink_args, '-o', '@OUTPUT@',
    '-Wl,--whole-archive', '@INPUT0@', '-Wl,--no-whole-archive', '@INPUT1@', '@INPUT2@'])
localised = custom_target(input: prelinked, output: 'phfs.o',
  command: [find_program('objcopy'), '--wildcard', '--keep-global-symbol=phfs_*', '@INPUT@',
    '@OUTPUT@'])
static_phfs = static_library('phfs', localised, install: true)

install_headers(engine_api_header, 'phfs/batch.h', 'phfs/dataset.h', 'phfs/volume.h',
  subdir: 'phfs')
import('pkgconfig').generate(name: 'phfs',
  description: 'Files and key-value records in an image in which finding one costs one read',
  libraries: shared_phfs, libraries_private: [engine_dependencies, libzstd])

libphfs = {
  'shared': declare_dependency(link_with: shared_phfs, include_directories: public_headers),
  'static': declare_dependency(link_with: static_phfs, include_directories: public_headers,
    dependencies: [engine_dependencies, libzstd]),
}
