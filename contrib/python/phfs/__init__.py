"""Millions of small files in one image, at one read a file and with no mount."""

from . import _native

__version__ = _native.version
