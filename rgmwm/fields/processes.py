"""The covariances of a field, as components of a sum."""

from typing import Any, ClassVar

import numpy as np

from rgmwm._checks import check_flag
from rgmwm.fields.grid import per_axis
from rgmwm.fields.kernels import (
    ExponentialKernel,
    FieldKernel,
    GaussianKernel,
    MaternKernel,
)
from rgmwm.processes.base import Component


class FieldComponent(Component):
    """A component with one length, or one for each axis."""

    _kind: ClassVar[Any]
    _anisotropic: bool

    def __init__(self, length: Any, *others: object, anisotropic: bool) -> None:
        lengths = per_axis(length, "length")
        anisotropic = check_flag(anisotropic, "anisotropic") or np.ndim(length) > 0
        self.__dict__["_anisotropic"] = anisotropic
        super().__init__(*(lengths if anisotropic else lengths[:1]), *others)

    def _rgmwm_kernel(self) -> FieldKernel:
        kernel: FieldKernel = self._kind(self._anisotropic)
        return kernel

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        if not self._anisotropic:
            return arguments
        lengths = arguments.pop("length_0", None), arguments.pop("length_1", None)
        given = {"length": lengths} if any(lengths) else {"anisotropic": True}
        return given | arguments


class _OfLengthAlone(FieldComponent):
    def __init__(
        self,
        length: Any = None,
        sigma2: float | None = None,
        *,
        anisotropic: bool = False,
    ) -> None:
        super().__init__(length, sigma2, anisotropic=anisotropic)


class Exponential(_OfLengthAlone):
    r"""A field with covariance :math:`\sigma^2 \exp(-h / \ell)` at distance :math:`h`.

    Parameters
    ----------
    length : float or pair of float, optional
        In the units of the grid's ``cell_size``, and in cells for ``simulate``. A pair
        has the length from row to row, and that from column to column.
    sigma2 : float, optional
        The variance, or partial sill.
    anisotropic : bool, default False
        Whether each axis has its own length, ``length_0`` and ``length_1``. A pair of
        lengths implies it.

    Examples
    --------
    >>> from rgmwm import WN
    >>> (Exponential(8.0, 1.0) + WN(0.1)).simulate((30, 40), rng=0).shape
    (30, 40)
    >>> Exponential(anisotropic=True).param_names
    ['exponential.length_0', 'exponential.length_1', 'exponential.sigma2']
    """

    _kind = ExponentialKernel


class Gaussian(_OfLengthAlone):
    r"""A very smooth field, with covariance :math:`\sigma^2 \exp(-(h / \ell)^2)`.

    Parameters
    ----------
    length, sigma2, anisotropic : optional
        As in `Exponential`.
    """

    _kind = GaussianKernel


class Matern(FieldComponent):
    r"""A field with Matern covariance.

    Parameters
    ----------
    length : float or pair of float, optional
        As in `Exponential`.
    smoothness : float, optional
        Strictly between 0 and 10. At 0.5 this is `Exponential`.
    sigma2, anisotropic : optional
        As in `Exponential`.

    Notes
    -----
    With :math:`x = h/\ell` and smoothness :math:`\nu`, the covariance is
    :math:`\sigma^2\, 2^{1-\nu} x^\nu K_\nu(x) / \Gamma(\nu)`, as for `rgmwm.Matern`.
    """

    _kind = MaternKernel

    def __init__(
        self,
        length: Any = None,
        smoothness: float | None = None,
        sigma2: float | None = None,
        *,
        anisotropic: bool = False,
    ) -> None:
        super().__init__(length, smoothness, sigma2, anisotropic=anisotropic)
