extras = {
  'fault': fault,
  'load': fault,
  'stranded': fault,
  'file': declare_dependency(link_args: '-Wl,--wrap=pread64,--wrap=pwrite64,--wrap=fdatasync'),
}

foreach name : ['checkpoint', 'cost', 'damage', 'fault', 'file', 'full', 'header', 'load', 'model',
                'power_cut', 'redistribute', 'repair', 'search', 'space', 'store', 'stranded']
  test(name,
    executable(name + '_test', name + '_test.c', dependencies: [support, extras.get(name, [])]),
    suite: 'engine', timeout: 900)
endforeach
