transfer_sources = files(
  'common.c',
  'host_node.c',
  'import.c',
  'volume_cursor.c',
  'volume_sink.c',
  'volume_source.c',
  'volume_tree.c',
  'walk.c',
)

transfer = declare_dependency(
  link_with: static_library('transfer', transfer_sources, c_args: strict, dependencies: volume),
  dependencies: volume)
