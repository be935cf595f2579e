check = dependency('check', required: get_option('tests'))
if not check.found()
  subdir_done()
endif

support = declare_dependency(
  link_with: static_library('support',
    files('support/inside.c', 'support/memory_device.c', 'support/random.c', 'support/runner.c',
      'support/power_cut.c', 'support/regions.c', 'support/store_model.c'),
    dependencies: [engine, check]),
  dependencies: [engine, check])

fault = declare_dependency(sources: files('support/fault.c'),
  link_args: '-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc')

specimen = declare_dependency(
  link_with: static_library('specimen',
    files('support/specimen.c', 'support/specimen_list.c'),
    c_args: get_option('fuzz') ? '-fno-sanitize=all' : [],
    dependencies: [support, volume]),
  link_args: '-Wl,--wrap=clock_gettime',
  dependencies: [support, volume])

subdir('engine')
subdir('format')
subdir('fuzz')
subdir('fs')
subdir('install')
subdir('library')
subdir('loaders')
subdir('mount')
subdir('posix')
subdir('python')
subdir('remote')
subdir('tools/lab')
subdir('bench')
