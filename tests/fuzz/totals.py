"""What all runs of one target add up to."""

import json
from dataclasses import asdict, dataclass

_FILE = "totals.json"


@dataclass
class Totals:
    executions: int = 0
    cpu_s: float = 0.0
    clean_cpu_s: float = 0.0
    """Since the last finding."""

    @classmethod
    def read(cls, folder):
        return (
            cls(**json.loads((folder / _FILE).read_text())) if (folder / _FILE).exists() else cls()
        )

    def write(self, folder):
        partial = folder / f"{_FILE}.partial"
        partial.write_text(json.dumps(asdict(self)))
        partial.replace(folder / _FILE)
