volume_support = declare_dependency(
  link_with: static_library('volume_support',
    files('../support/volume_fixture.c', '../support/volume_model.c', '../support/volume_steps.c'),
    dependencies: [support, volume]),
  dependencies: [support, volume])

foreach name : ['attributes', 'check', 'contents', 'costs', 'model', 'names']
  test('fs-' + name,
    executable('test_' + name, 'test_' + name + '.c', dependencies: volume_support),
    timeout: 900)
endforeach
