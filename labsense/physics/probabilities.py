"""The count distribution, for use on its own."""

from typing import Any

import numpy as np

from labsense.common.arrays import Floats, Value
from labsense.errors import InputError
from labsense.physics.bounds import physical, within
from labsense.physics.optics import Optics, Response
from labsense.physics.probes import Detection, Probe
from labsense.physics.readouts.count_table import count_table
from labsense.physics.setting import Setting

_MOST_RESOLVED = 500


def count_probabilities(
    theta: Value,
    signal_photons: Value,
    background_photons: Value,
    omega: Value,
    *,
    phase: Value = 0.0,
    eta_idler: Value = 1.0,
    eta_return: Value = 1.0,
    det_idler: Value = 1.0,
    det_return: Value = 1.0,
    dark: Value = 0.0,
    resolution: int = 9,
) -> Floats:
    """The chance of each pair of photon counts behind the receiver's squeezer, with losses.

    All arguments but `resolution` may be arrays, which broadcast into the leading axes.

    Parameters
    ----------
    theta, signal_photons, background_photons : float or array_like
        The transmittance θ, and the mean photons of the signal, nS, and of the background, nB.
    omega : float or array_like
        The receiver's squeezing ω. 0 gives the heralded receiver.
    phase : float or array_like, default 0.0
        The pump phase in radians: 0 de-amplifies, and π amplifies.
    eta_idler, eta_return : float or array_like, default 1.0
        Each path's transmission before the squeezer.
    det_idler, det_return : float or array_like, default 1.0
        Each detector's efficiency, after the squeezer.
    dark : float or array_like, default 0.0
        Mean dark counts a probe, in each detector.
    resolution : int, default 9
        The last bin of each detector, which stands for that many photons or more.

    Returns
    -------
    ndarray
        ``p[..., k, m]``, the probability of k idler and m return photons.

    Examples
    --------
    >>> labsense.count_probabilities(0.5, 0.01, 1, omega=0.14, resolution=1).round(3)
    array([[0.49 , 0.481],
           [0.004, 0.025]])
    """
    losses = {
        "eta_idler": eta_idler,
        "eta_return": eta_return,
        "det_idler": det_idler,
        "det_return": det_return,
    }
    physical(theta, signal_photons, background_photons)
    for name, value in losses.items():
        within(name, value, 0, 1)
    within("omega", omega, 0, 10)
    within("dark", dark, 0, 2)
    within("phase", phase, -1e6, 1e6)
    if resolution not in range(1, _MOST_RESOLVED + 1):
        raise InputError(f"resolution: must be a whole number from 1 to {_MOST_RESOLVED}, not {resolution}")
    numbers = {
        "theta": theta,
        "background_photons": background_photons,
        "dark_idler": dark,
        "dark_return": dark,
    }
    response = Response(int(resolution))
    optics = Optics(idler_response=response, return_response=response).but(
        **{name: np.asarray(value, dtype=float) for name, value in (numbers | losses).items()}
    )
    setting: list[Any] = [np.asarray(value, dtype=float) for value in (signal_photons, omega, phase)]
    return count_table(optics, Setting(Probe.TWIN_BEAM, Detection.BOTH, *setting))
