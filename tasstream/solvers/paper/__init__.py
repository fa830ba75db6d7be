"""The algorithms of Aragón-Artacho et al. (arXiv 2405.08635), in plain NumPy and SciPy.

The paper's x is temperature, its y is mole fraction, and β̃ is P·S(T). Vectors are flat, and
equations are counted from 0.
"""

from tasstream.solvers.paper.annealing import anneal
from tasstream.solvers.paper.descent_pairs import dpa, sup_dpa
from tasstream.solvers.paper.fixed_points import alternating_fixed_points, cyclic_sequential
from tasstream.solvers.paper.linear import TikhonovInverse, art, mlem, superiorized_art
from tasstream.solvers.paper.perturbation import shrink_by_bisection, shrink_stepwise
from tasstream.solvers.paper.pixelwise import nonlinear_fit, two_line
from tasstream.solvers.paper.runs import Pair, Run
from tasstream.solvers.paper.strengths import StrengthTable
from tasstream.solvers.paper.targets import Target, roughness, tikhonov, total_variation

__all__ = [
    "Pair",
    "Run",
    "StrengthTable",
    "Target",
    "TikhonovInverse",
    "alternating_fixed_points",
    "anneal",
    "art",
    "cyclic_sequential",
    "dpa",
    "mlem",
    "nonlinear_fit",
    "roughness",
    "shrink_by_bisection",
    "shrink_stepwise",
    "sup_dpa",
    "superiorized_art",
    "tikhonov",
    "total_variation",
    "two_line",
]
