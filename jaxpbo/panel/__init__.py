"""Many raters, whose tastes have a shared part and a personal one."""

from jaxpbo.panel._panel import Panel, fit
from jaxpbo.panel._scan import Trace, optimize, optimize_seeds

__all__ = ["Panel", "Trace", "fit", "optimize", "optimize_seeds"]
