extras = {
  'fault': fault,
  'load': fault,
  'stranded': fault,
  'file': declare_dependency(link_args: '-Wl,--wrap=pread64,--wrap=preadv64v2,--wrap=pwrite64,--wrap=fdatasync'),
}

# The folders are those of the engine.
foreach folder, names : {
  'checkpoint': ['checkpoint', 'power_cut', 'stage', 'stranded'],
  'device': ['file'],
  'group': ['redistribute'],
  'hashing': ['search'],
  'header': ['header'],
  'maintain': ['inventory', 'load', 'repair'],
  'space': ['space', 'stall'],
  'store': ['cost', 'damage', 'fault', 'full', 'model', 'preload', 'store'],
}
  foreach name : names
    test(name,
      executable(name + '_test', folder / name + '_test.c',
        dependencies: [support, extras.get(name, [])]),
      suite: 'engine', timeout: 900)
  endforeach
endforeach
