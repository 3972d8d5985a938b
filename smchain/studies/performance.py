"""How well estimates did over many replications, each figure with its Monte Carlo standard error."""

from __future__ import annotations

import numpy as np

# A truth this close to a bound, relatively, is inside: a certain value has an interval of no width.
_ROUNDING = 1e-12


def performance(values: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of a study's table, from `values[replication, field, output]`."""
    estimate, se, lower, upper, extrapolated = values.transpose(1, 0, 2)
    finite, defined = np.isfinite(estimate), ~np.isnan(estimate)
    bounded = defined & ~np.isnan(lower) & ~np.isnan(upper)
    with np.errstate(all="ignore"):
        slack = np.where(np.isfinite(truth), _ROUNDING * np.abs(truth), 0)
        mean, mean_error = _mean(estimate, finite)
        count = finite.sum(axis=0)
        bessel = np.sqrt(count / (count - 1.0))
        figures = {
            "bias": (mean - truth, mean_error),
            "rmse": _root_mean_square(estimate - truth, finite),
            "empirical_se": tuple(part * bessel for part in _root_mean_square(estimate - mean, finite)),
            "estimated_se": _root_mean_square(se, finite & ~np.isnan(se)),
            "coverage": _mean(1.0 * ((lower <= truth + slack) & (truth - slack <= upper)), bounded),
            "width": _mean(upper - lower, bounded & finite),
        }
        columns = {"truth": truth, "mean": mean}
        for name, (figure, error) in figures.items():
            columns |= {name: figure, f"{name}_mcse": error}
        return columns | {
            "extrapolated": _mean(extrapolated, defined & ~np.isnan(extrapolated))[0],
            "replications": np.full(len(truth), len(values)),
            "undefined": (~defined).sum(axis=0),
            "infinite": np.isinf(estimate).sum(axis=0),
            "no_interval": (defined & ~bounded).sum(axis=0),
        }


def _mean(values: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the used entries of each column, and its standard error."""
    count = used.sum(axis=0)
    mean = np.where(used, values, 0).sum(axis=0) / count
    squares = np.where(used, (values - mean) ** 2, 0).sum(axis=0)
    return mean, np.sqrt(squares / (count * (count - 1.0)))


def _root_mean_square(values: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its standard error comes from the delta method, and assumes no normal law."""
    # Scaling keeps the fourth power of a tiny probability from underflowing.
    scale = np.abs(np.where(used & np.isfinite(values), values, 0)).max(axis=0)
    scale[scale == 0] = 1
    square, error = _mean((values / scale) ** 2, used)
    return scale * np.sqrt(square), scale * np.where(square == 0, error, error / (2 * np.sqrt(square)))
