volume_sources = files(
  'check/problems.c',
)

volume = declare_dependency(
  link_with: static_library('volume', volume_sources, c_args: strict, dependencies: engine),
  dependencies: engine)

subdir('transfer')
subdir('fuse')
