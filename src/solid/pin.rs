//! Holds part of a solid to an entity: a pin, or a collider that it has frozen on.

use bevy::prelude::*;

use super::contact::{Against, Contact, Handle, Holder};
use super::cycles::Contacts;
use super::goo::Goo;
use super::{Solids, grip};
use crate::collider::{Colliders, ParticleCollider, ParticleLoad, Region, Shapes};
use crate::geometry::ParticleShape;
use crate::particles::WorkingSet;
use crate::step::{MAX_SPEED, Problems, Settings, SubstepClock};
use crate::substance::check_range;

/// A particle that freezes within this many spacings of a collider touches it.
const FROST_REACH: f32 = 0.8;

/// Holds the solid and gooey particles inside a shape, which then follow this entity's [`Transform`].
///
/// It takes hold once, on the first tick in which any lie inside it, and anew whenever it is changed.
/// Remove it or despawn the entity to let go. Make the entity a child of another to pin to that one.
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(Transform, Hold)]
#[non_exhaustive]
pub struct ParticlePin {
    /// The region that is held.
    pub shape: ParticleShape,
    /// It lets go by itself this many simulated seconds after it was added or changed.
    pub release: f32,
}

impl ParticlePin {
    /// A pin of this shape that holds for ever.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self { shape: shape.into(), release: f32::INFINITY }
    }

    /// Sets [`release`](Self::release).
    #[must_use]
    pub fn with_release(self, seconds: f32) -> Self {
        Self { release: seconds, ..self }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        check_range("release", self.release, 0.0..=f32::INFINITY, " s")
    }
}

#[derive(Component, Default)]
pub(super) struct Hold {
    region: Region,
    /// The simulated time at which it was made, in s.
    since: f64,
    /// Each particle, and its place in the pin's frame.
    particles: Vec<(Entity, Vec3A)>,
}

/// On a particle that has frozen on a collider that holds it.
#[derive(Component)]
pub(super) struct FrozenFast {
    collider: Entity,
    /// In the collider's frame.
    place: Vec3A,
}

impl FrozenFast {
    pub fn find(position: Vec3, colliders: &Colliders, spacing: f32) -> Option<Self> {
        colliders.iter().filter(|collider| collider.holds_frozen).find_map(|collider| {
            let place = collider.motion.pose.inverse_transform_point(position);
            collider
                .form()
                .is_near(place.into(), FROST_REACH * spacing)
                .then_some(Self { collider: collider.entity, place })
        })
    }
}

#[derive(Resource, Default)]
pub(super) struct Targets {
    /// Where each held particle must be at the end of the tick.
    places: Vec<(Handle, Vec3A, Holder)>,
    /// Each pin, and the impulse that it has been given in this tick, in N·s.
    pub pins: Vec<(Entity, Vec3A)>,
}

/// The velocity that reaches `target` at the end of the tick.
pub(super) fn velocity_towards(target: Vec3A, position: Vec3A, clock: &SubstepClock) -> Vec3A {
    ((target - position) / (clock.tick() - clock.done() + clock.delta_secs())).clamp_length_max(MAX_SPEED)
}

pub(super) fn read_pins(
    mut targets: ResMut<Targets>,
    mut problems: ResMut<Problems>,
    mut goo: ResMut<Goo>,
    mut pins: Query<(Entity, Ref<ParticlePin>, &mut Hold)>,
    (solids, set): (Res<Solids>, Res<WorkingSet>),
    (settings, clock): (Res<Settings>, Res<SubstepClock>),
    shapes: Shapes,
) {
    targets.places.clear();
    targets.pins.clear();
    for (entity, pin, hold) in &mut pins {
        let (hold, index) = (hold.into_inner(), targets.pins.len() as u32);
        targets.pins.push((entity, Vec3A::ZERO));
        if pin.is_changed() {
            *hold = Hold { since: clock.elapsed_secs_f64(), ..default() };
        }
        hold.region.follow(entity, pin.check().map(|()| &pin.shape), false, "pin", &shapes, &mut problems);
        let is_released = clock.elapsed_secs_f64() - hold.since >= pin.release.into();
        let (Some(form), pose, false) = (hold.region.form(), hold.region.pose, is_released) else { continue };
        if hold.particles.is_empty() {
            let slots = (0..set.count).filter(|&slot| set.identities[slot].is_solid || goo.has(slot));
            let places = slots.map(|slot| {
                (set.identities[slot].entity, pose.inverse_transform_point(set.positions[slot].truncate()))
            });
            let is_inside = |place: Vec3| form.contains(place) || form.is_near(place, 1e-3 * settings.spacing);
            hold.particles.extend(places.filter(|&(_, place)| is_inside(place.into())));
        }
        for (slot, target) in
            hold.particles.iter().filter_map(|&(particle, place)| Some((set.slot(particle)?, pose * place)))
        {
            match solids.memberships.get(slot).and_then(|membership| membership.handle()) {
                Some(handle) => targets.places.push((handle, target, Holder::Pin(index))),
                None => goo.hold(slot, target, index),
            }
        }
    }
}

pub(super) fn read_frost(
    mut commands: Commands,
    mut targets: ResMut<Targets>,
    mut solids: ResMut<Solids>,
    particles: Query<(Entity, &FrozenFast)>,
    (set, colliders): (Res<WorkingSet>, Res<Colliders>),
) {
    for (entity, fast) in &particles {
        let Some(index) = colliders.index_of(fast.collider).filter(|&index| colliders[index].holds_frozen) else {
            commands.entity(entity).try_remove::<FrozenFast>();
            continue;
        };
        let Some(membership) = set.slot(entity).and_then(|slot| solids.memberships.get_mut(slot)) else { continue };
        membership.is_frozen_fast = true;
        let (target, holder) = (colliders[index].motion.target * fast.place, Holder::Collider(index as u32));
        targets.places.extend(membership.handle().map(|handle| (handle, target, holder)));
    }
}

pub(super) fn add_pin_contacts(
    mut contacts: ResMut<Contacts>,
    targets: Res<Targets>,
    solids: Res<Solids>,
    clock: Res<SubstepClock>,
) {
    let first = contacts.all.len();
    contacts.all.extend(targets.places.iter().map(|&((casting, place), target, holder)| {
        let velocity = velocity_towards(target, solids.castings[casting].motions[place].position, &clock);
        Contact::new((casting, place), Against::Pin(velocity, holder), 0.0)
    }));
    contacts.all[first..].sort_unstable_by_key(|contact| (grip::of(contact, &solids.castings), contact.own));
}

pub(super) fn publish_loads(
    mut loads: Query<(&mut ParticleLoad, Has<ParticleCollider>)>,
    targets: Res<Targets>,
    clock: Res<SubstepClock>,
) {
    for &(pin, impulse) in &targets.pins {
        if let Ok((mut load, is_collider)) = loads.get_mut(pin) {
            let pressing = if is_collider { load.force } else { Vec3::ZERO };
            load.force = pressing + Vec3::from(impulse) / clock.done().max(f32::MIN_POSITIVE);
        }
    }
}
