engine_dependencies = [
  dependency('libxxhash', version: '>=0.8.0'),
  dependency('threads'),
  dependency('dl'),
  cc.find_library('m'),
]

engine_sources = files(
  'base/bytes.c',
  'base/crew.c',
  'base/pages.c',
  'base/patience.c',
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
  'commit/resize.c',
  'commit/stranded.c',
  'commit/superblock.c',
  'commit/update.c',
  'device/above.c',
  'device/bounce.c',
  'device/file.c',
  'device/io.c',
  'device/library.c',
  'device/lock.c',
  'device/name.c',
  'device/open.c',
  'device/reach.c',
  'device/stack.c',
  'group/group.c',
  'group/layout.c',
  'group/page.c',
  'group/partition.c',
  'group/records.c',
  'group/redistribute.c',
  'hashing/hasher.c',
  'hashing/search.c',
  'hashing/search_vector.c',
  'header/hashed.c',
  'header/header.c',
  'header/ordered.c',
  'model/fit.c',
  'model/growth.c',
  'model/heuristic.c',
  'model/policy.c',
  'model/urn.c',
  'sort/merge.c',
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
  'store/forecast.c',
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

# These libraries are loaded when a name needs them, so only their headers are used here.
device_args = []
libcurl = dependency('libcurl', version: '>=7.75.0', required: get_option('http'))
has_http = libcurl.found()
if has_http
  device_args += '-DPHFS_HTTP'
  engine_sources += files(
    'device/disk_cache.c',
    'device/http.c',
    'device/http_client.c',
    'device/http_exchange.c',
    'device/http_identity.c',
    'device/http_target.c',
    'device/http_verdict.c',
    'device/libcurl.c',
    'device/readahead.c',
  )
endif
has_rbd = cc.has_header('rbd/librbd.h', required: get_option('rbd'))
if has_rbd
  device_args += '-DPHFS_RBD'
  engine_sources += files('device/libceph.c', 'device/rbd.c', 'device/rbd_read.c',
    'device/rbd_session.c')
endif

# fs/api builds these into libphfs.
engine_api_sources = files('api/boundary.c', 'api/store.c')
engine_api_header = files('api/phfs/store.h')
engine_api_directory = include_directories('api')

engine_library = static_library('engine', engine_sources,
  c_args: [strict, device_args], include_directories: root,
  dependencies: [engine_dependencies, libcurl.partial_dependency(compile_args: true)])
engine = declare_dependency(
  link_with: engine_library,
  include_directories: root,
  dependencies: engine_dependencies)
