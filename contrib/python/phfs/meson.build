# extension_module() can name a module for the stable ABI only from meson 1.3 on.
# libphfs is linked in and hidden, so that it cannot clash with another copy in the process.
extension = shared_module('_native', extension_sources,
  name_prefix: '', name_suffix: 'abi3.so',
  c_args: [strict, '-DPy_LIMITED_API=0x030a0000'], include_directories: public_headers,
  dependencies: [python_headers.partial_dependency(compile_args: true, includes: true), volume],
  link_with: api, link_args: '-Wl,--exclude-libs,ALL', gnu_symbol_visibility: 'hidden',
  install: true, install_dir: python_site / 'phfs', install_tag: 'python-runtime')

package_files = [
  '__init__.py',
  '_create.py',
  '_dataset.py',
  '_errors.py',
  '_file.py',
  '_image.py',
  '_names.py',
  '_native.pyi',
  '_stream.py',
  'filesystem.py',
  'py.typed',
]
install_data(package_files, install_dir: python_site / 'phfs', install_tag: 'python-runtime')

# With these copies, the package can be imported from the build directory.
python_package = [extension]
foreach name : package_files
  python_package += import('fs').copyfile(name)
endforeach
python_path = meson.project_build_root() / 'contrib/python'
