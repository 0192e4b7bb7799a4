"""`python -m fanet_hil.bench [NAME...]` runs the named benchmarks, or all."""

import argparse
import pkgutil
import platform
from importlib import import_module

from fanet_hil import bench


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules(bench.__path__)]
    names = [name for name in names if not name.startswith("_")]
    parser = argparse.ArgumentParser(prog="make bench")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(names))
    chosen = parser.parse_args().names or names
    if unknown := set(chosen) - set(names):
        parser.error(f"no benchmark {min(unknown)!r}; there are {', '.join(names)}")
    print(f"Python {platform.python_version()} on {platform.machine()}")
    for name in chosen:
        module = import_module(f"{bench.__name__}.{name}")
        print(f"\n{name}: {(module.__doc__ or '').splitlines()[0]}", flush=True)
        module.run()


if __name__ == "__main__":
    main()
