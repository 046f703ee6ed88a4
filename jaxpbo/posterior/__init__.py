"""The one posterior that every inference returns."""

from jaxpbo.posterior._posterior import Factors, Moments, Posterior

__all__ = ["Factors", "Moments", "Posterior"]
