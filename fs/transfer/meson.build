transfer = declare_dependency(
  link_with: static_library('transfer', files('host_node.c', 'volume_sink.c', 'walk.c'),
    c_args: strict, dependencies: volume),
  dependencies: volume)
