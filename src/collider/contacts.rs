//! The last guard: follows each particle's path through the substep and stops it at walls.

use bevy::prelude::*;
use rayon::prelude::*;

use super::roster::Collider;
use super::{Colliders, Walls};
use crate::geometry::{Bounds, Form, Nearest, Primitive, Surface};
use crate::particles::WorkingSet;
use crate::sph::CHUNK;
use crate::step::{Settings, SubstepClock};

/// How near to a wall a particle may come, in spacings. Pools and solids keep themselves at 0.5.
const MARGIN: f32 = 0.3;
/// A path that ends this near a face has hit it, in spacings.
const SKIN: f32 = 0.05;

pub(super) fn resolve_contacts(
    set: ResMut<WorkingSet>,
    mut walls: ResMut<Walls>,
    mut colliders: ResMut<Colliders>,
    settings: Res<Settings>,
    clock: Res<SubstepClock>,
) {
    let (set, list) = (set.into_inner(), colliders.as_slice());
    let (spacing, dt) = (settings.spacing, clock.delta_secs());
    let calm = spacing * dt / settings.settling_time();
    let (positions, starts) = set.positions.with_previous();
    let chunks = (
        &mut walls[..],
        positions[..set.count].par_chunks_mut(CHUNK),
        starts.par_chunks(CHUNK),
        set.velocities.par_chunks_mut(CHUNK),
        &set.chunk_bounds,
    );
    chunks.into_par_iter().for_each(|(chunk, positions, starts, velocities, &bounds)| {
        // With room for one collider to push a particle towards the next.
        chunk.find_near(list, bounds.union(Bounds::around_records(positions)).grown(2.0 * spacing));
        chunk.impulses.clear();
        chunk.impulses.reserve(list.len());
        for &index in &chunk.near {
            let (collider, mut impulse) = (&list[index as usize], Vec3A::ZERO);
            for ((position, start), velocity) in positions.iter_mut().zip(starts).zip(&mut *velocities) {
                let mut path = Path {
                    collider,
                    from: collider.motion.before.to_local.transform_point3a(Vec3A::from_vec4(*start)),
                    to: collider.motion.after.to_local.transform_point3a(Vec3A::from_vec4(*position)),
                    velocity: Vec3A::from_vec4(*velocity),
                    margin: MARGIN * spacing,
                    skin: SKIN * spacing,
                    calm,
                };
                let unhindered = path.to;
                path.follow();
                if path.to != unhindered {
                    // As a difference, which keeps its precision far from the collider's origin.
                    *position += collider.motion.after.to_world.transform_vector3a(path.to - unhindered).extend(0.0);
                    impulse += (Vec3A::from_vec4(*velocity) - path.velocity) / position.w;
                    *velocity = path.velocity.extend(velocity.w);
                }
            }
            chunk.impulses.push(impulse.into());
        }
    });
    if colliders.wants_loads() {
        for (&index, &impulse) in walls.iter().flat_map(|chunk| chunk.near.iter().zip(&chunk.impulses)) {
            colliders.receive(index, impulse);
        }
    }
}

/// One particle's move as one collider sees it. Lengths are in m.
struct Path<'a> {
    collider: &'a Collider,
    from: Vec3A,
    to: Vec3A,
    /// In the world's frame.
    velocity: Vec3A,
    margin: f32,
    skin: f32,
    /// How far a particle that is already too near is eased out in this substep.
    calm: f32,
}

impl Path<'_> {
    #[inline(always)]
    fn follow(&mut self) {
        match self.collider.form() {
            Form::Primitive(primitive) => {
                let depth = primitive.depth(self.from);
                if self.collider.is_container && depth >= 0.0 {
                    if primitive.depth(self.to) < self.margin {
                        self.stay_within(primitive);
                    }
                } else if -depth < self.from.distance(self.to) + self.margin {
                    self.stay_outside(primitive);
                }
            }
            Form::Mesh(surface) => {
                if Bounds::around([self.from.into(), self.to.into()]).grown(self.margin).overlaps(surface.bounds()) {
                    self.stay_off(surface);
                }
            }
        }
    }

    fn stay_within(&mut self, container: &Primitive) {
        // In a slot narrower than both margins, one wall would push the particle through the other.
        self.margin = self.margin.min(container.depth(Vec3A::ZERO).max(self.skin));
        container.faces_around(self.to.into(), |face| self.stop_at(face));
    }

    /// A convex shape lies wholly behind the plane at its nearest point, so the path is safe up to that.
    fn stay_outside(&mut self, obstacle: &Primitive) {
        let mut reached = Vec3::from(self.from);
        for _ in 0..16 {
            let face = obstacle.nearest(reached);
            let rest = Vec3::from(self.to) - reached;
            let end = face.distance + face.normal.dot(rest);
            if end > 0.0 {
                return self.stop_at(obstacle.nearest(self.to.into()));
            }
            if face.distance < self.skin {
                return self.stop_at(Nearest { distance: end, ..face });
            }
            reached += rest * ((face.distance - 0.5 * self.skin) / (face.distance - end));
        }
        self.to = reached.into();
    }

    fn stay_off(&mut self, surface: &Surface) {
        let (from, step) = (Vec3::from(self.from), Vec3::from(self.to - self.from));
        let mut may_be_near = true;
        if let Some(sample) = self.collider.field.sample(from, surface, self.collider.is_solid()) {
            if sample.is_buried {
                return self.escape(surface);
            }
            let is_clear = |face: &Nearest| face.distance + face.normal.dot(step) > self.margin + self.skin;
            may_be_near = !sample.faces.iter().all(is_clear);
            if !may_be_near && sample.clearance > step.length() + self.skin {
                return;
            }
        }
        for _ in 0..5 {
            let face = surface.crossing(from, self.to.into(), self.skin).or_else(|| {
                std::mem::take(&mut may_be_near).then(|| surface.nearest(self.to.into(), self.margin)).flatten()
            });
            let Some(face) = face else { return };
            self.stop_at(face);
        }
        // Wedged between faces that push it into each other.
        self.to = self.from;
    }

    /// Leads a particle that is inside a solid mesh towards the nearest face.
    fn escape(&mut self, surface: &Surface) {
        if let Some(face) = surface.nearest(self.from.into(), f32::MAX) {
            let distance = -face.distance - face.normal.dot((self.to - self.from).into());
            self.stop_at(Nearest { distance, normal: -face.normal });
        }
    }

    /// Keeps the end of the path clear of a plane, which is given as seen from that end.
    #[inline]
    fn stop_at(&mut self, plane: Nearest) {
        let normal = Vec3A::from(plane.normal);
        let start = plane.distance - normal.dot(self.to - self.from);
        let depth = self.margin.min(start + self.calm) - plane.distance;
        if depth <= 0.0 {
            return;
        }
        let frame = &self.collider.motion.after;
        let wall_velocity = self.collider.motion.velocity_at(frame.to_world.transform_point3a(self.to));
        let relative = frame.to_local.transform_vector3a(self.velocity - wall_velocity);
        let stopped = (-relative.dot(normal)).max(0.0);
        self.to += normal * depth;
        self.velocity += frame.to_world.transform_vector3a(normal * stopped);
    }
}
