"""Millions of small files in one image, at one read a file and with no mount.

    phfs.create("data.phfs", [("train/a.txt", b"hello")])
    with phfs.open("data.phfs") as image:
        print(image["train/a.txt"])

Dataset and Stream give an image's files to a data loader.
"""

from . import _native
from ._create import create
from ._dataset import Dataset
from ._errors import MissingFileError
from ._file import File
from ._image import Image, open
from ._stream import Stream

__all__ = ["Dataset", "File", "Image", "MissingFileError", "Stream", "create", "open"]
__version__ = _native.version
