//! The colliders in use, kept in step with their entities.

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;

use super::field::MeshField;
use super::motion::Motion;
use super::{ParticleCollider, ParticleLoad, Placed, Shapes, Unready};
use crate::geometry::{Bounds, Form};
use crate::particles::ParticlePosition;
use crate::step::{Problems, Settings, SlushStats, SubstepClock};

pub(crate) struct Collider {
    pub entity: Entity,
    placed: Placed,
    pub is_container: bool,
    pub(super) friction: f32,
    /// In K.
    pub temperature: Option<f32>,
    pub holds_frozen: bool,
    pub motion: Motion,
    /// In the world, around both poses of the substep.
    pub bounds: Bounds,
    pub(super) field: MeshField,
    /// What the particles have given it in this tick, in N·s, if the game asks for that.
    pub(super) impulse: Option<Vec3>,
    /// The pose and shape of a container before it was teleported or resized in this tick.
    left: Option<(Isometry3d, Form)>,
    is_present: bool,
}

impl Collider {
    pub fn form(&self) -> &Form {
        &self.placed.form
    }

    /// A point of the world in the collider's own frame, outside the substeps.
    pub fn to_local(&self, point: Vec3) -> Vec3 {
        self.motion.before.to_local.transform_point3(point)
    }

    /// Whether the inside is solid.
    pub fn is_solid(&self) -> bool {
        !self.is_container && self.form().is_closed()
    }

    pub(super) fn update_bounds(&mut self) {
        let Motion { before, after, .. } = self.motion;
        let swept = |bounds: Bounds| bounds.transformed(before.to_world).union(bounds.transformed(after.to_world));
        self.bounds = self.form().bounds().map_or(Bounds::EVERYTHING, swept);
    }
}

/// Moving obstacles come first and containers last, so that the firmest walls have the last word.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct Colliders {
    #[deref]
    list: Vec<Collider>,
    places: EntityHashMap<usize>,
    /// Whether some collider's mesh has yet to load. Sources wait, or they would pour through it.
    pub is_loading: bool,
}

impl Colliders {
    pub fn wants_loads(&self) -> bool {
        self.iter().any(|collider| collider.impulse.is_some())
    }

    pub fn index_of(&self, entity: Entity) -> Option<usize> {
        self.places.get(&entity).copied()
    }

    /// Adds to the impulse on a collider, in N·s.
    pub fn receive(&mut self, collider: u32, impulse: Vec3) {
        if let Some(sum) = &mut self.list[collider as usize].impulse {
            *sum += impulse;
        }
    }

    fn read(
        &mut self,
        entity: Entity,
        wanted: &Ref<ParticleCollider>,
        shapes: &Shapes,
        tick: f32,
    ) -> Result<usize, Unready> {
        wanted.check()?;
        let known = self.places.get(&entity).copied();
        let cached = known.map(|place| &self.list[place].placed);
        let (pose, mut placed) = shapes.refresh(entity, &wanted.shape, wanted.is_changed(), cached)?;
        if known.is_none() {
            self.list.extend(placed.take().map(|placed| Collider {
                entity,
                placed,
                is_container: wanted.is_container,
                friction: wanted.friction,
                temperature: None,
                holds_frozen: false,
                motion: Motion::at_rest(pose),
                bounds: Bounds::EMPTY,
                field: MeshField::default(),
                impulse: None,
                left: None,
                is_present: true,
            }));
        }
        let place = known.unwrap_or(self.list.len() - 1);
        let collider = &mut self.list[place];
        let old_form = placed.map(|placed| std::mem::replace(&mut collider.placed, placed).form);
        if old_form.is_some() || collider.is_container != wanted.is_container {
            collider.field = MeshField::default();
        }
        // The rim of a vast floor is far from anything that it could fling.
        let radius = collider.form().bounds().map_or(1.0, |bounds| bounds.max.max(-bounds.min).length().min(10.0));
        let old_pose = collider.motion.aim(pose, tick, radius);
        collider.left = (wanted.is_container && (old_pose.is_some() || old_form.is_some()))
            .then(|| (old_pose.unwrap_or(collider.motion.pose), old_form.unwrap_or_else(|| collider.form().clone())));
        (collider.is_container, collider.friction, collider.is_present) = (wanted.is_container, wanted.friction, true);
        (collider.temperature, collider.holds_frozen) = (wanted.temperature, wanted.holds_frozen);
        collider.update_bounds();
        Ok(place)
    }
}

pub(super) fn read_colliders(
    colliders: ResMut<Colliders>,
    mut problems: ResMut<Problems>,
    entities: Query<(Entity, Ref<ParticleCollider>, Has<ParticleLoad>)>,
    shapes: Shapes,
    clock: Res<SubstepClock>,
) {
    let colliders = colliders.into_inner();
    colliders.is_loading = false;
    for (entity, wanted, wants_load) in &entities {
        match colliders.read(entity, &wanted, &shapes, clock.tick()) {
            Ok(place) => {
                colliders.list[place].impulse = wants_load.then_some(Vec3::ZERO);
                problems.clear(entity, "collider");
            }
            Err(unready) => colliders.is_loading |= unready.report(entity, "collider", &mut problems),
        }
    }
    colliders.list.retain_mut(|collider| std::mem::take(&mut collider.is_present));
    colliders
        .list
        .sort_unstable_by_key(|collider| (collider.is_container, !collider.motion.is_moving(), collider.entity));
    colliders.places.clear();
    colliders.places.extend(colliders.list.iter().map(|collider| collider.entity).zip(0..));
}

/// Keeps what was in a container inside it when the container jumps or shrinks.
pub(super) fn carry_contents(
    mut colliders: ResMut<Colliders>,
    mut positions: Query<&mut ParticlePosition>,
    settings: Res<Settings>,
) {
    for collider in colliders.iter_mut() {
        let Some((old_pose, old_form)) = collider.left.take() else { continue };
        for mut position in &mut positions {
            let mut local = Vec3::from(old_pose.inverse_transform_point(position.0));
            if old_form.contains(local) {
                if let Form::Primitive(primitive) = collider.form() {
                    primitive.faces_around(local, |face| {
                        local += face.normal * (0.05 * settings.spacing - face.distance).max(0.0)
                    });
                }
                position.0 = collider.motion.pose.transform_point(local).into();
            }
        }
    }
}

pub(super) fn publish_loads(
    mut colliders: ResMut<Colliders>,
    mut loads: Query<&mut ParticleLoad>,
    clock: Res<SubstepClock>,
    stats: Res<SlushStats>,
) {
    for collider in colliders.iter_mut() {
        if stats.particles == 0 {
            collider.motion.finish();
        }
        if let (Some(impulse), Ok(mut load)) = (collider.impulse, loads.get_mut(collider.entity)) {
            load.force = impulse / clock.done().max(f32::MIN_POSITIVE);
        }
    }
}
