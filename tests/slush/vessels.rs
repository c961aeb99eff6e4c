//! Vessels and terrain of our own making, which know what room they have.

use std::f32::consts::{PI, TAU};

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

/// Lengths are in spacings. Each stands on the origin.
#[derive(Debug, Clone, Copy)]
pub enum Vessel {
    /// A mesh of no thickness, whose radius grows by `flare` for each unit of height.
    Cup { sides: u32, radius: f32, flare: f32, tilt: f32 },
    /// The same inside, as a distance field with thick walls.
    Field { sides: u32, radius: f32, flare: f32, tilt: f32 },
    /// Boxes that overlap in a ring, on a floor.
    Pen { sides: u32, radius: f32 },
    /// A round container.
    Tube { radius: f32 },
    /// A bumpy hollow, cut into squares of this size.
    Terrain { cell: f32, phase: f32 },
}

const HEIGHT: f32 = 26.0;

/// A surface of revolution through these radii and heights.
fn lathe(sides: u32, profile: &[Vec2]) -> Vec<[Vec3; 3]> {
    let corner = |side: u32, at: Vec2| {
        let turn = Vec2::from_angle(TAU * (side % sides) as f32 / sides as f32) * at.x;
        Vec3::new(turn.x, at.y, turn.y)
    };
    let quad = |side: u32, [low, high]: [Vec2; 2]| {
        let [a, b, c, d] = [corner(side, low), corner(side + 1, low), corner(side + 1, high), corner(side, high)];
        [[a, b, c], [a, c, d]]
    };
    profile.array_windows().flat_map(|&pair| (0..sides).flat_map(move |side| quad(side, pair))).collect()
}

fn ground(point: Vec2, phase: f32) -> f32 {
    0.08 * point.length_squared() + 0.6 * (1.0 + (0.7 * point.x + phase).sin() * (0.5 * point.y - phase).cos())
}

/// The outward directions of a regular polygon's sides.
fn side_normals(sides: u32) -> impl Iterator<Item = Vec2> {
    (0..sides).map(move |side| Vec2::from_angle(TAU * (side as f32 + 0.5) / sides as f32))
}

impl Vessel {
    pub fn rotation(self) -> Quat {
        match self {
            Self::Cup { tilt, .. } | Self::Field { tilt, .. } => {
                Quat::from_rotation_z(tilt) * Quat::from_rotation_y(0.3)
            }
            _ => Quat::IDENTITY,
        }
    }

    fn profile(radius: f32, flare: f32) -> Vec<Vec2> {
        vec![Vec2::ZERO, Vec2::new(radius, 0.0), Vec2::new(radius + flare * HEIGHT, HEIGHT)]
    }

    /// Its faces in m, if it is a mesh.
    pub fn triangles(self, spacing: f32) -> Vec<[Vec3; 3]> {
        let triangles = match self {
            Self::Cup { sides, radius, flare, .. } => lathe(sides, &Self::profile(radius, flare)),
            Self::Field { sides, radius, flare, .. } => {
                let outside = [(radius + flare * HEIGHT + 4.0, HEIGHT), (radius + 4.0, -4.0), (0.0, -4.0)];
                lathe(sides, &[Self::profile(radius, flare), outside.map(Vec2::from).into()].concat())
            }
            Self::Terrain { cell, phase } => {
                let count = (18.0 / cell) as i32;
                let corner = |x: i32, z: i32| {
                    let point = Vec2::new(x as f32, z as f32) * cell;
                    Vec3::new(point.x, ground(point, phase), point.y)
                };
                let square = |x: i32, z: i32| {
                    [
                        [corner(x, z), corner(x, z + 1), corner(x + 1, z + 1)],
                        [corner(x, z), corner(x + 1, z + 1), corner(x + 1, z)],
                    ]
                };
                (-count..count).flat_map(|x| (-count..count).flat_map(move |z| square(x, z))).collect()
            }
            Self::Pen { .. } | Self::Tube { .. } => Vec::new(),
        };
        triangles.into_iter().map(|triangle| triangle.map(|corner| corner * spacing)).collect()
    }

    /// The colliders that make it up.
    pub fn colliders(self, s: f32) -> Vec<(ParticleCollider, Transform)> {
        let (mesh, turned) = (ParticleShape::Triangles(self.triangles(s)), Transform::from_rotation(self.rotation()));
        match self {
            Self::Cup { .. } | Self::Terrain { .. } => vec![(ParticleCollider::new(mesh), turned)],
            Self::Field { .. } => vec![(ParticleCollider::new(DistanceField::bake(mesh, 0.05 * s).unwrap()), turned)],
            Self::Tube { radius } => {
                vec![(
                    ParticleCollider::container(Cylinder::new(radius * s, 2.0 * HEIGHT * s)),
                    at(0.0, HEIGHT * s, 0.0),
                )]
            }
            Self::Pen { sides, radius } => {
                let wall = |normal: Vec2| {
                    let outward = Vec3::new(normal.x, 0.0, normal.y);
                    let centre = outward * (radius * (PI / sides as f32).cos() + 1.0) + Vec3::Y * (HEIGHT / 2.0 - 1.0);
                    let plank = Cuboid::from_size(Vec3::new(2.5 * radius, HEIGHT, 2.0) * s);
                    (ParticleCollider::new(plank), Transform::from_translation(centre * s).looking_to(outward, Vec3::Y))
                };
                side_normals(sides).map(wall).chain([(ParticleCollider::floor(), default())]).collect()
            }
        }
    }

    pub fn spawn(self, game: &mut Game) {
        self.colliders(game.spacing).into_iter().for_each(|collider| _ = game.spawn(collider));
        spawn_lid(game);
    }

    /// How far a point is inside, roughly, and exactly zero on its walls.
    pub fn clearance(self, point: Vec3) -> f32 {
        let point = self.rotation().inverse() * point;
        let polygon = |sides: u32, radius: f32| {
            radius * (PI / sides as f32).cos() - highest(side_normals(sides).map(|normal| normal.dot(point.xz())))
        };
        match self {
            Self::Cup { sides, radius, flare, .. } | Self::Field { sides, radius, flare, .. } => {
                polygon(sides, radius + flare * point.y).min(point.y)
            }
            Self::Pen { sides, radius } => polygon(sides, radius).min(point.y),
            Self::Tube { radius } => (radius - point.xz().length()).min(point.y),
            Self::Terrain { cell, phase } => {
                let (first, Vec2 { x, y }) = ((point.xz() / cell).floor(), (point.xz() / cell).fract_gl());
                let height = |corner: Vec2| ground((first + corner) * cell, phase);
                let middle = height(if x > y { Vec2::X } else { Vec2::Y });
                point.y - height(Vec2::ZERO) * (1.0 - x.max(y)) - middle * (x - y).abs() - height(Vec2::ONE) * x.min(y)
            }
        }
    }

    /// The heights of the centre and of the surface of so many particles' volume of still liquid.
    pub fn fill(self, particles: f32) -> (f32, f32) {
        let layer = |y: i32| {
            let row = move |x: i32| (-50..50).map(move |z| (Vec3::new(x as f32, y as f32, z as f32) + 0.5) / 3.0);
            (-50..50).flat_map(row).filter(|&point| self.clearance(point) > 0.0).count() as f32 / 27.0
        };
        let (mut left, mut moment) = (particles, 0.0);
        for y in -15.. {
            let (room, bottom) = (layer(y), y as f32 / 3.0);
            let depth = (left / room).min(1.0) / 3.0;
            moment += left.min(room) * (bottom + depth / 2.0);
            if room >= left {
                return (moment / particles, bottom + depth);
            }
            left -= room;
        }
        unreachable!()
    }
}

/// A ceiling below every rim, since a collapsing column shoots jets far up the corners.
pub fn spawn_lid(game: &mut Game) {
    let place = at(0.0, 20.0 * game.spacing, 0.0).with_rotation(Quat::from_rotation_x(PI));
    game.spawn((ParticleCollider::floor(), place));
}

/// A game that never sleeps, with its units of time and speed: √(spacing/g) and √(spacing·g).
pub fn restless(mut game: Game) -> (Game, f32, f32) {
    game.settings().sleep = false;
    let spacing = game.spacing;
    (game, (spacing / G).sqrt(), (spacing * G).sqrt())
}
