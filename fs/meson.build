volume_sources = files(
  'check/check.c',
  'check/contents.c',
  'check/findings.c',
  'check/pass_records.c',
  'check/pass_strays.c',
  'check/pass_tree.c',
  'check/problems.c',
  'volume/acl.c',
  'volume/attributes.c',
  'volume/change.c',
  'volume/compact.c',
  'volume/file.c',
  'volume/held.c',
  'volume/ino_table.c',
  'volume/keys.c',
  'volume/layout.c',
  'volume/list.c',
  'volume/map.c',
  'volume/names.c',
  'volume/orphans.c',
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

volume = declare_dependency(
  link_with: static_library('volume', volume_sources, c_args: strict, dependencies: engine),
  dependencies: engine)

subdir('transfer')
subdir('fuse')
