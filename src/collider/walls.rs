//! The density that colliders add to the liquid beside them.

use bevy::prelude::*;
use rayon::prelude::*;

use super::Colliders;
use super::roster::Collider;
use crate::geometry::{Bounds, Form, Nearest};
use crate::particles::WorkingSet;
use crate::sph::CHUNK;
use crate::sph::kernel::{WALL_REACH, wall_density_and_fall};
use crate::step::Settings;

/// One face near one liquid particle.
#[derive(Clone, Copy)]
pub(crate) struct Touch {
    /// The particle's place in its chunk.
    pub place: u32,
    pub collider: u32,
    /// This face's share of the walls' density.
    pub density: f32,
    /// Gradient of the walls' density due to this face, in 1/m.
    pub gradient: Vec3,
    /// Velocity of the face, in m/s.
    pub velocity: Vec3,
}

/// One face near one solid particle.
#[derive(Clone, Copy)]
pub(crate) struct Plane {
    place: u32,
    pub collider: u32,
    pub face: Nearest,
    /// In m/s.
    pub velocity: Vec3,
    pub friction: f32,
}

#[derive(Default)]
pub(crate) struct WallChunk {
    planes: Vec<Plane>,
    /// In order of their particles.
    pub touches: Vec<Touch>,
    /// The colliders near the chunk.
    pub(super) near: Vec<u32>,
    /// What the chunk's contacts gave to each of `near`, in N·s.
    pub(super) impulses: Vec<Vec3>,
    missing_bricks: Vec<IVec3>,
}

impl WallChunk {
    pub(super) fn find_near(&mut self, colliders: &[Collider], bounds: Bounds) {
        self.near.clear();
        self.near.reserve(colliders.len());
        self.near.extend(
            (0..).zip(colliders).filter(|(_, collider)| collider.bounds.overlaps(bounds)).map(|(index, _)| index),
        );
    }
}

#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct Walls(Vec<WallChunk>);

impl Walls {
    /// Each plane with the slot of its particle.
    pub fn planes(&self) -> impl Iterator<Item = (usize, &Plane)> {
        let chunks = self.iter().zip((0..).step_by(CHUNK));
        chunks.flat_map(|(chunk, first)| chunk.planes.iter().map(move |plane| (first + plane.place as usize, plane)))
    }

    /// Visits each touch with the slot of its particle.
    #[inline]
    pub fn for_each_touch(&self, mut visit: impl FnMut(&Touch, usize)) {
        for (index, chunk) in self.iter().enumerate() {
            chunk.touches.iter().for_each(|touch| visit(touch, index * CHUNK + touch.place as usize));
        }
    }
}

/// How much of a `farther` face counts beside a `nearer` one, by how far it stands out in front of
/// it: all of it in a corner, and none where both lie in one plane, as tiles of a floor do.
#[inline]
pub(super) fn exposure(nearer: Nearest, farther: Nearest, spacing: f32) -> f32 {
    let behind = farther.distance * nearer.normal.dot(farther.normal);
    ((nearer.distance - behind) / nearer.distance.max(0.1 * spacing)).clamp(0.0, 1.0)
}

pub(super) fn fill_fields(
    mut colliders: ResMut<Colliders>,
    mut walls: ResMut<Walls>,
    set: Res<WorkingSet>,
    settings: Res<Settings>,
) {
    walls.resize_with(set.chunk_bounds.len(), WallChunk::default);
    for collider in colliders.iter_mut() {
        let Form::Mesh(surface) = collider.form().clone() else { continue };
        let reach = collider.bounds.grown(WALL_REACH * settings.spacing);
        collider.field.trim(settings.spacing, set.count);
        if !set.chunk_bounds.iter().any(|bounds| bounds.overlaps(reach)) {
            continue;
        }
        walls.par_iter_mut().zip(set.positions[..set.count].par_chunks(CHUNK)).for_each(|(chunk, positions)| {
            let mut last = None;
            let near = positions.iter().map(|position| position.truncate()).filter(|&point| reach.contains(point));
            let bricks = near.map(|point| collider.field.brick_at(collider.to_local(point)));
            chunk
                .missing_bricks
                .extend(bricks.filter(|&brick| last.replace(brick) != Some(brick) && !collider.field.has(brick)));
        });
        let mut missing: Vec<IVec3> = walls.iter_mut().flat_map(|chunk| chunk.missing_bricks.drain(..)).collect();
        if !missing.is_empty() {
            missing.sort_unstable_by_key(IVec3::to_array);
            missing.dedup();
            let is_solid = collider.is_solid();
            collider.field.fill(&missing, &surface, is_solid);
        }
    }
}

pub(super) fn find_walls(
    mut walls: ResMut<Walls>,
    colliders: Res<Colliders>,
    set: Res<WorkingSet>,
    settings: Res<Settings>,
) {
    let (spacing, colliders) = (settings.spacing, colliders.as_slice());
    let chunks = (
        &mut walls[..],
        set.positions[..set.count].par_chunks(CHUNK),
        set.identities.par_chunks(CHUNK),
        &set.chunk_bounds,
    );
    chunks.into_par_iter().for_each(|(chunk, positions, identities, bounds)| {
        chunk.planes.clear();
        chunk.touches.clear();
        chunk.touches.reserve(2 * CHUNK);
        chunk.find_near(colliders, bounds.grown(WALL_REACH * spacing));
        let mut faces = Faces { list: [(Nearest { distance: 0.0, normal: Vec3::ZERO }, 0); _], count: 0, spacing };
        for ((position, who), place) in positions.iter().zip(identities).zip(0..) {
            let point = Vec3A::from_vec4(*position);
            for &index in &chunk.near {
                faces.add_collider(&colliders[index as usize], index, point);
            }
            // Solids meet walls by contact alone, so that friction feels their whole weight.
            match who.is_solid {
                true => faces.drain_into_planes(&mut chunk.planes, place, point, colliders),
                false => faces.drain_into(&mut chunk.touches, place, point, colliders),
            }
        }
    });
}

/// The faces within reach of one particle, nearest first, each with its collider.
struct Faces {
    list: [(Nearest, u32); 6],
    count: usize,
    spacing: f32,
}

impl Faces {
    #[inline(always)]
    fn add_collider(&mut self, collider: &Collider, index: u32, point: Vec3A) {
        let (reach, frame) = (WALL_REACH * self.spacing, &collider.motion.before);
        let local = frame.to_local.transform_point3a(point);
        let mut add = |face: Nearest| {
            if face.distance < reach {
                self.insert(Nearest { normal: frame.to_world.transform_vector3(face.normal), ..face }, index);
            }
        };
        // A buried particle gets no density: it would burst out, where the contacts ease it out.
        match collider.form() {
            Form::Primitive(primitive) => match primitive.depth(local) {
                depth if depth.abs() >= reach => {}
                depth if depth < 0.0 => add(primitive.nearest(local.into())),
                _ if collider.is_container => primitive.faces_around(local.into(), add),
                _ => {}
            },
            Form::Mesh(surface) if collider.bounds.grown(reach).contains(point.into()) => {
                let sample = collider.field.sample(local.into(), surface, collider.is_solid());
                sample.filter(|sample| !sample.is_buried).into_iter().flat_map(|sample| sample.faces).for_each(add);
            }
            Form::Mesh(_) => {}
        }
    }

    #[inline]
    fn insert(&mut self, face: Nearest, collider: u32) {
        let mut at = self.count.min(self.list.len() - 1);
        self.count = at + 1;
        while at > 0 && self.list[at - 1].0.distance > face.distance {
            self.list[at] = self.list[at - 1];
            at -= 1;
        }
        self.list[at] = (face, collider);
    }

    fn drain_into_planes(&mut self, planes: &mut Vec<Plane>, place: u32, point: Vec3A, colliders: &[Collider]) {
        let faces = &self.list[..std::mem::take(&mut self.count)];
        for (rank, &(face, collider)) in faces.iter().enumerate() {
            if faces[..rank].iter().all(|nearer| exposure(nearer.0, face, self.spacing) > 0.05) {
                let Collider { motion, friction, .. } = &colliders[collider as usize];
                planes.push(Plane {
                    place,
                    collider,
                    face,
                    velocity: motion.velocity_at(point).into(),
                    friction: *friction,
                });
            }
        }
    }

    /// Each face fills its fraction of the room that the others leave, which is exact in square corners.
    #[inline(always)]
    fn drain_into(&mut self, touches: &mut Vec<Touch>, place: u32, point: Vec3A, colliders: &[Collider]) {
        let (faces, first) = (&self.list[..std::mem::take(&mut self.count)], touches.len());
        let (mut room, per_metre) = (1.0, 1.0 / self.spacing);
        for (rank, &(face, collider)) in faces.iter().enumerate() {
            let share: f32 = faces[..rank].iter().map(|nearer| exposure(nearer.0, face, self.spacing)).product();
            let (density, fall) = wall_density_and_fall(face.distance * per_metre);
            let (density, gradient) = (share * density, face.normal * (-share * fall * per_metre * room));
            touches[first..].iter_mut().for_each(|nearer| nearer.gradient *= 1.0 - density);
            let velocity = colliders[collider as usize].motion.velocity_at(point).into();
            touches.push(Touch { place, collider, density: density * room, gradient, velocity });
            room *= 1.0 - density;
        }
    }
}
