"""Writes the props of the gallery's places into this folder, as closed OBJ meshes in m. It needs `numpy`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]
Mesh = tuple[Points, list[list[int]]]


def waves(points: Points, frequency: float, seed: int) -> Points:
    """Smooth noise from about -1 to 1, in three octaves of plane waves."""
    random = np.random.default_rng(seed)
    scales = np.repeat([1, 2.1, 4.3], 5)
    numbers = random.normal(size=(15, 3)) * scales[:, None] * frequency
    return (np.sin(points @ numbers.T + 7 * random.random(15)) / scales).sum(-1) / 3


def loft(rings: Points) -> Mesh:
    """A tube through rings of points, closed at each end by a fan."""
    count, around = rings.shape[:2]
    points = np.vstack([rings.reshape(-1, 3), rings[0].mean(0), rings[-1].mean(0)])
    faces: list[list[int]] = []
    for side in range(around):
        after, top = (side + 1) % around, (count - 1) * around
        for low in range(0, top, around):
            faces += [[low + side, low + around + side, low + after], [low + after, low + around + side, low + around + after]]
        faces += [[count * around, side, after], [count * around + 1, top + after, top + side]]
    return points, faces


def lathe(profile: list[tuple[float, float]], sides: int) -> Mesh:
    """Turns pairs of a radius and a height about the y axis."""
    angles = np.arange(sides) * 2 * np.pi / sides
    return loft(np.array([[(r * np.cos(a), y, r * np.sin(a)) for a in angles] for r, y in profile]))


def pipe(path: list[tuple[float, float, float]]) -> Mesh:
    """A round pipe along points of x, y and a radius."""
    centres = np.array([(x, y, 0) for x, y, _ in path])
    angles = np.arange(12) * np.pi / 6
    rings = []
    for centre, way, (_, _, radius) in zip(centres, np.gradient(centres, axis=0), path):
        aside = np.cross(way / np.linalg.norm(way), (0, 0, 1))
        rings.append([centre + radius * (np.cos(a) * aside + np.sin(a) * np.array([0, 0, 1])) for a in angles])
    return loft(np.array(rings))


def terrain(height: Callable[[Points], Points], xs: Points, zs: Points, bottom: float) -> Mesh:
    """A slab whose top has these heights over a grid."""
    rings = []
    for x in xs:
        top = np.stack([np.full_like(zs, x), np.zeros_like(zs), zs], -1)
        top[:, 1] = height(top)
        rings.append([*top, (x, bottom, zs[-1]), (x, bottom, zs[0])])
    points, faces = loft(np.array(rings))
    # The middle of an end may lie above a hollow, where its fan would fold over.
    points[-2:, 1] = bottom + 0.01
    return points, faces


def moved(mesh: Mesh, move: Callable[[Points], Points]) -> Mesh:
    return move(mesh[0]), mesh[1]


def save(name: str, about: str, *parts: Mesh) -> None:
    lines, first = [f"# {about}"], 1
    for points, faces in parts:
        is_inside_out = np.linalg.det(points[np.array(faces)]).sum() < 0
        lines += ["v " + " ".join(f"{round(value, 4) + 0:g}" for value in point) for point in points]
        lines += ["f " + " ".join(str(first + at) for at in face[:: -1 if is_inside_out else 1]) for face in faces]
        first += len(points)
    Path(__file__).with_name(f"{name}.obj").write_text("\n".join(lines) + "\n")


def graded(half: float, count: int) -> Points:
    """Coordinates from `-half` to `half` that lie closest in the middle."""
    return half * np.sinh(np.linspace(-2.6, 2.6, count)) / np.sinh(2.6)


def banks(points: Points) -> Points:
    """Snowy banks beside a channel that runs along z."""
    x, z = points[:, 0], points[:, 2]
    aside = np.abs(x - 0.22 * np.sin(1.1 * z))
    rise = 0.5 * np.tanh(np.maximum(aside - 0.42, 0) * 4) + 0.1 * np.maximum(aside - 1, 0) ** 1.3
    ledge = 0.24 * (1 - np.tanh(5 * (z + 0.9)))
    return rise * (1 + 0.3 * waves(points, 1.1, 3)) + ledge - 0.14 + 0.06 * np.maximum(-z - 1, 0)


def grotto(points: Points) -> Points:
    """A cave's floor: a basin, a gully that runs down into it from the back, and walls."""
    x, z = points[:, 0], points[:, 2]
    from_basin = np.hypot((x - 0.35) / 1.25, (z - 0.35) / 0.85)
    from_gully = np.abs(x + 0.25 - 0.45 * z - 0.1 * np.sin(3 * z))
    slope = 0.42 * np.maximum(-z - 0.1, 0)
    bowl = 0.36 * np.clip(from_basin, 0, 1.1) ** 3
    gully = 0.26 * np.exp(-((from_gully / 0.27) ** 2)) * np.clip(0.2 - z, 0, 0.8) / 0.8
    walls = 2.2 * np.maximum(np.hypot(x / 2.1, np.minimum(z, 0) / 2.3) - 1, 0) ** 0.9 * 2
    return bowl + slope - gully + walls + (0.03 + 0.14 * np.clip(from_basin - 1, 0, 1) * np.tanh(from_gully)) * waves(points, 2.2, 5)


def main() -> None:
    staves = [(0.37 - 0.08 * (2 * y - 1) ** 2, y) for y in np.linspace(0, 1, 9)]
    save("barrel", "A barrel.", lathe([*staves, (0.26, 1), (0.26, 0.96)], 16))
    save("bollard", "A bollard.", lathe([(0.36, 0), (0.36, 0.08), (0.24, 0.14), (0.2, 0.7), (0.34, 0.8), (0.34, 0.9), (0.2, 1)], 16))
    ball = lathe([(np.sin(a), -0.7 * np.cos(a)) for a in np.linspace(0.25, np.pi - 0.25, 11)], 18)
    save("rock", "A boulder.", moved(ball, lambda p: 0.5 * p * (1 + 0.2 * waves(p, 1.5, 1))[:, None]))
    cone = lathe([(0.16 * (1 - y) ** 1.6 + 0.012, y) for y in np.linspace(0, 1, 12)], 10)
    save("spike", "A stalagmite.", moved(cone, lambda p: p * (1 + 0.3 * np.outer(waves(p, 6, 2), (1, 0, 1)))))
    tiers = [(r * (1 - y), y + up) for y in np.linspace(0.14, 0.84, 7) for r, up in ((0.1, 0.02), (0.36, 0), (0.2, 0.08))]
    tree = lathe([(0.03, 0), (0.03, 0.15), *tiers, (0.003, 1)], 14)
    save("pine", "A pine.", moved(tree, lambda p: p * (1 + 0.3 * np.outer(waves(p, 14, 4), (1, 0, 1)))))
    gable = [(-0.5, 0), (0, 0.42), (0.5, 0)]
    save("roof", "A pitched roof whose ridge runs along z.", loft(np.array([[(x, y, z) for x, y in gable] for z in (-0.5, 0.5)])))
    save("tumbler", "A drinking glass.", lathe([(0.04, 0), (0.05, 0.14), (0.046, 0.14), (0.037, 0.012)], 32))
    belly = [(0.075 * np.sin(a), 0.055 - 0.065 * np.cos(a)) for a in np.linspace(0.6, 2.6, 10)]
    lid = [(0.04, 0.115), (0.03, 0.122), (0.007, 0.127), (0.012, 0.138), (0.007, 0.146)]
    spout = pipe([(0.06, 0.045, 0.022), (0.088, 0.052, 0.018), (0.104, 0.072, 0.014), (0.114, 0.092, 0.012), (0.13, 0.106, 0.011)])
    handle = pipe([(-0.068 - 0.048 * np.sin(a), 0.06 - 0.036 * np.cos(a), 0.007) for a in np.linspace(-0.2, 3.5, 12)])
    save("teapot", "A teapot whose spout points along x.", lathe([*belly, *lid], 24), spout, handle)
    save("banks", "The banks of a stream.", terrain(banks, graded(9, 61), graded(9, 61), -1))
    save("grotto", "The floor and the walls of a cave.", terrain(grotto, graded(4, 57), graded(4, 57), -0.5))


if __name__ == "__main__":
    main()
