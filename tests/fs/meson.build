volume_support = declare_dependency(
  link_with: static_library('volume_support',
    files('../support/volume_fixture.c', '../support/volume_model.c', '../support/volume_steps.c'),
    dependencies: [support, volume]),
  dependencies: [support, volume])

damage_support = declare_dependency(
  link_with: static_library('damage_support',
    files('../support/forest.c', '../support/forest_judge.c', '../support/site.c'),
    dependencies: [volume_support, specimen]),
  dependencies: [volume_support, specimen])

extras = {'check': [damage_support, fault], 'compression': damage_support,
          'damage': damage_support, 'repair': damage_support,
          'repair_random': damage_support, 'fault': [fault, specimen],
          'packing': [damage_support, fault],
          'dataset': [fault, declare_dependency(link_with: api)]}

foreach folder, names : {
  'check': ['check', 'repair', 'repair_random'],
  'volume': ['ahead',
             'attributes', 'compact', 'compression', 'contents', 'costs', 'damage', 'dataset',
             'fault', 'fetch', 'model', 'names', 'packing', 'path', 'power_cut', 'shuffle',
             'threads',
             'writers'],
}
  foreach name : names
    test('fs-' + name,
      executable(name + '_test', folder / name + '_test.c',
        dependencies: [volume_support, extras.get(name, [])]),
      suite: 'fs', timeout: 900)
  endforeach
endforeach

subdir('transfer')
