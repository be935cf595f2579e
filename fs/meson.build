volume_sources = files(
  'check/check.c',
  'check/contents.c',
  'check/findings.c',
  'check/lost_found.c',
  'check/mend_blobs.c',
  'check/mend_contents.c',
  'check/mend_records.c',
  'check/mend_tree.c',
  'check/mender.c',
  'check/pass_numbers.c',
  'check/pass_records.c',
  'check/pass_tree.c',
  'check/problems.c',
  'check/repair.c',
  'volume/acl.c',
  'volume/attributes.c',
  'volume/blocks.c',
  'volume/builder.c',
  'volume/bulk.c',
  'volume/change.c',
  'volume/codec.c',
  'volume/compact.c',
  'volume/each.c',
  'volume/file.c',
  'volume/forecast.c',
  'volume/held.c',
  'volume/ino_table.c',
  'volume/keys.c',
  'volume/layout.c',
  'volume/list.c',
  'volume/map.c',
  'volume/names.c',
  'volume/orphans.c',
  'volume/owned.c',
  'volume/path.c',
  'volume/read.c',
  'volume/records.c',
  'volume/rename.c',
  'volume/rewrite.c',
  'volume/segment.c',
  'volume/tidy.c',
  'volume/volume.c',
  'volume/write.c',
  'volume/xattr.c',
)

libzstd = dependency('libzstd', version: '>=1.4.0')

volume_library = static_library('volume', volume_sources,
  c_args: strict, dependencies: [engine, libzstd])
volume = declare_dependency(link_with: volume_library, dependencies: [engine, libzstd])

subdir('api')
subdir('transfer')
subdir('fuse')
