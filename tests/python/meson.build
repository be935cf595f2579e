# An interpreter without a sanitizer's run-time library cannot load an extension that has it.
if not has_python or get_option('b_sanitize') != 'none'
  subdir_done()
endif

pytest = ['-B', '-m', 'pytest', '-p', 'no:terminal', '-p', 'no:cacheprovider', '--tap']
foreach name : ['create', 'filesystem', 'image', 'loading', 'manual', 'processes', 's3', 'staged', 'compressed']
  test('python-' + name, python, args: [pytest, files('test_@0@.py'.format(name))],
    suite: 'python', protocol: 'tap', timeout: 300, depends: [phfs, python_package],
    env: {'PYTHONPATH': python_path, 'PYTEST_DISABLE_PLUGIN_AUTOLOAD': '1', 'PHFS': phfs.full_path(),
      'PHFS_HAS_HTTP': has_http.to_string()})
endforeach
