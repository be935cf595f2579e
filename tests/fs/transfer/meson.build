foreach name : ['archives', 'bad_input', 'compressing', 'export', 'foreign', 'reproducible',
  'selecting', 'sources']
  test('transfer-' + name, find_program(name + '.sh'),
    suite: 'transfer', protocol: 'tap', timeout: 0, depends: phfs, env: {'PHFS': phfs.full_path()})
endforeach

foreach name, extra : {'bulk': fault, 'merge': fault, 'training': fault, 'walk': []}
  test('transfer-' + name,
    executable(name + '_test', name + '_test.c', dependencies: [volume_support, transfer, extra]),
    suite: 'transfer', timeout: 900)
endforeach
