"""How much memory an object keeps, and making bounds small enough for a test to reach."""

import gc
import re
import sys
from functools import cache
from types import FunctionType, ModuleType

SMALL_BOUND = 24
_BOUND = re.compile(r"_?(MAX|MOST)_(?!.*(BYTES|ID|TTL|HOPS|_[MU]?S)$)\w+")
_LARGE = 200
_CACHE = type(cache(id))
"""One that has a `maxsize` is bounded by Python."""


def retained_bytes(root, apart=()):
    """Of all that can be reached from `root` other than through `apart` and the modules."""
    seen, waiting, total = set(map(id, apart)), [root], 0
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, type | ModuleType):
            seen.add(id(item))
            if isinstance(item, _CACHE) and item.cache_info().maxsize:
                continue
            total += sys.getsizeof(item)
            is_function = isinstance(item, FunctionType)
            waiting += (item.__closure__ or ()) if is_function else gc.get_referents(item)
    return total


def shrink_constants(monkeypatch, *packages):
    """Those of imported modules that are large counts, and named MAX_... or MOST_...."""
    for module in [each for name, each in sys.modules.items() if name.startswith(packages)]:
        for name, value in list(vars(module).items()):
            if _BOUND.fullmatch(name) and isinstance(value, int) and value >= _LARGE:
                monkeypatch.setattr(module, name, SMALL_BOUND)


def shrink_params(params):
    """Change large counts in place, also in nested parameters."""
    for name, value in vars(params).items():
        if hasattr(value, "__dataclass_fields__"):
            shrink_params(value)
        elif re.search("^max_|_packets$", name) and isinstance(value, int):
            vars(params)[name] = min(value, SMALL_BOUND)
    return params
