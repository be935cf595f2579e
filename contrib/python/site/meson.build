# What pip sees to for a wheel, and "meson install" must do itself.

# Meson follows Debian's layout of /usr under any prefix, but Python has another under /usr/local.
searched = run_command(python, '-c', 'import site; print(*site.getsitepackages(), sep="\\n")',
  check: true).stdout().strip().split('\n')
if python_site not in searched and get_option('python.platlibdir') == ''
  foreach directory : searched
    if directory.startswith(get_option('prefix') / 'lib')
      python_site = directory
      break
    endif
  endforeach
endif

# fsspec finds the filesystem through its entry point, which pyproject.toml names for a wheel.
metadata = python_site / 'phfs-@0@.dist-info'.format(meson.project_version())
configure_file(input: 'METADATA.in', output: 'METADATA', configuration: {'VERSION': meson.project_version()},
  install_dir: metadata, install_tag: 'python-runtime')
install_data('entry_points.txt', install_dir: metadata, install_tag: 'python-runtime')
