//! The solids in a snapshot. Bonds are not in it: they follow from the rest places and the damage.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::casting::{Casting, Member};
use super::contact::ContactKey;
use super::crystal::Crystal;
use super::cycles::Contacts;
use super::damage::{Damage, Scar};
use super::material::Material;
use super::melting::MeltRemainder;
use super::mould::{Mould, Moulds};
use super::pin::{FrozenFast, Hold};
use super::pose::Pose;
use super::rigid::Flight;
use super::setting::has_turned;
use super::stretch::Stretch;
use super::trail::Trail;
use super::wetting::{FaceKey, Wetting};
use super::{ParticlePiece, RestPlace, SolidPiece, Solids};
use crate::particles::{Phase, ShellNode};
use crate::step::{Id, Ids, Kept, Settings};
use crate::substance::Matter;

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    rest_places: Kept<RestPlace>,
    /// The plastic strain, and the particles torn from.
    damages: Kept<(Option<Mat3A>, Vec<Id>)>,
    /// Beside each of those, its scars and its faded bonds.
    scars: Kept<(Vec<Scar>, Vec<(Id, f32)>)>,
    shell_nodes: Kept<ShellNode>,
    melt_remainders: Kept<MeltRemainder>,
    /// By slot.
    shell_supports: Vec<Vec3A>,
    shell_contacts: Vec<(FaceKey, f32)>,
    crystals: Kept<Crystal>,
    stretches: Kept<Stretch>,
    moulds: Kept<Vec<SavedMould>>,
    /// Those that have frozen and have no rest place yet.
    setting: Vec<Id>,
    /// The collider, its part and the place on it.
    frost: Kept<(Id, usize, Vec3A)>,
    pins: Kept<(f64, Vec<(Id, Vec3A)>)>,
    #[serde(default)]
    trails: Kept<Trail>,
    owners: Kept<Id>,
    pub pieces: Kept<Piece>,
    castings: Vec<SavedCasting>,
    contacts: Vec<(ContactKey, Vec3A)>,
    next_casting: u32,
    next_piece: u32,
}

#[derive(Serialize, Deserialize, Clone)]
struct SavedMould {
    rotation: Quat,
    stretch: Mat3,
    members: Vec<(Id, Vec3)>,
    buried: Vec<Vec3>,
}

#[derive(Serialize, Deserialize, Clone)]
pub(crate) struct Piece {
    pub number: u32,
    body: Id,
    particles: usize,
    mass: f32,
    velocity: Vec3,
    angular_velocity: Vec3,
    transform: Transform,
    pose: Pose,
}

#[derive(Serialize, Deserialize, Clone)]
struct SavedCasting {
    number: u32,
    body: Id,
    /// As in [`Member`].
    members: Vec<(Id, Vec3, f32, u8, bool)>,
    pieces: Vec<u32>,
    bearings: Vec<Vec3A>,
    rotations: Vec<Vec4>,
    flights: Vec<Flight>,
    age: u32,
    firm_step: f32,
    is_torn: bool,
    is_cracked: bool,
    is_inverted: bool,
}

impl Saved {
    pub fn take(world: &World, ids: &Ids) -> Self {
        let has_frozen = |particle: Entity| {
            let phase = world.get_entity(particle).ok().and_then(|particle| particle.get_ref::<Phase>());
            phase.is_some_and(|phase| *phase == Phase::Solid && has_turned(&phase))
        };
        // What has melted and frozen again no longer carries the body's skin.
        let member = |&(it, place): &(Entity, Vec3)| (if has_frozen(it) { Id::NONE } else { ids.of(it) }, place);
        let mould = |&Mould { rotation, stretch, ref members, ref buried, .. }: &Mould| SavedMould {
            rotation,
            stretch,
            members: members.iter().map(member).collect(),
            buried: buried.clone(),
        };
        let piece = |entity, &SolidPiece { number, body, particles, mass, velocity, angular_velocity }: &SolidPiece| {
            let transform = world.get(entity).copied().unwrap_or_default();
            let pose = world.get(entity).cloned().unwrap_or_default();
            Piece { number, body: ids.of(body), particles, mass, velocity, angular_velocity, transform, pose }
        };
        let setting = ids.take_with(world, |it, _: &Phase| has_frozen(it) && world.get::<RestPlace>(it).is_none());
        let mut contacts = Vec::from_iter(world.resource::<Contacts>().remembered.clone());
        contacts.sort_unstable_by_key(|&(key, _)| key);
        let solids = world.resource::<Solids>();
        Self {
            rest_places: ids.take(world),
            damages: ids.take_with(world, |_, damage: &Damage| {
                (damage.plastic_strain, damage.severed.iter().map(|&other| ids.of(other)).collect())
            }),
            scars: ids.take_with(world, |_, damage: &Damage| (damage.scars.clone(), ids.of_each(&damage.faded))),
            shell_nodes: ids.take(world),
            melt_remainders: ids.take(world),
            shell_supports: world.resource::<Wetting>().supports.to_vec(),
            shell_contacts: world.resource::<Wetting>().remembered.clone(),
            crystals: ids.take(world),
            stretches: ids.take(world),
            moulds: ids.take_with(world, |_, moulds: &Moulds| moulds.0.iter().map(mould).collect()),
            setting: setting.iter().filter(|(_, is_setting)| **is_setting).map(|(id, _)| id).collect(),
            frost: ids.take_with(world, |_, fast: &FrozenFast| (ids.of(fast.collider), fast.part, fast.place)),
            pins: ids.take_with(world, |_, hold: &Hold| (hold.since, ids.of_each(&hold.particles))),
            trails: ids.take(world),
            owners: ids.take_with(world, |_, piece: &ParticlePiece| ids.of(piece.0)),
            pieces: ids.take_with(world, piece),
            castings: solids.castings.iter().map(|casting| SavedCasting::new(casting, ids)).collect(),
            contacts,
            next_casting: solids.next_casting,
            next_piece: solids.next_piece,
        }
    }

    /// Gives the particles their shapes, in castings that are numbered after those in the world.
    pub fn put_shapes(&self, world: &mut World, ids: &Ids) {
        let mut solids = world.resource_mut::<Solids>();
        let first = solids.next_casting;
        solids.next_casting = first.wrapping_add(self.next_casting);
        ids.put_with(world, &self.rest_places, |place| RestPlace {
            casting: place.casting.wrapping_add(first),
            ..*place
        });
        ids.put_with(world, &self.damages, |(plastic_strain, severed)| Damage {
            plastic_strain: *plastic_strain,
            severed: severed.iter().map(|&other| ids.entity(other)).collect(),
            ..default()
        });
        for (particle, (scars, faded)) in ids.pair(&self.scars) {
            if let Some(mut damage) = world.get_mut::<Damage>(particle) {
                (damage.scars, damage.faded) = (scars.clone(), ids.each_entity(faded));
            }
        }
        ids.put(world, &self.shell_nodes);
        ids.put(world, &self.melt_remainders);
        ids.put(world, &self.crystals);
        ids.put(world, &self.stretches);
        let mould = |&SavedMould { rotation, stretch, ref members, ref buried }: &SavedMould| Mould {
            serial: default(),
            rotation,
            stretch,
            members: ids.each_entity(members),
            buried: buried.clone(),
        };
        ids.put_with(world, &self.moulds, |moulds| Moulds(moulds.iter().map(mould).collect()));
        world.increment_change_tick();
        for particle in self.setting.iter().filter_map(|&id| ids.get(id)) {
            world.get_mut::<Phase>(particle).into_iter().for_each(|mut phase| phase.set_changed());
        }
    }

    /// Takes the place of all solids.
    pub fn put(&self, world: &mut World, ids: &Ids) {
        let mut solids = Solids { next_piece: self.next_piece, has_lost_castings: true, ..default() };
        world.insert_resource(Solids::default());
        self.put_shapes(world, ids);
        ids.put_with(world, &self.frost, |&(collider, part, place)| FrozenFast {
            collider: ids.entity(collider),
            part,
            place,
        });
        ids.put_with(world, &self.pins, |(since, held)| Hold {
            since: *since,
            particles: ids.each_entity(held),
            is_restored: true,
            ..default()
        });
        ids.put(world, &self.trails);
        self.shell_supports.clone_into(&mut world.resource_mut::<Wetting>().supports);
        self.shell_contacts.clone_into(&mut world.resource_mut::<Wetting>().remembered);
        ids.put_with(world, &self.owners, |&piece| ParticlePiece(ids.entity(piece)));
        for (entity, piece) in ids.pair(&self.pieces) {
            let Piece { number, body, particles, mass, velocity, angular_velocity, transform, pose } = piece.clone();
            let piece = SolidPiece { number, body: ids.entity(body), particles, mass, velocity, angular_velocity };
            world.entity_mut(entity).insert((piece, transform, pose));
        }
        self.castings.iter().for_each(|casting| casting.resume(world, ids, &mut solids));
        world.insert_resource(Solids { next_casting: self.next_casting, ..solids });
        world.resource_mut::<Contacts>().remembered = self.contacts.iter().copied().collect();
    }
}

impl SavedCasting {
    fn new(casting: &Casting, ids: &Ids) -> Self {
        let member = |it: &Member| (ids.of(it.entity), it.rest, it.inverse_mass, it.size, it.is_soft);
        Self {
            number: casting.number,
            body: casting.body.map_or(Id::NONE, |body| ids.of(body)),
            members: casting.members.iter().map(member).collect(),
            pieces: casting.pieces.clone(),
            bearings: casting.bearings.clone(),
            rotations: casting.elasticity.rotations.clone(),
            flights: casting.rigid.iter().map(|piece| piece.flight()).collect(),
            age: casting.age,
            firm_step: casting.firm_step,
            is_torn: casting.is_torn,
            is_cracked: casting.is_cracked,
            is_inverted: casting.elasticity.is_inverted,
        }
    }

    /// One that cannot be resumed is made afresh in the next tick.
    fn resume(&self, world: &World, ids: &Ids, solids: &mut Solids) {
        let (settings, count) = (world.resource::<Settings>(), self.members.len());
        let is_whole = self.pieces.len() == count && self.bearings.len() == count && self.rotations.len() >= count;
        let Some(matter) = world.get::<Matter>(ids.entity(self.body)).filter(|_| is_whole) else { return };
        let mut casting = Casting::new(self.number);
        casting.body = ids.get(self.body);
        casting.roll_call.extend(self.members.iter().map(|&(id, rest, inverse_mass, size, is_soft)| Member {
            entity: ids.entity(id),
            rest,
            inverse_mass,
            size,
            is_soft,
        }));
        let marks = |particle: Entity| (world.get(particle), world.get(particle));
        casting.resume(Material::new(matter, settings.spacing), marks, settings.path, &mut solids.scratch);
        casting.rigid.iter_mut().zip(&self.flights).for_each(|(piece, &flight)| piece.resume(flight));
        (casting.pieces, casting.bearings) = (self.pieces.clone(), self.bearings.clone());
        (casting.elasticity.rotations, casting.elasticity.is_inverted) = (self.rotations.clone(), self.is_inverted);
        (casting.age, casting.firm_step, casting.has_new_pieces) = (self.age, self.firm_step, false);
        (casting.is_torn, casting.is_cracked) = (self.is_torn, self.is_cracked);
        solids.castings.push(casting);
    }
}
