"""Save every case in the current format, with the results that it must repeat.

python -m tests.saved_models.make

Run it once for each new format, under the oldest dependencies that skur allows.
"""

import json
import pickle
from pathlib import Path

from skur._persistence.saving import FORMAT
from tests.saved_models.cases import all_cases

if __name__ == "__main__":
    folder = Path(__file__).parent / f"format{FORMAT}" / "oldest"
    folder.mkdir(
        parents=True
    )  # fails rather than replace files that a release has made
    results = {}
    for number, (name, case) in enumerate(all_cases().items()):
        if number % 3:
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(case.model))
        else:
            case.model.save(folder / name).close()
        results[name] = case.results(case.model)
    (folder / "results.json").write_text(json.dumps(results) + "\n")
