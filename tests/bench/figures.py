"""What the benchmark's parts share: the tiny form, and how figures are printed."""

import statistics
import sys

# The tiny form's figures mean nothing. It shows that every part still runs, and bills rightly.
TINY = "--tiny" in sys.argv
YEAR = 12


def report(label, figure):
    print(f"{label:<58}{figure}", flush=True)


def times_as_fast(ours, theirs):
    """Compare the seconds of each turn: the median ratio, and the lowest and highest."""
    ratios = sorted(other / own for own, other in zip(ours, theirs, strict=True))
    spread = f" ({ratios[0]:.2f} to {ratios[-1]:.2f})" if len(ratios) > 1 else ""
    return f"{statistics.median(ratios):.2f}×{spread}"
