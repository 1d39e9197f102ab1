import numpy as np

from models.observations import empty_cells
from models.signals import carrier_hz, frequencies_hz


def test_kernels_get_the_same_carriers():
    cells = empty_cells(4)
    cells["sat"], cells["signal"], cells["channel"][1:3] = (0, 64, 65, 66), 2, (-7, 6)
    np.testing.assert_array_equal([carrier_hz(cell) for cell in cells], frequencies_hz(cells))
