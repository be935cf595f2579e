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
  'transfer/common.c',
  'transfer/image/bulk_sink.c',
  'transfer/image/bulk_tree.c',
  'transfer/image/import.c',
  'transfer/image/volume_cursor.c',
  'transfer/image/volume_source.c',
  'transfer/image/volume_tree.c',
  'volume/bulk/builder.c',
  'volume/bulk/bulk.c',
  'volume/bulk/forecast.c',
  'volume/contents/access_time.c',
  'volume/contents/change_end.c',
  'volume/contents/coalesce.c',
  'volume/contents/orphans.c',
  'volume/contents/read.c',
  'volume/contents/rewrite.c',
  'volume/contents/segment.c',
  'volume/contents/write.c',
  'volume/lifecycle/compact.c',
  'volume/lifecycle/lifecycle.c',
  'volume/names/acl.c',
  'volume/names/attributes.c',
  'volume/names/each.c',
  'volume/names/list.c',
  'volume/names/names.c',
  'volume/names/path.c',
  'volume/names/rename.c',
  'volume/names/xattr.c',
  'volume/records/codec.c',
  'volume/records/keys.c',
  'volume/records/layout.c',
  'volume/records/map.c',
  'volume/records/records.c',
  'volume/state/blocks.c',
  'volume/state/change.c',
  'volume/state/file.c',
  'volume/state/ino_table.c',
  'volume/state/owned.c',
  'volume/state/referenced.c',
)

libzstd = dependency('libzstd', version: '>=1.4.0')

volume_library = static_library('volume', volume_sources,
  c_args: strict, dependencies: [engine, libzstd])
volume = declare_dependency(link_with: volume_library, dependencies: [engine, libzstd])

subdir('api')
if not get_option('wheel')
  subdir('transfer')
  subdir('fuse')
endif
