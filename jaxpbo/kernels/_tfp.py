"""TensorFlow Probability's kernels as ours."""

from collections.abc import Callable
from typing import Any

from jax import Array

from jaxpbo._tracing.pytree import Function, is_numeric, part
from jaxpbo.kernels._stationary import RBF, Matern32, Matern52

_SAME: dict[str, Callable[..., Any]] = {
    "ExponentiatedQuadratic": RBF,
    "MaternThreeHalves": Matern32,
    "MaternFiveHalves": Matern52,
}


@part
class _Kernel:
    """Any TFP kernel, as a function of two points."""

    kernel: Any

    def __call__(self, x: Array, y: Array) -> Array:
        return _apply(self.kernel, x, y)


def _apply(kernel: Any, x: Array, y: Array) -> Array:
    return kernel.apply(x.astype(kernel.dtype or x.dtype), y.astype(kernel.dtype or y.dtype))


def from_kernel(kernel: Any) -> Any:
    """A TFP kernel as one of ours, and anything else unchanged. This imports nothing.

    The three that jaxpbo has too, with or without `FeatureScaled`, become ours and can be fitted.
    """
    if not (hasattr(kernel, "feature_ndims") and hasattr(kernel, "apply")):
        return kernel
    if kernel.feature_ndims != 1 or kernel.batch_shape != ():
        raise ValueError("a TFP kernel must have feature_ndims=1 and no batch shape")
    base, scale = kernel, 1.0
    if type(kernel).__name__ == "FeatureScaled":
        base, scale = kernel.kernel, _length(kernel.scale_diag, kernel.inverse_scale_diag)
    if type(base).__name__ in _SAME:
        variance = 1.0 if base.amplitude is None else base.amplitude**2
        length = _length(base.length_scale, base.inverse_length_scale)
        return _SAME[type(base).__name__](scale * length, variance)
    return _Kernel(kernel) if is_numeric(kernel) else Function(lambda x, y: _apply(kernel, x, y))


def _length(direct: Any, inverse: Any) -> Any:
    if direct is not None:
        return direct
    return 1.0 if inverse is None else 1 / inverse
