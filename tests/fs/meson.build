volume_support = declare_dependency(
  link_with: static_library('volume_support',
    files('../support/volume_fixture.c', '../support/volume_model.c', '../support/volume_steps.c'),
    dependencies: [support, volume]),
  dependencies: [support, volume])

extras = {'fault': [fault, specimen]}

foreach name : ['attributes', 'check', 'compact', 'contents', 'costs', 'fault', 'model', 'names', 'power_cut',
                'threads']
  test('fs-' + name,
    executable(name + '_test', name + '_test.c',
      dependencies: [volume_support, extras.get(name, [])]),
    suite: 'fs', timeout: 900)
endforeach
