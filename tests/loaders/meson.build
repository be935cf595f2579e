if has_python and get_option('b_sanitize') == 'none'
  test('loaders', find_program('run.sh'), suite: 'loaders', protocol: 'tap', timeout: 900,
    depends: python_package, env: {'PYTHONPATH': python_path})
endif
