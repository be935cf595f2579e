foreach name : ['cost', 'header', 'redistribute', 'search', 'space', 'store']
  test(name, executable(name + '_test', name + '_test.c', dependencies: support),
    suite: 'engine', timeout: 900)
endforeach
