"""Run many random combinations of features, and group what fails by kind.

    python -m tests.benchmarks.combinations 3000
    python -m tests.benchmarks.combinations 1 --first 417 --turns 100

Each kind of failure is shown once, reduced to the features that cause it, with all of
the seeds that repeat it. `tests/combinations/` has the draws and the checks. To look
into a failure, pass the scenario that it prints to `running.trials_of`.
"""

import argparse
import sys
import time
from collections import defaultdict

import matplotlib

from tests.benchmarks.common import start
from tests.combinations.running import failures_of, reduced
from tests.combinations.scenarios import draw_scenario

DRAWS_BETWEEN_REPORTS = 50


def run(seeds, n_turns):
    """Return the first failure of each kind, and the seeds of each kind."""
    examples, seeds_by_kind = {}, defaultdict(list)
    began, n_failed = time.process_time(), 0
    for n_done, seed in enumerate(seeds, start=1):
        failures = failures_of(draw_scenario(seed), n_turns)
        n_failed += bool(failures)
        for failure in failures:
            if failure.kind not in examples:
                print(f"  seed {seed} fails in a new way. {failure.kind}", flush=True)
                examples[failure.kind] = failure
            seeds_by_kind[failure.kind].append(seed)
        if n_done % DRAWS_BETWEEN_REPORTS == 0 or n_done == len(seeds):
            pace = (time.process_time() - began) / n_done
            progress = f"{n_done} of {len(seeds)} draws, {n_failed} failed"
            print(f"{progress}, {pace:.2f} processor seconds each", flush=True)
    return examples, seeds_by_kind


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("n_draws", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument(
        "--turns",
        type=int,
        default=1,
        help="how many of the checks that take turns each draw takes; 100 is all",
    )
    arguments = parser.parse_args()
    matplotlib.use("Agg")
    start()

    seeds = range(arguments.first, arguments.first + arguments.n_draws)
    examples, seeds_by_kind = run(seeds, arguments.turns)
    for kind in sorted(examples, key=lambda kind: -len(seeds_by_kind[kind])):
        print(f"\n## {kind}\nSeeds: {seeds_by_kind[kind]}")
        print(reduced(examples[kind]), flush=True)
    return 1 if examples else 0


if __name__ == "__main__":
    sys.exit(main())
