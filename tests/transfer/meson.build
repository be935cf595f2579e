foreach name : ['archives', 'bad_input', 'export']
  test('transfer-' + name, find_program(name + '.sh'),
    suite: 'transfer', protocol: 'tap', timeout: 0, depends: phfs, env: {'PHFS': phfs.full_path()})
endforeach

test('transfer-bulk',
  executable('bulk_test', 'bulk_test.c', dependencies: [volume_support, transfer, fault]),
  suite: 'transfer', timeout: 900)
