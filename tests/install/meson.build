spy = shared_module('getopt_spy', 'getopt_spy.c', override_options: ['b_sanitize=none', 'b_coverage=false'])

# Each case has a time limit of its own, and is cleaned up after; see ../mount/harness.sh.
# from_clone.sh builds three times, so .ci/run runs it.
test('install-system', find_program('system.sh'),
  suite: 'install', protocol: 'tap', timeout: 0, depends: [phfs, phfs_lab, shared_phfs, static_phfs],
  env: {'PHFS': phfs.full_path(), 'BUILD': meson.project_build_root(),
    'PREFIX': get_option('prefix'), 'HAS_HTTP': has_http.to_string()})
test('install-manual', find_program('manual.sh'),
  suite: 'install', protocol: 'tap', timeout: 0, depends: [phfs, phfs_lab, spy],
  env: {'PHFS': phfs.full_path(), 'SPY': spy.full_path()})
