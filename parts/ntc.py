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
    logs = np.log(np.array(list(TABLE_KOHM.values())) * 1e3)
    terms = np.stack([np.ones_like(logs), logs, logs**3], axis=1)
    return np.linalg.lstsq(terms, 1 / (np.array(list(TABLE_KOHM)) + ZERO_C_IN_K), rcond=None)[0].tolist()


_A, _B, _C = _fit()


def ntc_temperature_c(ohm: float) -> float:
    if math.isinf(ohm):
        return -ZERO_C_IN_K
    log = math.log(max(ohm, 1.0))
    return 1 / (_A + _B * log + _C * log**3) - ZERO_C_IN_K


def ntc_resistances_ohm(temp_c: NDArray[np.float64]) -> NDArray[np.float64]:
    x = (_A - 1 / np.maximum(temp_c + ZERO_C_IN_K, 1.0)) / _C
    y = np.sqrt((_B / (3 * _C)) ** 3 + x**2 / 4)
    return np.exp(np.cbrt(y - x / 2) - np.cbrt(y + x / 2))


def ntc_resistance_ohm(temp_c: float) -> float:
    return float(ntc_resistances_ohm(np.array(temp_c, dtype=np.float64)))
