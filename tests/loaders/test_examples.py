import re
import subprocess
import sys
from pathlib import Path

REGISTER = 'import fsspec; fsspec.register_implementation("phfs", "phfs.filesystem.PhfsFileSystem", clobber=True)\n'


def test_the_manual(tmp_path):
    """Runs all of the page, of which ../python/test_manual.py leaves out the examples that need these packages."""
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    program = "".join(re.findall(r"(?ms)^```python\n(.*?)^```", page))
    printed = subprocess.check_output([sys.executable, "-c", REGISTER + program], cwd=tmp_path, text=True, timeout=300)
    assert printed.splitlines() == re.findall(r"print\(.*\)  +# (.*)", program)
