"""The thermistor of the bills of materials: 100 kΩ, B = 3950, as a Steinhart–Hart curve."""

import math

import numpy as np
from numpy.typing import NDArray

ZERO_C_IN_K = 273.15

# A vendor's table, °C to kΩ. The plain beta formula is 8 % off at -20 °C.
TABLE_KOHM = {
    -40: 3436, -20: 978.4, -10: 556.0, 0: 327.5, 25: 100, 45: 43.55,
    50: 35.88, 60: 24.73, 70: 17.38, 85: 10.58, 100: 6.676, 125: 3.326,
}  # fmt: skip


def _fit() -> list[float]:
    """1 / T as a cubic in ln R. Without the square term it is four times as far from the table."""
    logs = np.log(np.array(list(TABLE_KOHM.values())) * 1e3)
    return np.polyfit(logs, 1 / (np.array(list(TABLE_KOHM)) + ZERO_C_IN_K), 3)[::-1].tolist()


_A, _B, _C, _D = _fit()


def ntc_temperature_c(ohm: float) -> float:
    if math.isinf(ohm):
        return -ZERO_C_IN_K
    log = math.log(max(ohm, 1.0))
    return 1 / (_A + log * (_B + log * (_C + log * _D))) - ZERO_C_IN_K


def ntc_resistances_ohm(temp_c: NDArray[np.float64]) -> NDArray[np.float64]:
    # The cubic's largest root, by Viète's formula. A complex angle covers the case of a single root.
    shift = _C / (3 * _D)
    radius = math.sqrt(shift**2 - _B / (3 * _D))
    constant = 2 * shift**3 + (_A - shift * _B - 1 / np.maximum(temp_c + ZERO_C_IN_K, 1.0)) / _D
    angle = np.arccos(-constant / (2 * radius**3) + 0j)
    return np.exp(2 * radius * np.real(np.cos(angle / 3)) - shift)


def ntc_resistance_ohm(temp_c: float) -> float:
    return float(ntc_resistances_ohm(np.array(temp_c, dtype=np.float64)))
