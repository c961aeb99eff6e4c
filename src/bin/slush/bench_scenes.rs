//! The scenes of `slush bench`. Most are a 1 m cube of liquid or jelly in a tank, at default settings.
//!
//! Each scene is generated as the text of a scene file and then parsed, so nothing is read from disk.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::Outcome;
use crate::bench::Options;

/// The names of all the benchmarks.
const NAMES: [&str; 38] = [
    "dam",
    "floats",
    "far",
    "honey",
    "jelly",
    "pcisph",
    "wcsph",
    "deep",
    "merged",
    "rest",
    "crumbs",
    "empty",
    "spawn",
    "rock",
    "crack",
    "tear",
    "shatter",
    "xfem",
    "polyhedra",
    "splats",
    "skin",
    "mesh",
    "drops",
    "living",
    "brush",
    "bake",
    "field",
    "background",
    "bare",
    "domains",
    "jet",
    "crumb",
    "terrain",
    "level",
    "drip",
    "cape",
    "rope",
    "character",
];

/// The ticks at which the `spawn` benchmark adds a new body in place of the last, each with that body's preset.
pub const SPAWN_TICKS: [(u64, &str); 2] = [(10, "water"), (32, "jelly")];

/// The OBJ file of the square sheet that the `tear` benchmark pulls apart.
const SHEET_OBJ: &str = "v -0.5 -0.5 0\nv 0.5 -0.5 0\nv 0.5 0.5 0\nv -0.5 0.5 0\nf 1 2 3 4\n";

/// One benchmark at one size.
pub struct Case {
    pub name: String,
    /// The number of particles along the cube's edge. Some benchmarks scale another count by it.
    pub side: u32,
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{} {}", self.name, self.side))
    }
}

impl Case {
    /// Parses a benchmark's name and its side.
    pub fn new(words: &[&str]) -> Outcome<Self> {
        let side = words.get(1).and_then(|side| u32::from_str(side).ok()).filter(|side| (1..=200).contains(side));
        match (words[0], side) {
            (name, Some(side)) if NAMES.contains(&name) => Ok(Self { name: name.into(), side }),
            _ => Err(format!(
                "`{}` is no benchmark; give one of {}, and a side from 1 to 200",
                words.join(" "),
                NAMES.join(", ")
            )),
        }
    }

    /// The scene entries of the colliders that the benchmark has besides its tank.
    fn extra_colliders(&self) -> Vec<String> {
        let grid = |count: u32, row: u32| (0..count).map(move |index| ((index % row) as f32, (index / row) as f32));
        match self.name.as_str() {
            // The boxes stand on the floor in the path of the wave, which lifts them all.
            "floats" => grid(50, 10)
                .map(|(x, z)| {
                    format!(
                        "(shape: Cuboid(0.12, 0.12, 0.12), at: ({}, 0.06, {}), density: 500)",
                        1.2 + 0.2 * x,
                        0.1 + 0.2 * z
                    )
                })
                .collect(),
            "far" => grid(5000, 100)
                .map(|(x, z)| format!("(shape: Cuboid(0.5, 0.5, 0.5), at: ({}, 0.25, {}))", x - 50.0, 10.0 + z))
                .collect(),
            _ => Vec::new(),
        }
    }

    /// Builds the benchmark's scene.
    pub fn scene(&self, options: &Options) -> Outcome<SlushScene> {
        let grips = |speed: f32| {
            let grip = |side: f32| {
                format!("(shape: Cuboid(0.2, 2, 2), at: ({}, 0, 0), velocity: ({}, 0, 0))", side / 2.0, side * speed)
            };
            format!(
                "pins: [{}, {}], blades: [(shape: Plane(0.75), at: (0, 1, 0), rotation: (0, 0, 90))]",
                grip(-1.0),
                grip(1.0)
            )
        };
        let rubber = |strain: f32| {
            format!(
                r#"gravity: (0, 0, 0), materials: {{"rubber": (base: "rubber", youngs_modulus: 1e5, poissons_ratio: 0.3, break_strain: {strain})}}"#
            )
        };
        let contents = match self.name.as_str() {
            "crack" => format!(r#"{}, bodies: [(material: "rubber", shape: Cuboid(1, 1, 1))], {}"#, rubber(0.15), grips(0.06)),
            "tear" => format!(r#"{}, bodies: [(material: "rubber", shape: Mesh(path: "sheet.obj"), shell: 0.005)], {}"#, rubber(0.15), grips(0.06)),
            "shatter" => "colliders: [(shape: HalfSpace), (shape: Cylinder(0.3, 0.5), at: (0, 2, 0), rotation: (30, 0, 20), density: 2400, brittle: (strength: 1e6))]".into(),
            "xfem" | "polyhedra" => format!(
                r#"sleep: false, colliders: [(shape: HalfSpace)],
                bodies: [(material: "jelly", shape: Cuboid(0.5, 0.5, 0.5), at: (0, 0.4, 0), rotation: (5, 0, 0), elements: (method: {}, count: {}))],
                blades: [(shape: Plane(2), at: (0.2, 0, 0), rotation: (0, 5, 87), delay: 0.4), (shape: Plane(2), at: (0, 0.3, 0), rotation: (4, 0, 3), delay: 0.8),
                    (shape: Edge(2), at: (0, 0.6, 0.05), velocity: (0, -1, 0.1), start: 1.1)]"#,
                if self.name == "xfem" { "Xfem" } else { "Polyhedra" },
                100 * self.side
            ),
            "cape" => r#"air: (), bodies: [(material: "cloth", shape: Mesh(path: "sheet.obj", size: 0.87), at: (0, 1, 0.24), shell: 0.001)],
                colliders: [(name: "hero", shape: Capsule(0.2, 1.2), at: (0, 0.9, 0), velocity: (0, 0, -5), angular_velocity: (0, 0.3, 0))],
                pins: [(parent: "hero", shape: Cuboid(0.5, 0.1, 0.1), at: (0, 0.52, 0.24))]"#.into(),
            "rope" => r#"ropes: [(points: [(0, 0, 0), (6, -8, 0)])], colliders: [(name: "load", shape: Sphere(0.2), at: (6.135, -8.18, 0), density: 1194)],
                pins: [(shape: Sphere(0.01)), (parent: "load", shape: Sphere(0.01), at: (-0.135, 0.18, 0))]"#.into(),
            "character" => r#"bodies: [(name: "hero", material: "jelly", shape: Capsule(0.19, 0.87), at: (0, 0.65, 0), skeleton: ())], colliders: [(shape: HalfSpace)],
                bones: [(name: "hips", parent: "hero", at: (0, -0.5, 0), length: 0.5, velocity: (3, 0, 0), angular_velocity: (0, 2, 0)),
                    (parent: "hips", at: (0, 0.5, 0), length: 0.5, angular_velocity: (0, 0, 0.3))]"#.into(),
            "brush" | "drops" => String::new(),
            _ => self.tank_scene(options),
        };
        let budget = options.budget.map(|ms| format!("budget_ms: {ms},")).unwrap_or_default();
        let text = format!("(version: 1, {budget} spacing: {}, {contents})", 1.0 / self.side as f32);
        let read = |path: &Path| Ok(if path.ends_with("sheet.obj") { SHEET_OBJ } else { &text }.into());
        SlushScene::read(self.to_string(), read).map_err(|error| error.to_string())
    }

    /// The part of a scene's text that gives the settings, the bodies and the tank around them.
    fn tank_scene(&self, options: &Options) -> String {
        let (material, at, tank, centre) = match self.name.as_str() {
            "dam" | "background" | "bare" | "mesh" | "empty" | "spawn" | "rock" | "floats" | "far" | "splats"
            | "pcisph" | "wcsph" => ("viscosity: 1", "0.5, 0.5, 0.5", "3.2, 2.4, 1", "1.6, 1.2, 0.5"),
            "deep" | "merged" => ("viscosity: 0.001", "0.5, 0.5, 0.5", "1, 2, 1", "0.5, 1, 0.5"),
            "rest" => ("viscosity: 0.001", "0.5, 0.5, 0.5", "1, 2, 1", "0.5, 1, 0.5"),
            "honey" => ("viscosity: 1000", "0.5, 0.5, 0.5", "3.2, 2.4, 1", "1.6, 1.2, 0.5"),
            _ => (
                r#"base: "jelly", youngs_modulus: 1e5, poissons_ratio: 0.3"#,
                "1.6, 1, 1",
                "3.2, 2.4, 2",
                "1.6, 1.2, 1",
            ),
        };
        let settings = match self.name.as_str() {
            "background" => "background: true,",
            "bare" => "background: true, bare_particles: true,",
            "pcisph" => "pressure_solver: Pcisph,",
            "wcsph" => "pressure_solver: Wcsph, max_substeps: 1000,",
            "deep" => "gravity: (1, -9.81, 0),",
            "merged" => "gravity: (1, -9.81, 0), multiresolution: true,",

            _ => "",
        };
        let compression = options.compression / 100.0;
        let bodies = match self.name.as_str() {
            "empty" | "spawn" => String::new(),
            "crumbs" => (0..200)
                .map(|index| Vec3::new((index % 10) as f32, (index / 50) as f32, (index / 10 % 5) as f32) * 0.3 + 0.25)
                .map(|Vec3 { x, y, z }| {
                    format!(r#"(material: "cube", shape: Cuboid(0.15, 0.15, 0.15), at: ({x}, {y}, {z})),"#)
                })
                .collect(),
            _ if !material.contains("jelly") => format!(r#"(material: "cube", shape: Cuboid(1, 1, 1), at: ({at}))"#),
            _ => format!(
                r#"(material: "cube", shape: Cuboid(1, 1, 1), at: ({at}), skin: (detail: {}))"#,
                (128.0 / self.side as f32).clamp(1.0, 32.0)
            ),
        };
        format!(
            r#"{settings} compression: {compression}, materials: {{"cube": ({material}, density: 1000)}},
                bodies: [{bodies}],
                colliders: [(shape: Cuboid({tank}), at: ({centre}), container: true), {}]"#,
            self.extra_colliders().join(", ")
        )
    }

    /// Spawns and despawns what the `rock` and `spawn` benchmarks change before this tick. Each mesh that it adds has
    /// 20,000 triangles.
    pub fn apply_events(&self, world: &mut World, tick: u64) {
        let ball = |radius: f32| Sphere::new(radius).mesh().uv(100, 100);
        if self.name == "rock" && tick == 10 {
            world.spawn((ParticleCollider::new(ball(0.3)), Transform::from_xyz(2.2, 0.15, 0.5)));
        }
        if self.name == "spawn" && tick + 4 == SPAWN_TICKS[1].0 {
            let old = world.query_filtered::<Entity, With<MadeOf>>().single(world);
            _ = old.map(|old| world.despawn(old));
        }
        for (_, name) in SPAWN_TICKS.into_iter().filter(|fill| self.name == "spawn" && fill.0 == tick) {
            let substance = world.resource_mut::<Assets<Substance>>().add(Substance::preset(name).unwrap_or_default());
            let place = Transform::from_xyz(1.6, 0.55, 0.5).with_scale(Vec3::new(2.0, 1.0, 1.0));
            world.spawn((ParticleBody::new(ball(0.48)), MadeOf(substance), place));
        }
    }
}
