//! Holds part of a solid to an entity.

use bevy::prelude::*;

use super::Solids;
use super::contact::{Against, Contact, Handle};
use super::cycles::Contacts;
use crate::collider::{Region, Shapes};
use crate::geometry::ParticleShape;
use crate::particles::WorkingSet;
use crate::step::{MAX_SPEED, Problems, Settings, SubstepClock};

/// Holds the solid particles inside a shape, which then follow this entity's [`Transform`].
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
}

impl ParticlePin {
    /// A pin of this shape.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self { shape: shape.into() }
    }
}

#[derive(Component, Default)]
pub(super) struct Hold {
    region: Region,
    /// Each particle, and its place in the pin's frame.
    particles: Vec<(Entity, Vec3A)>,
}

/// Where each held particle must be at the end of the tick.
#[derive(Resource, Default)]
pub(super) struct Targets(Vec<(Handle, Vec3A)>);

pub(super) fn read_pins(
    mut targets: ResMut<Targets>,
    mut problems: ResMut<Problems>,
    mut pins: Query<(Entity, Ref<ParticlePin>, &mut Hold)>,
    (solids, set, settings): (Res<Solids>, Res<WorkingSet>, Res<Settings>),
    shapes: Shapes,
) {
    targets.0.clear();
    for (entity, pin, hold) in &mut pins {
        let hold = hold.into_inner();
        if pin.is_changed() {
            *hold = Hold::default();
        }
        hold.region.follow(entity, Ok(&pin.shape), false, "pin", &shapes, &mut problems);
        let (Some(form), pose) = (hold.region.form(), hold.region.pose) else { continue };
        if hold.particles.is_empty() {
            let slots = set.identities.iter().zip(&*set.positions).filter(|(who, _)| who.is_solid);
            let places = slots.map(|(who, position)| (who.entity, pose.inverse_transform_point(position.truncate())));
            let is_inside = |place: Vec3| form.contains(place) || form.is_near(place, 1e-3 * settings.spacing);
            hold.particles.extend(places.filter(|&(_, place)| is_inside(place.into())));
        }
        let handle = |particle: Entity| solids.memberships.get(set.slot(particle)?)?.handle();
        targets
            .0
            .extend(hold.particles.iter().filter_map(|&(particle, place)| Some((handle(particle)?, pose * place))));
    }
}

pub(super) fn add_pin_contacts(
    mut contacts: ResMut<Contacts>,
    targets: Res<Targets>,
    solids: Res<Solids>,
    clock: Res<SubstepClock>,
) {
    let time_left = clock.tick() - clock.done() + clock.delta_secs();
    contacts.all.extend(targets.0.iter().map(|&((casting, place), target)| {
        let velocity = (target - solids.castings[casting].motions[place].position) / time_left;
        Contact::new((casting, place), Against::Pin(velocity.clamp_length_max(MAX_SPEED)), 0.0)
    }));
}
