trace = executable('trace',
  files('trace.c', 'trace_attributes.c', 'trace_contents.c', 'trace_mappings.c',
    'trace_names.c', 'trace_show.c'),
  dependencies: support)
probe = executable('probe', 'probe.c', dependencies: dependency('threads'))
privileges = executable('privileges', 'privileges.c')
mapper = executable('mapper', 'mapper.c')
colliding = executable('colliding', 'colliding.c', dependencies: volume)

# Each case has a time limit of its own, and is cleaned up after; see ../mount/harness.sh.
foreach name : ['differential', 'directed', 'mappings', 'nameless', 'programs']
  test('posix-' + name, find_program(name + '.sh'),
    suite: 'mount', protocol: 'tap', timeout: 0, depends: [phfs, trace, probe, mapper, colliding, privileges],
    env: {'PHFS': phfs.full_path(), 'TRACE': trace.full_path(), 'PROBE': probe.full_path(),
      'MAPPER': mapper.full_path(), 'COLLIDING': colliding.full_path(),
      'PRIVILEGES': privileges.full_path()})
endforeach
