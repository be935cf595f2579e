foreach name : ['experiments', 'rivals']
  test('lab-' + name, executable(name + '_test', name + '_test.c', dependencies: [support, lab]),
    suite: 'lab', timeout: 900)
endforeach

foreach name : ['commands', 'plan']
  test('lab-' + name, find_program(name + '.sh'), suite: 'lab', protocol: 'tap', timeout: 0,
    depends: [phfs, phfs_lab], env: {'PHFS': phfs.full_path()})
endforeach
