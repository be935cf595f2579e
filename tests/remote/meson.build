if not has_http
  subdir_done()
endif

foreach name : ['layers', 'names']
  test('remote-' + name, executable(name + '_test', name + '_test.c', dependencies: support),
    suite: 'remote', timeout: 60)
endforeach
test('remote-profile', executable('profile_test', 'profile_test.c', dependencies: support,
  link_args: '-Wl,--wrap=time'), suite: 'remote', timeout: 60)

# Each case has a time limit of its own, and is cleaned up after; see ../mount/harness.sh.
foreach name : ['http', 'faults', 'interrupts', 'cache', 'credentials', 'loading']
  test('remote-' + name, find_program(name + '.sh'),
    suite: 'remote', protocol: 'tap', timeout: 0, depends: [phfs, examples],
    env: {'PHFS': phfs.full_path(), 'EXAMPLES': meson.project_build_root() / 'tests/library'})
endforeach

# It mostly waits for its cluster, so it starts first.
if has_rbd
  test('remote-ceph', find_program('ceph.sh'), priority: 10,
    suite: 'remote', protocol: 'tap', timeout: 0, depends: phfs, env: {'PHFS': phfs.full_path()})
endif
