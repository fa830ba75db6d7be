"""A picture of one beam's scans, their fits and residuals, and of every beam's residual."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tasstream.scans.fitter import ScanFit, ScanView

_MOST_FEATURES = 10


def draw_scans(fit: ScanFit, beam: int, title: str, path: Path, file_format: str) -> None:
    """A column for each feature."""
    features, beams = fit.absorbance.shape
    columns = min(features, _MOST_FEATURES)
    figure = Figure(figsize=(max(8, 6.5 * columns), 10), layout="constrained")
    figure.suptitle(f"{title}: beam {beam}", parse_math=False)
    panels = figure.subplots(4, columns, squeeze=False, height_ratios=(2, 3, 1.3, 2.4))
    for feature, (raw, spectrum, residual, everywhere) in enumerate(panels.T):
        views = [fit.view(other, feature) for other in range(beams)]
        _raw(raw, views[beam])
        _spectrum(spectrum, residual, views[beam])
        _residuals(everywhere, views, beam)
        for axes in spectrum, residual, everywhere:
            axes.set_xlim(views[beam].wavenumber.min(), views[beam].wavenumber.max())
            axes.ticklabel_format(axis="x", useOffset=False)
    figure.savefig(path, format=file_format, dpi=110)


def _raw(axes: Axes, view: ScanView) -> None:
    axes.axvspan(*view.fitted_samples, color="0.93", label="fitted part")
    axes.plot(view.raw, color="0.2", linewidth=0.9)
    axes.set(xlabel="sample", ylabel="detector", xlim=(0, len(view.raw)))
    axes.set_title(f"Feature {view.feature}", parse_math=False)
    axes.legend(loc="lower right")


def _spectrum(axes: Axes, below: Axes, view: ScanView) -> None:
    axes.plot(view.wavenumber, view.measured, ".", color="0.45", markersize=3, label="measured")
    axes.plot(view.wavenumber, view.fitted, color="C3", linewidth=1.2, label="fitted")
    axes.set(ylabel="absorbance")
    axes.tick_params(labelbottom=False)
    axes.legend(loc="upper right")
    missing = np.isnan(view.area)
    area = "no reading" if missing else f"area {view.area:.4g} ± {view.area_sd:.2g} cm⁻¹"
    words = "\n".join([area, *textwrap.wrap(view.reason, 34)])
    colour = "C3" if view.reason else "black"
    axes.text(0.02, 0.96, words, transform=axes.transAxes, va="top", color=colour)
    below.axhline(0, color="0.7", linewidth=0.8)
    below.plot(view.wavenumber, view.residual, color="C0", linewidth=0.8)
    below.set(ylabel="residual", xlabel="wavenumber (cm⁻¹)")


def _residuals(axes: Axes, views: list[ScanView], beam: int) -> None:
    """Fringes show as stripes along a row, and an error of the axis or the list down a column."""
    residuals = np.ma.masked_invalid([view.residual for view in views])
    limit = 3 * float(np.median(residuals.std(axis=1).compressed())) if residuals.count() else 1.0
    axes.set_facecolor("0.3")
    mesh = axes.pcolormesh(
        views[beam].wavenumber,
        np.arange(len(views)),
        residuals,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        rasterized=True,
    )
    axes.figure.colorbar(mesh, ax=axes, location="bottom", aspect=50, shrink=0.6)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(ylabel="beam", ylim=(-0.5, len(views) - 0.5))
    axes.set_title("Every beam's residual (grey: no reading)", fontsize=10)
