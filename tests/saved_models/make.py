"""Save every case in the current format, with the results that it must repeat.

python -m tests.saved_models.make

Run it once for each new format, under the oldest dependencies that skur allows.
"""

import json
import pickle
from pathlib import Path

from skur import PlugInAR
from tests.saved_models.averagers import scenarios
from tests.saved_models.cases import all_cases


def save(folder, models):
    """Write (name, model, what asks it) triples. Never replace a release's files."""
    folder.mkdir(parents=True)
    results = {}
    for number, (name, model, case) in enumerate(models):
        if number % 3:
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(model))
        else:
            model.save(folder / name).close()
        results[name] = case.results(model)
    (folder / "results.json").write_text(json.dumps(results) + "\n")


if __name__ == "__main__":
    root = Path(__file__).parent / f"format{PlugInAR().__getstate__()['format']}"
    save(root / "oldest", ((n, c.model, c) for n, c in all_cases().items()))
    save(root / "averagers", ((n, s.fit(), s) for n, s in scenarios().items()))
