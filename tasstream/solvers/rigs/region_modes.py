"""Smooth patterns on a region of any shape, from which a prior is built."""

import numpy as np
from scipy import linalg, ndimage, sparse

from tasstream.model.arrays import Floats
from tasstream.model.grid import Grid


class RegionModes:
    """The lowest eigenfunctions of the region's Laplacian, with no flux through its edges.

    A sum of them with a Matérn spectrum is a Gaussian field whose correlation goes round solid
    bodies, not through them. They are held at about
    `node_count` nodes, and `spread` [pixels, nodes] interpolates them to the pixels.
    """

    def __init__(self, grid: Grid, node_count: int) -> None:
        self.spread = _hat_functions(grid, node_count)
        pixels = int(grid.region.sum())
        self.areas: Floats = self.spread.sum(axis=0) / pixels  # each node's share of the region
        self.width_cm = float(np.sqrt(pixels * np.prod(grid.pixel_cm)))
        slopes = _differences(grid) @ self.spread
        scale = self.areas**-0.5
        stiffness = (slopes.T @ slopes).toarray() / pixels * np.outer(scale, scale)
        squares, vectors = linalg.eigh(stiffness, driver="evd")
        self.wavenumbers_squared: Floats = squares.clip(0)  # cm⁻²
        self.modes: Floats = scale[:, None] * vectors  # [nodes, modes], each of mean square 1

    def spectrum(self, length_cm: float, smoothness: float) -> Floats:
        """The modes' variances in a Matérn field whose own variance is 1, on average."""
        power = (1 + self.wavenumbers_squared * length_cm**2 / (2 * smoothness)) ** -(
            smoothness + 1
        )
        shares: Floats = power / power.sum()
        return shares


def _hat_functions(grid: Grid, node_count: int) -> sparse.csr_array:
    """Bilinear hats on a lattice. Where a solid cuts one in two, each part is a node of its own."""
    spacing_cm = np.sqrt(grid.region.sum() * np.prod(grid.pixel_cm) / node_count)
    rows, columns = (
        _hats(count, spacing_cm / pixel_cm)
        for count, pixel_cm in zip(grid.shape, grid.pixel_cm[::-1], strict=True)
    )
    numbers = np.arange(grid.size).reshape(grid.shape)
    pixels, weights = [], []
    for along_y, y_weights in rows:
        for along_x, x_weights in columns:
            parts, count = ndimage.label(grid.region[along_y, along_x])
            for part in range(1, count + 1):
                pixels.append(numbers[along_y, along_x][parts == part])
                weights.append(np.outer(y_weights, x_weights)[parts == part])
    nodes = np.repeat(np.arange(len(pixels)), [len(of_node) for of_node in pixels])
    entries = np.concatenate(weights), (np.concatenate(pixels), nodes)
    return sparse.csr_array(entries, shape=(grid.size, len(pixels)))


def _hats(count: int, spacing: float) -> list[tuple[slice, Floats]]:
    """Along one side of `count` pixels: the pixels under each hat, and its height on them."""
    tops = np.linspace(0, count - 1, min(count, max(2, round(count / spacing))))
    hats = []
    for top in tops:
        heights = 1 - np.abs(np.arange(count) - top) / tops[1]
        under = np.flatnonzero(heights > 1e-9)
        hats.append((slice(under[0], under[-1] + 1), heights[under]))
    return hats


def _differences(grid: Grid) -> sparse.csr_array:
    """[pairs, pixels]: the slope between each two neighbouring pixels of the region."""
    numbers, region = np.arange(grid.size).reshape(grid.shape), grid.region
    identity, slopes = sparse.eye_array(grid.size, format="csr"), []
    for one, other, step_cm in (
        (np.s_[:, :-1], np.s_[:, 1:], grid.pixel_cm[0]),
        (np.s_[:-1], np.s_[1:], grid.pixel_cm[1]),
    ):
        both = region[one] & region[other]
        slopes.append((identity[numbers[other][both]] - identity[numbers[one][both]]) / step_cm)
    return sparse.csr_array(sparse.vstack(slopes))
