"""Writes the gallery's textures into this folder. Each one repeats. It needs `numpy` and `pillow`."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Field = NDArray[np.float64]
Color = tuple[float, float, float]

SIDE: int = 512
V, U = (np.mgrid[:SIDE, :SIDE] + 0.5) / SIDE
RANDOM: np.random.Generator = np.random.default_rng(7)


def noise(low: float, high: float, slope: float = 1.0, stretch: float = 1.0) -> Field:
    """Noise of unit variance with these frequencies a side, drawn out along u by `stretch`."""
    numbers = np.fft.fftfreq(SIDE, 1 / SIDE)
    frequency = np.hypot(stretch * numbers[None, :], numbers[:, None]) + 1e-9
    gain = frequency**-slope * (frequency >= low) * np.exp(-((frequency / high) ** 2))
    field = np.fft.ifft2(np.fft.fft2(RANDOM.normal(size=(SIDE, SIDE))) * gain).real
    return field / field.std()


def ramp(value: Field, start: float, end: float) -> Field:
    share = np.clip((value - start) / (end - start), 0, 1)
    return share * share * (3 - 2 * share)


def courses(rows: int, columns: int, stagger: float, wobble: float) -> tuple[Field, Field]:
    """Rows of rectangles: the distance to the nearest joint, and a random number for each rectangle."""
    row, down = np.divmod((V + wobble * noise(3, 40)) % 1 * rows, 1)
    shifts = stagger * (np.arange(rows) * 0.5 + 0.3 * RANDOM.random(rows))
    column, across = np.divmod(((U + wobble * noise(3, 40)) * columns + shifts[row.astype(int)]) % columns, 1)
    distance = np.minimum(np.minimum(down, 1 - down) / rows, np.minimum(across, 1 - across) / columns)
    return distance, RANDOM.random((rows, columns))[row.astype(int), column.astype(int)]


def cells(count: int, warp: float) -> tuple[Field, Field]:
    """Voronoi cells on a jittered grid: the distance to the nearest border, and a random number for each cell."""
    sites = (np.indices((count, count)).reshape(2, -1).T + 0.8 * RANDOM.random((count * count, 2))) / count
    u, v = U + warp * noise(2, 30, 1.5), V + warp * noise(2, 30, 1.5)
    distances = np.array([np.hypot((u - x + 0.5) % 1 - 0.5, (v - y + 0.5) % 1 - 0.5) for x, y in sites], np.float32)
    first, second = np.partition(distances, 1, axis=0)[:2]
    return (second - first) / 2, RANDOM.random(len(sites))[distances.argmin(0)]


def save(name: str, first: Color, second: Color, blend: Field, shade: Field) -> None:
    """Writes a blend of two sRGB colours, multiplied by a shade."""
    color = np.array(first) + np.clip(blend, 0, 1)[..., None] * (np.array(second) - np.array(first))
    pixels = (255 * np.clip(color * shade[..., None], 0, 1)).astype(np.uint8)
    image = Image.fromarray(pixels).quantize(64, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    image.save(Path(__file__).with_name(f"{name}.png"), optimize=True)


def main() -> None:
    joint, tone = courses(8, 1, 1.3, 0.0003)
    grain = np.sin(260 * V + 2.2 * noise(1, 14, 1.5, 5) + 40 * tone) * 0.035 + 0.04 * noise(4, 200, 0.4, 22)
    shade = (0.9 + grain + 0.03 * noise(1, 20)) * (0.3 + 0.7 * ramp(joint, 0.0005, 0.005))
    save("planks", (0.72, 0.58, 0.43), (0.9, 0.77, 0.58), tone, shade)

    joint, tone = courses(8, 4, 1, 0.0018)
    shade = (0.88 + 0.05 * noise(4, 120)) * (0.55 + 0.45 * ramp(joint, 0.001, 0.011))
    save("blocks", (0.72, 0.7, 0.67), (0.92, 0.85, 0.72), tone + 0.12 * noise(2, 12), shade)

    joint, tone = cells(11, 0.003)
    shade = (0.9 + 0.03 * noise(8, 120)) * (0.45 + 0.55 * np.sqrt(ramp(joint, 0, 0.022)))
    save("cobbles", (0.66, 0.66, 0.67), (0.88, 0.81, 0.71), tone, shade)

    joint, tone = cells(4, 0.025)
    shade = 0.78 + 0.07 * noise(2, 150, 1.25, 1.8) + 0.1 * (tone - 0.5) - 0.1 * np.abs(noise(3, 40, 1.5))
    shade *= 1 - 0.3 * (1 - ramp(joint, 0, 0.008)) * ramp(noise(1, 6), -0.5, 1)
    save("rock", (0.9, 0.9, 0.92), (1.0, 0.92, 0.82), 0.5 + 0.3 * noise(1, 10), shade)

    ripples = np.sin(2 * np.pi * (9 * V + 2 * U) + 2 * noise(1, 5, 1.5))
    save("sand", (0.88, 0.82, 0.68), (0.95, 0.91, 0.8), 0.5 + 0.3 * noise(1, 30), 0.95 + 0.02 * ripples + 0.012 * noise(40, 200, 0))

    save("snow", (1, 1, 1), (1, 1, 1), U, 0.93 + 0.022 * noise(2, 110, 1.3))

    joint, tone = courses(8, 8, 0, 0)
    is_blue = ramp(tone, 0.74, 0.76) * ramp(joint, 0.002, 0.004)
    shade = (0.93 + 0.05 * tone + 0.004 * noise(6, 20)) * (0.62 + 0.38 * ramp(joint, 0.001, 0.006))
    save("tiles", (0.97, 0.96, 0.92), (0.36, 0.56, 0.7), is_blue, shade)

    stripes = sum(ramp(np.sin(16 * np.pi * axis), -0.1, 0.1) for axis in (U, V)) / 2
    weave = 0.97 + 0.015 * (noise(30, 250, 0, 12) + noise(30, 250, 0, 12).T)
    save("gingham", (0.98, 0.96, 0.92), (0.2, 0.42, 0.62), stripes, weave)


if __name__ == "__main__":
    main()
