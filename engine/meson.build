engine_dependencies = [
  dependency('libxxhash', version: '>=0.8.0'),
  dependency('threads'),
  cc.find_library('m'),
]

engine_sources = files(
  'base/bytes.c',
  'base/crew.c',
  'base/pages.c',
  'base/report.c',
  'commit/catalog.c',
  'commit/catalog_disk.c',
  'commit/checkpoint.c',
  'commit/commit.c',
  'commit/log.c',
  'commit/overwrite.c',
  'commit/rebuild.c',
  'commit/recovery.c',
  'commit/rediscover.c',
  'commit/superblock.c',
  'commit/update.c',
  'device/file.c',
  'device/io.c',
  'group/group.c',
  'group/layout.c',
  'group/page.c',
  'group/partition.c',
  'group/records.c',
  'group/redistribute.c',
  'hashing/hasher.c',
  'hashing/search.c',
  'hashing/search_vector.c',
  'header/header.c',
  'model/fit.c',
  'sort/run.c',
  'sort/sorter.c',
  'sort/tape.c',
  'space/audit.c',
  'space/extents.c',
  'space/space.c',
  'store/blob.c',
  'store/cache.c',
  'store/compact.c',
  'store/create.c',
  'store/inventory.c',
  'store/life.c',
  'store/load.c',
  'store/open.c',
  'store/operation.c',
  'store/pending.c',
  'store/read.c',
  'store/remap.c',
  'store/repair.c',
  'store/room.c',
  'store/stats.c',
  'store/survey.c',
  'store/verify.c',
  'store/view.c',
  'store/workers.c',
  'store/write.c',
)

# fs/api builds these into libphfs.
engine_api_sources = files('api/boundary.c', 'api/store.c')
engine_api_header = files('api/phfs/store.h')
engine_api_directory = include_directories('api')

engine_library = static_library('engine', engine_sources,
  c_args: strict, include_directories: root, dependencies: engine_dependencies)
engine = declare_dependency(
  link_with: engine_library,
  include_directories: root,
  dependencies: engine_dependencies)
