engine_dependencies = [
  dependency('libxxhash', version: '>=0.8.0'),
  dependency('threads'),
  dependency('dl'),
  cc.find_library('m'),
]

engine_sources = files(
  'base/bytes.c',
  'base/cancellation.c',
  'base/fork_gate.c',
  'base/huge_block.c',
  'base/memo.c',
  'base/parallel.c',
  'base/poller.c',
  'base/report.c',
  'base/thread_pool.c',
  'checkpoint/checkpoint.c',
  'checkpoint/fold.c',
  'checkpoint/overwrite.c',
  'checkpoint/rebuild.c',
  'checkpoint/recovery.c',
  'checkpoint/resize.c',
  'checkpoint/spill.c',
  'checkpoint/staged.c',
  'checkpoint/update.c',
  'checkpoint/workers.c',
  'core/cache.c',
  'core/committer.c',
  'core/core.c',
  'core/journal.c',
  'core/locator.c',
  'core/pace.c',
  'core/pending.c',
  'core/pins.c',
  'core/reserve.c',
  'core/run_view.c',
  'core/view.c',
  'device/io.c',
  'device/library.c',
  'device/local/bounce.c',
  'device/local/file.c',
  'device/local/find.c',
  'device/local/lock.c',
  'device/local/stack.c',
  'device/local/upper_devices.c',
  'device/mapping.c',
  'device/name.c',
  'device/open.c',
  'device/read_many.c',
  'device/ring.c',
  'disk/blob.c',
  'disk/catalog.c',
  'disk/catalog_disk.c',
  'disk/catalog_stage.c',
  'disk/catalog_stranded.c',
  'disk/log.c',
  'disk/operation.c',
  'disk/rediscover.c',
  'disk/rediscover_stage.c',
  'disk/run_page.c',
  'disk/stage.c',
  'disk/stranded.c',
  'disk/superblock.c',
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
  'maintain/annex.c',
  'maintain/compact.c',
  'maintain/forecast.c',
  'maintain/inventory.c',
  'maintain/load.c',
  'maintain/remap.c',
  'maintain/repair.c',
  'maintain/survey.c',
  'maintain/verify.c',
  'model/fit.c',
  'model/growth.c',
  'model/heuristic.c',
  'model/policy.c',
  'model/urn.c',
  'sort/merge.c',
  'sort/run.c',
  'sort/run_file.c',
  'sort/sorter.c',
  'space/audit.c',
  'space/extents.c',
  'space/leaf.c',
  'space/space.c',
  'store/batch.c',
  'store/create.c',
  'store/identity.c',
  'store/lifecycle.c',
  'store/many.c',
  'store/open.c',
  'store/outline.c',
  'store/pages.c',
  'store/preload.c',
  'store/read.c',
  'store/stats.c',
)

device_args = []
liburing = dependency('liburing', version: '>=2.0', required: get_option('io_uring'))
if liburing.found()
  device_args += '-DPHFS_IO_URING'
  engine_dependencies += liburing
endif

# These libraries are loaded when a name needs them, so only their headers are used here.
libcurl = dependency('libcurl', version: '>=7.75.0', required: get_option('http'))
has_http = libcurl.found()
if has_http
  device_args += '-DPHFS_HTTP'
  engine_sources += files(
    'device/aws/command.c',
    'device/aws/ini.c',
    'device/aws/keyring.c',
    'device/aws/keys.c',
    'device/aws/parsers.c',
    'device/aws/place.c',
    'device/aws/process.c',
    'device/aws/profile.c',
    'device/aws/text.c',
    'device/remote/disk_cache.c',
    'device/remote/http.c',
    'device/remote/http_client.c',
    'device/remote/http_exchange.c',
    'device/remote/http_identity.c',
    'device/remote/http_target.c',
    'device/remote/http_verdict.c',
    'device/remote/libcurl.c',
    'device/remote/readahead.c',
  )
endif
has_rbd = cc.has_header('rbd/librbd.h', required: get_option('rbd'))
if has_rbd
  device_args += '-DPHFS_RBD'
  engine_sources += files('device/remote/libceph.c', 'device/remote/rbd.c', 'device/remote/rbd_read.c',
    'device/remote/rbd_session.c')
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
