"""Hold fix-and-lazy against the full MIP on any source, and stop the full MIP once it is 20 times slower.

python experiments/compare_methods.py example:energy results/comparison
"""

import sys

import matheur as mh

if __name__ == "__main__":
    source, out = sys.argv[1:]
    comparison = mh.compare(source, [mh.FixAndLazy(), mh.Full()], gap=0.01, ratio=20, out=out, track=True)
    print(comparison.table.T.to_string())
    print(comparison.differences.to_string(max_rows=20))
