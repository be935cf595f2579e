"""Turns the library's failures into exceptions."""

import errno
import os

# As `enum subject` in the extension.
ABOUT_IMAGE, ABOUT_PATH, ABOUT_KEY = range(3)

_REMEDIES = {
    errno.ESTALE: "the image has been changed or replaced since this object was made; make the object again",
    errno.EROFS: 'to change an image, open it with mode="r+"',
}


class MissingFileError(FileNotFoundError, KeyError):
    """The image has nothing at this path."""

    __module__ = "phfs"


class BelowFileError(MissingFileError, NotADirectoryError):
    """A key is missing because one of its directories is a file."""


def make_error(number: int, explanation: bytes, label: object, subject: int) -> OSError:
    message = os.strerror(number)
    detail = explanation.decode(errors="backslashreplace") or _REMEDIES.get(number)
    if detail:
        message = f"{message} ({detail})"
    if isinstance(label, os.PathLike):
        label = os.fspath(label)
    if number == errno.ENOENT and subject != ABOUT_IMAGE:
        return MissingFileError(number, message, label)
    if number == errno.ENOTDIR and subject == ABOUT_KEY:
        return BelowFileError(number, message, label)
    return OSError(number, message, label)
