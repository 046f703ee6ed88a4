"""Ways to condition a model on answers. Pass one to `condition`, `fit` or a `Method`."""

from jaxpbo.inference._diagnostics import autocorrelation, effective_sample_size
from jaxpbo.inference._ep import EP
from jaxpbo.inference._laplace import Laplace
from jaxpbo.inference._refinement import Sharpened
from jaxpbo.inference._sampling import Gibbs, Hallucination, LinESS
from jaxpbo.inference._variational import Variational

__all__ = [
    "EP",
    "Gibbs",
    "Hallucination",
    "Laplace",
    "LinESS",
    "Sharpened",
    "Variational",
    "autocorrelation",
    "effective_sample_size",
]
