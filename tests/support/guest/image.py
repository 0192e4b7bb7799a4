"""Debian's kernel and Wi-Fi programs for the guest. They are unpacked, never installed."""

import fcntl
import hashlib
import lzma
import re
import shutil
import subprocess
from pathlib import Path

PROJECT = Path(__file__).parents[3]

_INIT = Path(__file__).with_name("init")
_PROGRAMS = ["busybox-static", "hostapd", "iw", "wireless-regdb", "wpasupplicant"]
_MODULES = "virtio_pci 9pnet_virtio 9p tun mac80211_hwsim ccm ctr gcm cmac ghash_generic drbg"
_MODULES += " jitterentropy_rng sha512_generic"


def guest_image():
    """A folder with `vmlinuz`, `initrd` and `bin`, which is kept for the next run."""
    recipe = hashlib.sha256(Path(__file__).read_bytes() + _INIT.read_bytes()).hexdigest()[:12]
    cache = PROJECT / ".guest_cache"
    cache.mkdir(exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache / recipe).exists():
            for stale in filter(Path.is_dir, cache.iterdir()):
                shutil.rmtree(stale)
            _make(cache / "work").rename(cache / recipe)
            shutil.rmtree(cache / "work")
    return cache / recipe


def _run(*argv, **options):
    done = subprocess.run(argv, capture_output=True, check=False, **options)
    assert done.returncode == 0, f"{argv}: {done.stderr.decode()}"
    return done.stdout


def _download(folder):
    needs = _run("apt-cache", "depends", "linux-image-amd64").decode()
    kernel = re.search(r"linux-image-\d\S+", needs)
    assert kernel, "the guest needs Debian on amd64"
    _run("apt-get", "download", kernel[0], *_PROGRAMS, cwd=folder)


def _make(work):
    tree, image = work / "tree", work / "image"
    (image / "bin").mkdir(parents=True)
    try:
        _download(work)
    except AssertionError:  # the lists of packages are missing or old
        _run("apt-get", "update")
        _download(work)
    for package in work.glob("*.deb"):
        _run("dpkg", "-x", package, tree)
    shutil.copy(_find(tree, "boot/vmlinuz-*"), image / "vmlinuz")
    for program in ("busybox", "hostapd", "iw", "wpa_cli", "wpa_supplicant"):
        shutil.copy(_find(tree, f"*bin/{program}"), image / "bin")
    (image / "initrd").write_bytes(_initrd(tree, work / "root", image / "bin/busybox"))
    return image


def _find(tree, pattern):
    return next(path for top in (tree, tree / "usr") for path in top.glob(pattern))


def _initrd(tree, root, busybox):
    modules = _find(tree, "lib/modules/*")
    for folder in ("bin", "sbin", "host", "lib/firmware", f"lib/modules/{modules.name}"):
        (root / folder).mkdir(parents=True)
    shutil.copy(busybox, root / "bin")
    shutil.copy(_INIT, root)
    (root / "init").chmod(0o755)
    (root / "sbin/modprobe").symlink_to("../bin/busybox")
    for name in ("regulatory.db", "regulatory.db.p7s"):
        shutil.copy(_find(tree, f"lib/firmware/{name}-debian"), root / "lib/firmware" / name)
    _copy_modules(modules, root / "lib/modules" / modules.name)
    _run(busybox, "depmod", "-b", root, modules.name)
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    return _run(busybox, "cpio", "-o", "-H", "newc", input=names.encode(), cwd=root)


def _copy_modules(source, target):
    """With those that they need. One that has no file is built in."""
    files = {path.name.split(".")[0].replace("-", "_"): path for path in source.rglob("*.ko*")}
    wanted = _MODULES.split()
    while wanted:
        if path := files.pop(wanted.pop().replace("-", "_"), None):
            code = lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()
            (target / path.name.removesuffix(".xz")).write_bytes(code)
            wanted += re.search(rb"\0depends=([^\0]*)", code)[1].decode().split(",")
