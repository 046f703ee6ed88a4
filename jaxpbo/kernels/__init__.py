"""Covariance functions of the GP prior on the utility.

Any function `kernel(x, y) -> ()` of two points can stand in for these, and `+` adds them. A
lengthscale of shape (d,) gives each input its own (ARD). It is in the user's units; in a model of a
study's space it is a share of each range.
"""

from jaxpbo.kernels._base import Kernel, Sum, diagonal, matrix  # noqa: F401
from jaxpbo.kernels._peaked import Peaked
from jaxpbo.kernels._stationary import RBF, Matern32, Matern52, RationalQuadratic

__all__ = ["RBF", "Kernel", "Matern32", "Matern52", "Peaked", "RationalQuadratic", "Sum"]
