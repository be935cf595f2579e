"""What the benchmark needs of the machine, and how it describes it."""

import os
import platform
import shutil
from collections.abc import Sequence
from pathlib import Path

from engine import STORES
from mounts import IN_KERNEL
from processes import Failure, run
from python import interpreter

TOOLS = {
    "ext4": "mkfs.ext4",
    "xfs": "mkfs.xfs",
    "btrfs": "mkfs.btrfs",
    "erofs": "mkfs.erofs",
    "fuse2fs": "fuse2fs",
    "ntfs-3g": "ntfs-3g",
    "squashfs": "mksquashfs",
    "squashfuse": "squashfuse_ll",
    "zip": "zip",
}


def succeeds(*command: str) -> bool:
    try:
        run(command, 60)
    except (Failure, OSError):
        return False
    return True


def lacking(build: Path, peers: Sequence[str], parts: Sequence[str]) -> list[str]:
    if os.geteuid() != 0:
        return ["root"]
    tools = ["time", "strace", "fio", *(TOOLS[peer] for peer in peers if peer in TOOLS)]
    tools += ["apt-cache"] if {"size", "quick"} & set(parts) else []
    tools += ["rsync"] if "matrix" in parts else []
    programs = [build / f"tests/bench/kv-{peer}" for peer in peers if peer in STORES]
    missing = [tool for tool in tools if not shutil.which(tool)]
    missing += [str(path) for path in (Path("/dev/fuse"), *programs) if not path.exists()]
    if not succeeds("losetup", "--find"):
        missing.append("a loop device")
    for module in ("phfs", "lmdb") if {"python", "size", "quick"} & set(parts) else ():
        if module in peers and not succeeds(*map(str, interpreter(build)), "-c", f"import {module}"):
            missing.append(f"the Python module {module}")
    known = Path("/proc/filesystems").read_text().split()
    for peer in peers:
        if peer in IN_KERNEL and peer not in known and not succeeds("modprobe", "--dry-run", peer):
            missing.append(f"{peer} in the kernel")
    return missing


def describe() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / (1 << 30)
    return (
        f"{os.cpu_count()} cores of {models[0] if models else platform.machine()},"
        f" {memory:.0f} GiB, Linux {platform.release()}, load {os.getloadavg()[0]:.1f} at the start"
    )
