transfer_sources = files(
  'archive_input.c',
  'archive_sink.c',
  'archive_source.c',
  'archive_xattrs.c',
  'bulk_sink.c',
  'bulk_tree.c',
  'common.c',
  'compressor.c',
  'directory_sink.c',
  'host_cursor.c',
  'host_node.c',
  'import.c',
  'leaves.c',
  'lha_names.c',
  'pax_time.c',
  'unpacker.c',
  'volume_cursor.c',
  'volume_source.c',
  'volume_tree.c',
  'walk.c',
  'zip_directory.c',
  'zip_entry.c',
  'zip_reader.c',
)

transfer_needs = [volume, libzstd, dependency('libarchive', version: '>=3.4.0'), dependency('zlib')]

transfer = declare_dependency(
  link_with: static_library('transfer', transfer_sources, c_args: strict,
    dependencies: transfer_needs),
  dependencies: transfer_needs)
