# The rest of this folder needs no libarchive, and is built with the volume for libphfs's sake.
transfer_sources = files(
  'archive/archive_input.c',
  'archive/archive_sink.c',
  'archive/archive_source.c',
  'archive/archive_xattrs.c',
  'archive/compressor.c',
  'archive/lha_names.c',
  'archive/link_targets.c',
  'archive/pax_time.c',
  'archive/unpacker.c',
  'exclusion.c',
  'host/directory_sink.c',
  'host/file_readers.c',
  'host/host_cursor.c',
  'host/host_node.c',
  'host/walk.c',
  'path_set.c',
  'recording.c',
  'relay.c',
  'spill.c',
  'zip/zip_directory.c',
  'zip/zip_entry.c',
  'zip/zip_reader.c',
)

transfer_needs = [volume, libzstd, dependency('libarchive', version: '>=3.4.0'), dependency('zlib')]

transfer = declare_dependency(
  link_with: static_library('transfer', transfer_sources, c_args: strict,
    dependencies: transfer_needs),
  dependencies: transfer_needs)
