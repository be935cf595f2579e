# meson-python names its interpreter in a native file, which an empty name leaves in force.
python = import('python').find_installation(get_option('interpreter'), pure: false, required: get_option('python'))
has_python = python.found()
if has_python
  python_headers = python.dependency(version: '>=3.10', include_type: 'system', required: get_option('python'))
  has_python = python_headers.found() and cc.has_header('Python.h', dependencies: python_headers,
    required: get_option('python'))
endif
if not has_python
  subdir_done()
endif

extension_sources = files(
  'extension/dataset.c',
  'extension/editor.c',
  'extension/file.c',
  'extension/handle.c',
  'extension/load.c',
  'extension/module.c',
  'extension/reading.c',
  'extension/volume.c',
)

python_site = python.get_install_dir()
if not get_option('wheel')
  subdir('site')
endif
subdir('phfs')
