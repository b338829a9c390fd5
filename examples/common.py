"""What the examples share: arguments, line styles, and counting failures over random draws."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import mewls
from mewls._support.samples import Sample

LEAST_SQUARES: dict[str, Any] = {"color": "0.15", "linestyle": "--", "linewidth": 1, "label": "least squares"}


def _parser(description: str | None, output: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("-o", "--output", type=Path, default=output, help="the picture (%(default)s)")
    return parser


def picture_path(description: str | None, output: str) -> Path:
    """For a script with no other argument."""
    return _parser(description, output).parse_args().output


def arguments(description: str | None, output: str, *, reads_file: bool = False) -> argparse.Namespace:
    parser = _parser(description, output)
    if reads_file:
        parser.add_argument("file", type=Path, help="the data; docs/examples.md says where to get them")
    else:
        parser.add_argument(
            "--seed", type=int, help="the draw to picture (the first the published method gets)"
        )
        parser.add_argument("--draws", type=int, default=50, help="draws to count failures in (%(default)s)")
    args = parser.parse_args()
    if reads_file and not args.file.is_file():
        parser.error(f"there is no file {args.file}")
    return args


def follows_truth(fit: mewls.Fit, sample: Sample) -> bool:
    """Whether the RMS error is under 0.1% of the extent, between the first and last uncorrupted point."""
    good = np.flatnonzero(~sample.bad)
    error = (fit.fitted - sample.truth)[good[0] : good[-1] + 1]
    return bool(np.sqrt(np.mean(np.sum(error**2, axis=1))) < 1e-3 * np.ptp(sample.truth, axis=0).max())


@dataclass(frozen=True)
class Trial:
    """Random draws of one data set, the published method's settings for it, and what counts as success."""

    name: str
    draw: Callable[[int], Sample]
    published: dict[str, Any]
    is_right: Callable[[mewls.Fit, Sample], bool]

    def succeeds(self, seed: int, options: dict[str, Any]) -> bool:
        sample = self.draw(seed)
        with warnings.catch_warnings(action="ignore", category=mewls.MewlsWarning):  # the truth is the judge
            return self.is_right(mewls.fit(sample.t, sample.y, **options), sample)

    def count_failures(self, draws: int) -> str:
        """A sentence on how often each mode fails, over the seeds 0, 1, ..."""
        published, automatic = (
            sum(not self.succeeds(seed, options) for seed in range(draws)) for options in (self.published, {})
        )
        counts = f"the published method fails in {published}, the automatic mode in {automatic}"
        return f"{self.name}, {draws} draws: {counts}."

    def choose(self, seed: int | None) -> tuple[Sample, str]:
        """The draw to picture, and a sentence that says how it was chosen."""
        lucky = (seed for seed in range(50) if self.succeeds(seed, self.published))
        if seed is None and (seed := next(lucky, None)) is not None:
            remark = "the first draw on which the published method succeeds"
        else:
            seed = seed or 0
            remark = f"the published method {'succeeds' if self.succeeds(seed, self.published) else 'fails'}"
        return self.draw(seed), f"{self.name}, seed {seed}, is pictured: {remark}."
