"""Times splashsurf for `slush bench mesh 32 --mesher "python docs/peers/splashsurf.py"`. It needs pysplashsurf.

The arguments are a file of 32-bit positions, their spacing and the cell size. It prints the median time in ms.
"""

import statistics
import sys
import time

import numpy
import pysplashsurf


def measure(points: numpy.ndarray, spacing: float, cell: float) -> float:
    radius = spacing / 2
    start = time.perf_counter()
    # Its lengths are in radii, and its kernel reaches twice the smoothing length: two spacings, as ours does.
    pysplashsurf.reconstruct_surface(points, particle_radius=radius, smoothing_length=2.0, cube_size=cell / radius)
    return 1e3 * (time.perf_counter() - start)


def main() -> None:
    points = numpy.fromfile(sys.argv[1], dtype="<f4").reshape(-1, 3)
    print(statistics.median(measure(points, float(sys.argv[2]), float(sys.argv[3])) for _ in range(5)))


if __name__ == "__main__":
    main()
