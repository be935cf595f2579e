"""The names of images, and paths inside them."""

import os
import re
from typing import Union

AnyPath = Union[str, bytes, "os.PathLike[str]", "os.PathLike[bytes]"]

_REMOTE = re.compile(r"(https?|s3)://|rbd:", re.IGNORECASE)
_URL = re.compile(r"(?P<scheme>\w+://)(?:[^?#]*@)?(?P<rest>[^?#]*)")


def lasting_name(image: AnyPath) -> str:
    """A name that means the same image after chdir(), and in another process."""
    name = os.fsdecode(image)
    if not name or os.path.isabs(name) or (_REMOTE.match(name) and not isinstance(image, os.PathLike)):
        return name
    return os.path.join(os.getcwd(), name)


def label_of(name: str) -> str:
    """The name for messages: a URL loses its user, password, query and fragment."""
    url = _URL.match(name)
    return url["scheme"] + url["rest"] if url else name


def from_root(path: AnyPath) -> str:
    """Drops needless slashes and dots. It keeps "..", which depends on symlinks."""
    return "/".join(name for name in os.fsdecode(path).split("/") if name not in ("", "."))


def join(directory: str, name: str) -> str:
    return f"{directory}/{name}" if directory else name
