"""How answers depend on the utility. `noise` is a map, a function of one point or a number."""

from jaxpbo.likelihoods._base import Likelihood
from jaxpbo.likelihoods._logistic import Logistic
from jaxpbo.likelihoods._probit import Probit

__all__ = ["Likelihood", "Logistic", "Probit"]
