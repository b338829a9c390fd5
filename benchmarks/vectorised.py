"""Check in the compiled code that every loop of the sweep is vectorised.

Run: python benchmarks/vectorised.py

One kernel serves any number of components: its loops run over the rows of one component at a time.
"""

import os
import re
import sys
import tempfile

import numpy as np


def main() -> int:
    from mewls._inputs.rows import Rows
    from mewls._splines.basis import Basis
    from mewls._splines.kernel import sweep_kernel
    from mewls._splines.sweep import Weighting, sweep

    print("| Degree | Weights | Compilations for 1 to 3 components | Vector loops | Doubles per vector |")
    print("|---" * 5 + "|")
    is_good = True
    for degree in range(1, 6):
        for capped in (False, True):
            basis = Basis(np.linspace(0, 1, 5), degree)
            for s in (1, 2, 3):
                rule = Weighting(basis, np.zeros((s, basis.size)), np.ones((s, basis.cells)), capped=capped)
                sweep(Rows.sort(np.linspace(0, 1, 100), np.ones((s, 100))), rule)
            versions = sweep_kernel(degree, capped).inspect_llvm()
            # The four loops over rows: further components, weights, moments, right-hand sides.
            loops = re.findall(r"^vector\.body[\w.]*:.*?\n\n", "".join(versions.values()), re.M | re.S)
            widths = [
                int(found[1]) for loop in loops if (found := re.search(r"fmul [a-z ]*<(\d+) x double>", loop))
            ]
            is_good &= len(versions) == 1 and len(widths) >= 4
            kind = "capped" if capped else "published"
            print(f"| {degree} | {kind} | {len(versions)} | {len(widths)} | {min(widths, default=1)} |")
    return 0 if is_good else 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:  # cached code cannot be inspected
        sys.exit(main())
