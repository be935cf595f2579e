million = executable('million', 'million.c', dependencies: [support, server])
newer = executable('newer', 'newer.c', dependencies: engine)
opener = executable('opener', 'opener.c', dependencies: engine)
mirror = executable('mirror', 'mirror.c', dependencies: [support, server])
racer = executable('racer', 'racer.c', dependencies: support)

# Each case has a time limit of its own, and is cleaned up after; see harness.sh.
foreach name : ['million', 'loading', 'browse', 'lifecycle', 'operations', 'compact', 'sizes', 'errors', 'reliability', 'full', 'fsck', 'locks', 'requests', 'devices', 'inherited', 'sweeps']
  test('mount-' + name, find_program(name + '.sh'),
    suite: 'mount', protocol: 'tap', timeout: 0, depends: [phfs, million, newer, mirror, opener, racer],
    env: {'PHFS': phfs.full_path(), 'MILLION': million.full_path(), 'NEWER': newer.full_path(),
      'MIRROR': mirror.full_path(), 'OPENER': opener.full_path(), 'RACER': racer.full_path()})
endforeach
