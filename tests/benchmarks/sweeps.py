"""Count the averager's absurd forecasts after made-up events, for docs/accuracy.md.

python -m tests.benchmarks.sweeps [--list] [--seed SEED]
"""

import argparse

from tests.benchmarks.common import print_table, start
from tests.sweeps.events import KINDS
from tests.sweeps.running import CALENDARS, absurd_forecasts


def main(lists_faults, seed):
    rows = []
    for kind, events_on in KINDS.items():
        n_events, by_calendar = 0, {}
        for name, calendar in CALENDARS.items():
            events = list(events_on(calendar))
            faults = absurd_forecasts(calendar, events, seed) if events else {}
            n_events, by_calendar[name] = n_events + len(events), len(faults)
            for event, fault in faults.items() if lists_faults else ():
                print(f"{name}, {event}: {fault}")
        worst = max(by_calendar, key=by_calendar.get)
        rows.append(
            {
                "event": kind,
                "series": f"{n_events:,}",
                "absurd": sum(by_calendar.values()),
                "most on": f"{worst} ({by_calendar[worst]})"
                if by_calendar[worst]
                else "",
            }
        )
    print_table("Absurd forecasts", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--list", action="store_true", help="name each absurd forecast")
    parser.add_argument("--seed", type=int, default=0)
    start()
    main(*vars(parser.parse_args()).values())
