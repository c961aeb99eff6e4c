//! Finds the faces that are within reach of each particle.

use bevy::prelude::*;
use rayon::prelude::*;

use super::roster::{Collider, Geometry};
use super::walls::Plane;
use super::{Colliders, Placed, Touch, Walls};
use crate::geometry::{Bounds, Form, Nearest, ScaledField};
use crate::particles::WorkingSet;
use crate::sph::kernel::{WALL_REACH, wall_density_and_fall};
use crate::sph::{CHUNK, LANES};
use crate::step::Settings;

/// Within half a spacing, a wall adds this much density for each spacing² to a light particle. Else heavy liquid
/// would press it onto the contacts, which the pressure solve knows nothing of, and be crushed itself.
const CUSHION: f32 = 6.0;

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
    walls.resize_with(set.chunk_bounds.len(), default);
    colliders.for_each_near(|collider| {
        let Geometry::Rigid(Placed { form: Form::Mesh(surface), .. }, field) = &mut collider.geometry else { return };
        let (reach, to_local) = (collider.bounds.grown(WALL_REACH * settings.spacing), collider.motion.before.to_local);
        field.trim(settings.spacing, set.count);
        field.foresee(surface, collider.traits.is_container, || {
            let centres = set.chunk_bounds.iter().map(|bounds| bounds.centre());
            let nearest = centres.min_by(|&a, &b| reach.distance(a).total_cmp(&reach.distance(b)));
            to_local.transform_point3(nearest.unwrap_or_default())
        });
        if !set.chunk_bounds.iter().any(|bounds| bounds.overlaps(reach)) {
            return;
        }
        let chunks = (&mut walls[..], set.positions[..set.count].par_chunks(CHUNK), &set.chunk_bounds).into_par_iter();
        chunks.filter(|(.., bounds)| bounds.overlaps(reach)).for_each(|(chunk, positions, _)| {
            let mut last = None;
            let near = positions.iter().map(|position| position.truncate()).filter(|&point| reach.contains(point));
            let bricks = near.map(|point| field.brick_at(to_local.transform_point3(point)));
            chunk
                .missing_bricks
                .extend(bricks.filter(|&brick| last.replace(brick) != Some(brick) && !field.has(brick)));
        });
        let mut missing: Vec<IVec3> = walls.iter_mut().flat_map(|chunk| chunk.missing_bricks.drain(..)).collect();
        if !missing.is_empty() {
            missing.sort_unstable_by_key(IVec3::to_array);
            missing.dedup();
            field.fill(&missing, surface, collider.traits.is_container);
        }
    });
}

pub(super) fn find_walls(
    mut walls: ResMut<Walls>,
    colliders: Res<Colliders>,
    set: Res<WorkingSet>,
    settings: Res<Settings>,
) {
    let (spacing, reach) = (settings.spacing, WALL_REACH * settings.spacing);
    let chunks = (
        &mut walls[..],
        set.positions[..set.count].par_chunks(CHUNK),
        set.identities.par_chunks(CHUNK),
        &set.chunk_bounds,
    );
    chunks.into_par_iter().for_each(|(chunk, positions, identities, &bounds)| {
        chunk.planes.clear();
        chunk.touches.clear();
        chunk.touches.reserve(CHUNK / 2);
        // Merged particles come last.
        chunk.near.find(&colliders, bounds, reach * identities[positions.len() - 1].size());
        let none = Face { nearest: Nearest { distance: 0.0, normal: Vec3::ZERO }, velocity: Vec3::ZERO, collider: 0 };
        let mut faces = Faces { list: [none; _], count: 0, spacing };
        for (block, first) in positions.chunks(LANES).zip((0..).step_by(LANES)) {
            let near = chunk.near.narrow(|| Bounds::around_records(block));
            for (position, place) in block.iter().zip(first..) {
                let (point, who) = (Vec3A::from_vec4(*position), identities[place as usize]);
                faces.spacing = spacing * who.size();
                for &(index, bounds) in near {
                    let collider = &colliders[index as usize];
                    if bounds.contains(point) && set.bodies.meet(who, collider.layers) {
                        faces.add_collider(collider, index, point);
                    }
                }
                // Solids meet walls by contact alone, so that friction feels their whole weight.
                match who.is_solid {
                    true => faces.drain_into_planes(&mut chunk.planes, place, &colliders),
                    false => faces.drain_into(&mut chunk.touches, place, set.is_light(position.w)),
                }
            }
        }
    });
}

/// A field knows only the nearest face, and blurs two that are equally near: just where water rests in a hollow corner.
/// So there it is asked beside each wall instead.
#[inline(never)]
fn add_field(field: &ScaledField, point: Vec3, is_container: bool, reach: f32, add: &mut dyn FnMut(Nearest)) {
    let is_within = is_container && field.nearest(point).distance < 0.0;
    let nearest = field.wall(point, is_within);
    if !(0.0..reach).contains(&nearest.distance) {
        return;
    }
    let is_in_corner = field.wall(point + nearest.normal * reach, is_within).distance < nearest.distance + 0.95 * reach;
    let plane_at = |step: Vec3| {
        let face = field.wall(point + step, is_within);
        Nearest { distance: face.distance - face.normal.dot(step), ..face }
    };
    let (mut normals, mut count) = ([Vec3::ZERO; 6], 0);
    for way in Vec3::AXES.into_iter().flat_map(|axis| [axis, -axis]).filter(|_| is_in_corner) {
        let rough = plane_at(way * nearest.distance.max(0.5 * reach));
        // Any wall faces one of the six ways by at least 1/√3.
        let face = (rough.normal.dot(way) < -0.5).then(|| plane_at(rough.normal * -rough.distance));
        if let Some(face) = face.filter(|face| normals.iter().all(|known| known.dot(face.normal) < 0.9)) {
            (normals[count], count) = (face.normal, count + 1);
            add(Nearest { distance: face.distance.max(0.8 * nearest.distance), ..face });
        }
    }
    if count == 0 {
        add(nearest);
    }
}

#[derive(Clone, Copy)]
struct Face {
    nearest: Nearest,
    /// In m/s.
    velocity: Vec3,
    collider: u32,
}

/// The faces within reach of one particle, nearest first.
struct Faces {
    list: [Face; 6],
    count: usize,
    spacing: f32,
}

impl Faces {
    #[inline(always)]
    fn add_collider(&mut self, collider: &Collider, index: u32, point: Vec3A) {
        let (reach, frame) = (WALL_REACH * self.spacing, &collider.motion.before);
        let local = frame.to_local.transform_point3a(point);
        let mut add_moving = |face: Nearest, own_velocity: Vec3| {
            if face.distance < reach {
                let nearest = Nearest { normal: frame.to_world.transform_vector3(face.normal), ..face };
                let velocity = Vec3::from(collider.motion.velocity_at(point)) + own_velocity;
                self.insert(Face { nearest, velocity, collider: index });
            }
        };
        let mut add = |face: Nearest| add_moving(face, Vec3::ZERO);
        // A buried particle gets no density: it would burst out, where the contacts ease it out.
        match &collider.geometry {
            Geometry::Rigid(Placed { form: Form::Primitive(primitive), .. }, _) => match primitive.depth(local) {
                depth if depth.abs() >= reach => {}
                depth if depth < 0.0 => add(primitive.nearest(local.into())),
                _ if collider.is_container => primitive.faces_around(local.into(), add),
                _ => {}
            },
            Geometry::Rigid(Placed { form: Form::Mesh(surface), .. }, field) => {
                let sample = field.sample(local.into(), surface, collider.is_solid());
                sample.filter(|sample| !sample.is_buried).into_iter().flat_map(|sample| sample.faces).for_each(add);
            }
            Geometry::Rigid(Placed { form: Form::Field(field), .. }, _) => {
                add_field(field, local.into(), collider.is_container, reach, &mut add);
            }
            Geometry::Deforming(skin) => skin
                .faces(local.into())
                .for_each(|(face, velocity)| add_moving(face, frame.to_world.transform_vector3(velocity))),
        }
    }

    #[inline]
    fn insert(&mut self, face: Face) {
        let mut at = self.count.min(self.list.len() - 1);
        if self.count == self.list.len() && self.list[at].nearest.distance < face.nearest.distance {
            return;
        }
        self.count = at + 1;
        while at > 0 && self.list[at - 1].nearest.distance > face.nearest.distance {
            self.list[at] = self.list[at - 1];
            at -= 1;
        }
        self.list[at] = face;
    }

    fn drain_into_planes(&mut self, planes: &mut Vec<Plane>, place: u32, colliders: &[Collider]) {
        let faces = &self.list[..std::mem::take(&mut self.count)];
        for (rank, &Face { nearest: face, velocity, collider }) in faces.iter().enumerate() {
            if faces[..rank].iter().all(|nearer| exposure(nearer.nearest, face, self.spacing) > 0.05) {
                planes.push(Plane { place, collider, face, velocity, friction: colliders[collider as usize].friction });
            }
        }
    }

    /// Each face fills its fraction of the room that the others leave, which is exact in square corners.
    #[inline(always)]
    fn drain_into(&mut self, touches: &mut Vec<Touch>, place: u32, is_light: bool) {
        let (faces, first) = (&self.list[..std::mem::take(&mut self.count)], touches.len());
        let (mut room, per_metre) = (1.0, 1.0 / self.spacing);
        for (rank, &Face { nearest: face, velocity, collider }) in faces.iter().enumerate() {
            let share: f32 = faces[..rank].iter().map(|nearer| exposure(nearer.nearest, face, self.spacing)).product();
            let (density, fall) = wall_density_and_fall(face.distance * per_metre);
            let (density, gradient) = (share * density, face.normal * (-share * fall * per_metre * room));
            touches[first..].iter_mut().for_each(|nearer| nearer.gradient *= 1.0 - density);
            let (distance, impulse) = (face.distance, Vec3::ZERO);
            touches.push(Touch { place, collider, density: density * room, gradient, velocity, distance, impulse });
            room *= 1.0 - density;
        }
        for (touch, face) in touches[first..].iter_mut().zip(faces).filter(|_| is_light) {
            let depth = (0.5 - touch.distance * per_metre).clamp(0.0, 0.3);
            touch.density += CUSHION * depth * depth;
            touch.gradient -= face.nearest.normal * (2.0 * CUSHION * depth * per_metre);
        }
    }
}
