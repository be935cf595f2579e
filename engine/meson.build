engine_dependencies = [
  dependency('libxxhash', version: '>=0.8.0'),
  dependency('threads'),
  cc.find_library('m'),
]

engine_sources = files(
  'base/bytes.c',
  'base/report.c',
)

engine = declare_dependency(
  link_with: static_library('engine', engine_sources,
    c_args: strict, include_directories: root, dependencies: engine_dependencies),
  include_directories: root,
  dependencies: engine_dependencies)
