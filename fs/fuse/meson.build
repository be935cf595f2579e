libfuse = dependency('fuse3', version: '>=3.12', include_type: 'system')

# libfuse's headers stay in this folder: users of `server` get only its library.
server = declare_dependency(
  link_with: static_library('server',
    files('attributes.c', 'caller.c', 'contents.c', 'control.c', 'handover.c', 'handshake.c',
      'listing.c', 'loop.c', 'mappings.c', 'nameless.c', 'names.c',
      'privileges.c', 'reading.c', 'refusal.c', 'server.c',
      'status.c'),
    c_args: strict, dependencies: [volume, libfuse]),
  dependencies: volume)
