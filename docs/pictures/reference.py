"""Path traces the liquid of `reference.slush.ron` with Mitsuba 3, as a yardstick for the renderer.

    reference.py LIQUID.obj PICTURE.png [SAMPLES]

It needs the packages `mitsuba` and `numpy`. The sky, the sun and the tiles copy those of the player's stage. The sun is
a wide disc, since a path tracer cannot find a small one through water, so the caustics are softer than they should be.
"""

import sys

import mitsuba as mi
import numpy as np
from numpy.typing import NDArray

mi.set_variant("scalar_rgb")

Array = NDArray[np.float64]
Transform = mi.ScalarTransform4f

SIZE = (640, 360)
HALF_TANK = np.array([0.8, 0.5, 0.6])
SPACING = 0.04
# The sun's irradiance at the camera's exposure, and the cosine of its angular radius.
SUN = 2.9 * np.array([1.0, 0.91, 0.77])
SUN_COSINE = np.cos(np.radians(14.0))
# The water preset: the linear colour after 0.7 m, and its scattering in 1/m.
WATER_COLOR = np.array([0.171, 0.621, 0.748])
WATER_SCATTERING = 0.25


def cell_random(x: Array, y: Array) -> Array:
    column, row = (np.floor(part).astype(np.int32).astype(np.uint32) for part in (x, y))
    bits = column * np.uint32(0x9E3779B9) ^ row * np.uint32(0x85EBCA6B)
    bits = (bits ^ bits >> 15) * np.uint32(0x2C1B3C6D)
    return ((bits ^ bits >> 13) & 0xFFFF) / 65535.0


def mix(start: Array, end: Array, share: Array) -> Array:
    return start + (end - start) * share


def ramp(value: Array, start: float, end: float) -> Array:
    return np.clip((value - start) / (end - start), 0.0, 1.0)


def octave(x: Array, y: Array) -> Array:
    across, down = ((part % 1.0) ** 2 * (3.0 - 2.0 * (part % 1.0)) for part in (x, y))
    rows = [mix(cell_random(x, y + row), cell_random(x + 1.0, y + row), across) for row in (0.0, 1.0)]
    return mix(rows[0], rows[1], down)


def sky() -> Array:
    """The sky and the sun as a map of latitude and longitude."""
    polar, azimuth = np.meshgrid(np.linspace(0, np.pi, 512), np.linspace(0, 2 * np.pi, 1024), indexing="ij")
    x, y, z = (part[..., None] for part in (np.sin(polar) * np.sin(azimuth), np.cos(polar), -np.sin(polar) * np.cos(azimuth)))
    height = np.maximum(y, 0.0)
    blue = mix(np.array([0.1, 0.2, 0.45]), np.array([0.604, 0.692, 0.807]), np.exp(-5.0 * height))
    u, v = (1.6 * part / (height + 0.15) + 7.0 for part in (x, z))
    density = sum(octave(u * scale, v * scale) / scale for scale in (1.0, 2.1, 4.3, 8.9)) / 1.82
    clouds = mix(blue, np.array([2.2, 2.1, 2.0]), ramp(density, 0.56, 0.7) * ramp(height, 0.02, 0.3))
    is_sun = (1.7 * x + 3.0 * y + 1.7 * z) / np.linalg.norm([1.7, 3.0, 1.7]) > SUN_COSINE
    return mix(np.array([0.24, 0.21, 0.17]), clouds, ramp(y, -0.25, -0.02)) + is_sun * SUN / (2 * np.pi * (1 - SUN_COSINE))


def tiles(place: Transform, half: tuple[float, float], side: float, color: tuple[float, float, float]) -> dict:
    """A tiled rectangle. Its size and the side of a tile are in m."""
    x, y = np.meshgrid(*(np.linspace(-part / side, part / side, 1024) for part in half))
    is_joint = np.minimum(0.5 - abs(x % 1.0 - 0.5), 0.5 - abs(y % 1.0 - 0.5))[..., None] < 0.02
    shade = mix(np.array([0.74, 0.76, 0.76]), np.ones(3), cell_random(x % 8.0, y % 8.0)[..., None]) * (1.0 - 0.55 * is_joint)
    texture = {"type": "bitmap", "bitmap": mi.Bitmap((shade * color).astype(np.float32)), "raw": True}
    return {"type": "rectangle", "to_world": place.scale([*half, 1]), "bsdf": {"type": "diffuse", "reflectance": texture}}


def liquid(path: str) -> mi.Mesh:
    """The liquid's mesh. It is pushed through the floor and the far walls, so that no film of air parts it from them."""
    extinction = WATER_SCATTERING - np.log(WATER_COLOR) / 0.7
    medium = {
        "type": "homogeneous",
        "sigma_t": {"type": "rgb", "value": list(extinction / extinction.max())},
        "scale": extinction.max(),
        "albedo": {"type": "rgb", "value": list(WATER_SCATTERING / extinction)},
    }
    surface = {"type": "dielectric", "int_ior": 1.333, "ext_ior": 1.0}
    mesh = mi.load_dict({"type": "obj", "filename": path, "bsdf": surface, "interior": medium})
    parameters = mi.traverse(mesh)
    points = np.array(parameters["vertex_positions"]).reshape(-1, 3)
    corner = -HALF_TANK * [1, 0, 1]
    parameters["vertex_positions"] = np.where(points < corner + 0.4 * SPACING, corner - 0.005, points).ravel()
    parameters.update()
    return mesh


def main(mesh: str, picture: str, samples: str = "512") -> None:
    width, height, depth = HALF_TANK
    white, paving = (0.71, 0.73, 0.69), (0.39, 0.32, 0.23)
    scene = {
        "type": "scene",
        "integrator": {"type": "volpath", "max_depth": 12},
        "sensor": {
            "type": "perspective",
            "fov": 45,
            "fov_axis": "y",
            "to_world": Transform().look_at([1.0, 1.05, 1.7], [0, 0.3, 0], [0, 1, 0]),
            "film": {"type": "hdrfilm", "width": SIZE[0], "height": SIZE[1]},
        },
        "sky": {"type": "envmap", "bitmap": mi.Bitmap(sky().astype(np.float32))},
        "ground": tiles(Transform().translate([0, -0.01, 0]).rotate([1, 0, 0], -90), (7.68, 7.68), 12 * SPACING, paving),
        "floor": tiles(Transform().rotate([1, 0, 0], -90), (width, depth), 4 * SPACING, white),
        "back": tiles(Transform().translate([0, height, -depth]), (width, height), 4 * SPACING, white),
        "left": tiles(Transform().translate([-width, height, 0]).rotate([0, 1, 0], 90), (depth, height), 4 * SPACING, white),
        "liquid": liquid(mesh),
    }
    mi.util.write_bitmap(picture, mi.render(mi.load_dict(scene), spp=int(samples)), write_async=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
