"""Runs the examples in the documentation."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

TOP = Path(__file__).resolve().parents[2]
HEAVY = re.compile(r"\b(torch|fsspec|pandas|dask|distributed)\b")


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_examples(page, tmp_path):
    """A page's examples form one program, and a comment after a print() is what that prints."""
    blocks = re.findall(r"^```python\n(.*?)^```", (TOP / page).read_text(), re.MULTILINE | re.DOTALL)
    program = "".join(block for block in blocks if not HEAVY.search(block))
    expected = re.findall(r"print\(.*\)  +# (.*)", program)
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, stdout=subprocess.PIPE, text=True, timeout=60)
    assert done.returncode == 0 and done.stdout.splitlines() == expected != []
