"""`make soak`: many generated models beside the oracle, each as written and rewritten once."""

import argparse
import os
import sys
from multiprocessing import get_context

from tests.soak.compare import Tally, tallies
from tests.soak.stratified import stratified_tally
from tests.soak.timed import timed_tally

MOST_FAILED = 0.005


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--models", type=int, default=300)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--timed", type=int, default=60, help="models with campaigns and events")
    parser.add_argument("--stratified", type=int, default=40, help="models with strata")
    given = parser.parse_args()
    jobs = [(given.first + k, given.samples) for k in range(given.models)]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    totals = {way: Tally() for way in ("as written", "rewritten", "over time", "with strata")}

    def add(way, tally):
        totals[way].add(tally)
        for kind in ("wrong", "failed"):
            print(
                *(f"{kind}: {line}\n" for line in getattr(tally, kind)), sep="", end="", flush=True
            )

    with get_context("spawn").Pool() as pool:
        for written, rewritten in pool.imap(tallies, jobs):
            add("as written", written)
            add("rewritten", rewritten)
        for tally in pool.imap(timed_tally, range(given.first, given.first + given.timed)):
            add("over time", tally)
        for tally in pool.imap(
            stratified_tally, range(given.first, given.first + given.stratified)
        ):
            add("with strata", tally)
    for way, total in totals.items():
        print(
            f"{way}: {total.answered:,} samples with an answer, {len(total.wrong)} wrong, "
            f"{len(total.failed)} failed; {dict(total.regimes)}"
        )
    return any(t.wrong or len(t.failed) > MOST_FAILED * t.answered for t in totals.values())


if __name__ == "__main__":
    sys.exit(main())
