"""Plays random nights through the receiver's state machine, and checks its rules at every step.

The nights and the checks are those of tests/receiver/test_rules.py. Exits 1 if any night breaks a rule.
"""

import argparse
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from receiver.rules import play


def broken_rule(seed: int) -> str | None:
    try:
        play(seed)
    except AssertionError as error:
        return f"seed {seed}: {error}"
    return None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=20_000)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.nights)
    with ProcessPoolExecutor() as pool:
        broken = list(filter(None, pool.map(broken_rule, seeds, chunksize=50)))
    print(json.dumps({"nights": arguments.nights, "broken": broken}, indent=1))
    return int(bool(broken))


if __name__ == "__main__":
    sys.exit(main())
