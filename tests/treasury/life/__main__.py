"""Play many lives, and say which seeds fail."""

import argparse
import gc
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

from tests.treasury.life.markets import LightMarket, WholeMarket, opened
from tests.treasury.life.story import live

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--months", type=int, default=10_000, help="in all")
parser.add_argument("--life", type=int, default=25, help="the months of one life")
parser.add_argument("--seed", type=int, default=0, help="of the first life")
parser.add_argument("--whole", action="store_true", help="with real readings, settlement and chain")
options = parser.parse_args()
# The collector need not walk through all that was imported.
gc.freeze()
seen, failed, seeds = Counter(), [], range(options.seed, options.seed - (-options.months // options.life))
for seed in seeds:
    with (
        tempfile.TemporaryDirectory() as folder,
        opened(WholeMarket if options.whole else LightMarket, Path(folder)) as market,
    ):
        try:
            seen += live(market, seed, options.life)
        except Exception:
            failed.append(seed)
            print(f"seed {seed}: {traceback.format_exc(limit=-3)}", flush=True)
    print(f"{seen['bill']} months, {time.process_time():.0f} s of CPU", end="\r", file=sys.stderr)
print(*(f"{count:8} {name}" for name, count in sorted(seen.items())), sep="\n")
print(f"{len(seeds)} lives of {options.life} months in {time.process_time():.0f} s of CPU; failed: {failed or 'none'}")
sys.exit(bool(failed))
