//! The section of a snapshot that holds the particle solids, with their damage, pieces and pins.
//!
//! It reads and writes the solid particles' components, the domain's solid bodies and the warm starts of their
//! contacts. Bonds are not saved, since restoring rebuilds them from the rest positions and the damage.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId, SparseColumn};
use crate::plugin::attachments::Attachment;
use crate::plugin::attachments::frozen::FrozenTo;
use crate::plugin::attachments::pin::PinState;
use crate::plugin::domain::DomainWorld;
use crate::plugin::particles::Phase;
use crate::plugin::solids::RestPosition;
use crate::plugin::solids::bind_pose::{BindPose, BindPoses};
use crate::plugin::solids::piece_pose::PiecePose;
use crate::plugin::solids::pieces::PieceCounter;
use crate::plugin::solids::pieces::{ParticlePiece, SolidPiece};
use crate::plugin::solids::shell_melt::MeltRemainder;
use crate::plugin::solids::solidify::has_changed_since_spawn;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::attachment::AnchorMotion;
use crate::sim::collision::motion::LastSpeed;
use crate::sim::domain::Domain;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::contact::constraint::ContactKey;
use crate::sim::solid::contact::shell_faces::FaceKey;
use crate::sim::solid::damage::{CrackPlane, Damage};
use crate::sim::solid::lattice::sites::Crystal;
use crate::sim::solid::material::SolidMaterial;
use crate::sim::solid::model::Model;
use crate::sim::solid::particle::SolidParticle;
use crate::sim::solid::rigid::SavedCluster;
use crate::sim::solid::shell::node::ShellNode;
use crate::sim::viscoelastic::constitutive::ElasticStretch;

/// The saved state of the particle solids.
#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    rest_places: SparseColumn<RestPosition>,
    /// Each damaged particle's plastic strain, and the particles whose bonds to it have broken.
    damages: SparseColumn<(Option<Mat3A>, Vec<SnapshotId>)>,
    /// Each damaged particle's crack planes, and its weakened bonds with the fraction of their weight that is left.
    scars: SparseColumn<(Vec<CrackPlane>, Vec<(SnapshotId, f32)>)>,
    shell_nodes: SparseColumn<ShellNode>,
    melt_remainders: SparseColumn<MeltRemainder>,
    /// The acceleration that shells gave each slot in the last substep, in m/s².
    shell_supports: Vec<Vec3A>,
    /// The forces of the contacts with the shells' faces in the last substep, in N, for warm starting.
    shell_contacts: Vec<(FaceKey, f32)>,
    /// The state of each particle of a lattice solid.
    crystals: SparseColumn<Crystal>,
    /// The elastic state of each viscoelastic particle.
    stretches: SparseColumn<ElasticStretch>,
    /// Each body's bind poses, one for each time that it was filled.
    moulds: SparseColumn<Vec<SavedBindPose>>,
    /// The particles that have frozen and have no rest position yet.
    setting: Vec<SnapshotId>,
    /// For each particle that is frozen to a collider: the collider, its part, and the position in its frame, in m.
    frost: SparseColumn<(SnapshotId, usize, Vec3A)>,
    /// The simulated time at which each pin was added or last changed, in s, and its particles with their positions in
    /// its frame, in m.
    pins: SparseColumn<(f64, Vec<(SnapshotId, Vec3A)>)>,
    /// The motion of each pin during the last tick.
    #[serde(default)]
    trails: SparseColumn<AnchorMotion>,
    /// The piece that each particle belongs to.
    owners: SparseColumn<SnapshotId>,
    pub pieces: SparseColumn<SavedSolidPiece>,
    /// The solid bodies.
    castings: Vec<SavedSolidBody>,
    /// The forces of the solids' contacts in the last substep, in N, for warm starting. They are sorted by key.
    contacts: Vec<(ContactKey, Vec3A)>,
    /// The number that the next new solid body gets.
    next_casting: u32,
    /// The number that the next new piece gets.
    next_piece: u32,
}

/// The saved form of a [`BindPose`], whose fields it shares.
#[derive(Serialize, Deserialize, Clone)]
struct SavedBindPose {
    rotation: Quat,
    stretch: Mat3,
    members: Vec<(SnapshotId, Vec3)>,
    buried: Vec<Vec3>,
}

/// The saved [`SolidPiece`] of one connected piece, with its transform and its fitted rotation.
#[derive(Serialize, Deserialize, Clone)]
pub(crate) struct SavedSolidPiece {
    pub number: u32,
    body: SnapshotId,
    particles: usize,
    mass: f32,
    velocity: Vec3,
    angular_velocity: Vec3,
    transform: Transform,
    pose: PiecePose,
}

/// The saved state of one [`SolidBody`].
#[derive(Serialize, Deserialize, Clone)]
struct SavedSolidBody {
    number: u32,
    body: SnapshotId,
    /// The fields of each [`SolidParticle`]: its id, rest position in m, inverse mass in 1/kg, width in spacings, and
    /// whether it is softened.
    members: Vec<(SnapshotId, Vec3, f32, u8, bool)>,
    /// Each particle's connected piece, numbered within this body.
    pieces: Vec<u32>,
    /// Each particle's acceleration by fluid pressure in the last divergence solve, in m/s².
    bearings: Vec<Vec3A>,
    /// The rotation of each particle's deformation gradient, as a quaternion.
    rotations: Vec<Vec4>,
    /// The motion of each rigid cluster.
    flights: Vec<SavedCluster>,
    /// The number of ticks since the bonds were built.
    age: u32,
    /// The longest stable time step of the elastic forces at full stiffness, in s.
    firm_step: f32,
    is_torn: bool,
    is_cracked: bool,
    is_inverted: bool,
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let has_frozen = |particle: Entity| {
            let phase = world.get_entity(particle).ok().and_then(|particle| particle.get_ref::<Phase>());
            phase.is_some_and(|phase| *phase == Phase::Solid && has_changed_since_spawn(&phase))
        };
        // A particle that has melted and frozen again no longer carries the body's skin.
        let member = |&(it, position): &(Entity, Vec3)| {
            (if has_frozen(it) { SnapshotId::NONE } else { ids.id_of(it) }, position)
        };
        let bind_pose =
            |&BindPose { rotation, stretch, ref members, interior_positions: ref buried, .. }: &BindPose| {
                SavedBindPose {
                    rotation,
                    stretch,
                    members: members.iter().map(member).collect(),
                    buried: buried.clone(),
                }
            };
        let piece = |entity, &SolidPiece { number, body, particles, mass, velocity, angular_velocity }: &SolidPiece| {
            let transform = world.get(entity).copied().unwrap_or_default();
            let pose = world.get(entity).cloned().unwrap_or_default();
            SavedSolidPiece {
                number,
                body: ids.id_of(body),
                particles,
                mass,
                velocity,
                angular_velocity,
                transform,
                pose,
            }
        };
        let solidifying =
            ids.capture_with(world, |it, _: &Phase| has_frozen(it) && world.get::<RestPosition>(it).is_none());

        Self {
            rest_places: ids.capture(world),
            damages: ids.capture_with(world, |_, damage: &Damage| {
                (damage.plastic_strain, damage.severed.iter().map(|&other| ids.id_of(other)).collect())
            }),
            scars: ids.capture_with(world, |_, damage: &Damage| {
                (damage.crack_planes.clone(), ids.to_ids(&damage.weakened_bonds))
            }),
            shell_nodes: ids.capture(world),
            melt_remainders: ids.capture(world),

            crystals: ids.capture(world),
            stretches: ids.capture(world),
            moulds: ids.capture_with(world, |_, poses: &BindPoses| poses.0.iter().map(bind_pose).collect()),
            setting: solidifying.iter().filter(|(_, is_solidifying)| **is_solidifying).map(|(id, _)| id).collect(),
            frost: ids.capture_with(world, |_, frozen: &FrozenTo| {
                (ids.id_of(frozen.collider), frozen.part, frozen.local_position)
            }),
            pins: ids
                .capture_with(world, |_, pin: &PinState| (pin.start_time.unwrap_or(0.0), ids.to_ids(&pin.particles))),
            trails: ids.capture(world),
            owners: ids.capture_with(world, |_, piece: &ParticlePiece| ids.id_of(piece.0)),
            pieces: ids.capture_with(world, piece),
            next_piece: world.resource::<PieceCounter>().0,
            ..Self::capture_domain(world, ids)
        }
    }

    /// Captures only the current domain's solid bodies and contacts.
    pub fn capture_domain(world: &World, ids: &EntityMap) -> Self {
        let Domain { solids, solid_contacts, shell_contacts, .. } = world.domain_res();
        let mut contacts = Vec::from_iter(solid_contacts.warm_start_forces.clone());
        contacts.sort_unstable_by_key(|&(key, _)| key);
        Self {
            shell_supports: shell_contacts.support_accelerations.to_vec(),
            shell_contacts: shell_contacts.warm_start_forces.clone(),
            castings: solids.bodies.iter().map(|solid| SavedSolidBody::capture(solid, ids)).collect(),
            contacts,
            next_casting: solids.next_body,
            ..default()
        }
    }

    /// Restores the particles' rest positions, damage and other solid state, and the bodies' bind poses. The solid
    /// bodies that they refer to are renumbered to follow those that the world has already.
    pub fn restore_rest_shapes(&self, world: &mut World, ids: &EntityMap) {
        let solids = &mut world.domain_res_mut::<Domain>().solids;
        let first = solids.next_body;
        solids.next_body = first.wrapping_add(self.next_casting);
        ids.restore_with(world, &self.rest_places, |rest| RestPosition {
            solid_body: rest.solid_body.wrapping_add(first),
            ..*rest
        });
        ids.restore_with(world, &self.damages, |(plastic_strain, severed)| Damage {
            plastic_strain: *plastic_strain,
            severed: severed.iter().map(|&other| ids.entity(other)).collect(),
            ..default()
        });
        for (particle, (crack_planes, weakened_bonds)) in ids.join(&self.scars) {
            if let Some(mut damage) = world.get_mut::<Damage>(particle) {
                (damage.crack_planes, damage.weakened_bonds) = (crack_planes.clone(), ids.to_entities(weakened_bonds));
            }
        }
        ids.restore(world, &self.shell_nodes);
        ids.restore(world, &self.melt_remainders);
        ids.restore(world, &self.crystals);
        ids.restore(world, &self.stretches);
        let bind_pose = |&SavedBindPose { rotation, stretch, ref members, ref buried }: &SavedBindPose| BindPose {
            spawn_index: default(),
            rotation,
            stretch,
            members: ids.to_entities(members),
            interior_positions: buried.clone(),
        };
        ids.restore_with(world, &self.moulds, |poses| BindPoses(poses.iter().map(bind_pose).collect()));
        // A particle counts as newly frozen if its phase changed after it was added, which needs a later change tick.
        world.increment_change_tick();
        for particle in self.setting.iter().filter_map(|&id| ids.get(id)) {
            world.get_mut::<Phase>(particle).into_iter().for_each(|mut phase| phase.set_changed());
        }
    }

    /// Replaces all solids with the saved ones.
    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        world.insert_resource(PieceCounter(self.next_piece));
        world.domain_res_mut::<Domain>().solids = SolidBodies::default();
        self.restore_rest_shapes(world, ids);
        ids.restore_with(world, &self.frost, |&(collider, part, place)| FrozenTo {
            collider: ids.entity(collider),
            part,
            local_position: place,
        });
        ids.restore_with(world, &self.pins, |(since, held)| PinState {
            attachment: Attachment { start_time: Some(*since), particles: ids.to_entities(held), ..default() },
            is_restored: true,
            ..default()
        });
        ids.restore(world, &self.trails);

        ids.restore_with(world, &self.owners, |&piece| ParticlePiece(ids.entity(piece)));
        for (entity, piece) in ids.join(&self.pieces) {
            let SavedSolidPiece { number, body, particles, mass, velocity, angular_velocity, transform, pose } =
                piece.clone();
            let piece = SolidPiece { number, body: ids.entity(body), particles, mass, velocity, angular_velocity };
            world.entity_mut(entity).insert((piece, transform, pose));
        }
        self.restore_domain(world, ids);
    }

    /// Replaces only the current domain's solid bodies and contacts.
    pub fn restore_domain(&self, world: &mut World, ids: &EntityMap) {
        let mut solids = SolidBodies { next_body: self.next_casting, has_lost_bodies: true, ..default() };
        self.castings.iter().for_each(|solid| solid.restore(world, ids, &mut solids));
        let domain = world.domain_res_mut::<Domain>();
        domain.solids = solids;
        domain.solid_contacts.warm_start_forces = self.contacts.iter().copied().collect();
        self.shell_supports.clone_into(&mut domain.shell_contacts.support_accelerations);
        self.shell_contacts.clone_into(&mut domain.shell_contacts.warm_start_forces);
    }
}

impl SavedSolidBody {
    /// Captures a solid body.
    fn capture(solid: &SolidBody, ids: &EntityMap) -> Self {
        let member = |it: &SolidParticle| (ids.id_of(it.entity), it.rest, it.inverse_mass, it.size, it.is_soft);
        Self {
            number: solid.number,
            body: solid.body.map_or(SnapshotId::NONE, |body| ids.id_of(body)),
            members: solid.members.iter().map(member).collect(),
            pieces: solid.pieces.clone(),
            bearings: solid.pressure_accelerations.clone(),
            rotations: solid
                .model
                .bonded()
                .map_or_else(|| vec![Vec4::W; solid.members.len()], |it| it.rotations.clone()),
            flights: solid.clusters.iter().map(|cluster| cluster.capture()).collect(),
            age: solid.age,
            firm_step: solid.full_stiffness_step,
            is_torn: solid.is_torn,
            is_cracked: solid.is_cracked,
            is_inverted: solid.model.bonded().is_some_and(|it| it.is_inverted),
        }
    }

    /// Rebuilds the solid body, and adds it to `solids`. One that cannot be restored is built afresh in the next tick.
    fn restore(&self, world: &World, ids: &EntityMap, solids: &mut SolidBodies) {
        let (params, count) = (&world.domain_res::<Domain>().params, self.members.len());
        let is_complete = self.pieces.len() == count && self.bearings.len() == count && self.rotations.len() >= count;
        let Some(substance) = world.get::<ResolvedSubstance>(ids.entity(self.body)).filter(|_| is_complete) else {
            return;
        };
        let mut solid = SolidBody::new(self.number);
        solid.body = ids.get(self.body);
        solid.pending_particles.extend(self.members.iter().map(|&(id, rest, inverse_mass, size, is_soft)| {
            SolidParticle { entity: ids.entity(id), rest, inverse_mass, size, is_soft }
        }));
        let components = |particle: Entity| (world.get(particle), world.get(particle));
        solid.rebuild(
            SolidMaterial::new(substance, params.spacing),
            components,
            params.simd_level,
            &mut solids.scratch,
        );
        solid.clusters.iter_mut().zip(&self.flights).for_each(|(cluster, &state)| cluster.restore(state));
        (solid.pieces, solid.pressure_accelerations) = (self.pieces.clone(), self.bearings.clone());
        if let Model::Bonded(elasticity) = &mut solid.model {
            // They are only where the next search starts, and one that is no rotation would lead it to NaN.
            let checked = |&rotation: &Vec4| if (0.5..2.0).contains(&rotation.length()) { rotation } else { Vec4::W };
            (elasticity.rotations, elasticity.is_inverted) =
                (self.rotations.iter().map(checked).collect(), self.is_inverted);
        }
        (solid.age, solid.full_stiffness_step, solid.has_new_pieces) = (self.age, self.firm_step, false);
        (solid.is_torn, solid.is_cracked) = (self.is_torn, self.is_cracked);
        solids.bodies.push(solid);
    }
}

records! {
    struct RestPlace for RestPosition {
        casting: u32 => solid_body,
        position: Vec3 => position,
        is_soft: bool => is_soft,
    }

    struct Pose for PiecePose {
        rotation: Quat => rotation,
        fit: Quat => fit,
        offset: Option<Quat> => offset,
    } unsaved(sums)

    struct MeltRemainder(f32 => 0) for MeltRemainder;

    struct Trail for AnchorMotion {
        poses: Option<[Isometry3d; 2]> => poses,
        last_speed: Option<LastSpeed> => last_speed,
    } unsaved(teleport)

    struct Scar for CrackPlane {
        normal: Vec3 => normal,
        distance: f32 => distance,
        leaves: f32 => residual_strength,
    }

    struct Crystal for Crystal {
        frame: Mat3A => frame,
        grip: f32 => strength,
        docking: [f32; 27] => capture_factors,
        #[serde(default)]
        holders: [Option<u32>; 27] => occupants,
    }

    struct Flight for SavedCluster {
        rotation: Quat => rotation,
        inverse_inertia: Mat3A => inverse_inertia,
        start: Vec3A => origin,
        way: Vec3A => displacement,
        velocity: Vec3A => velocity,
        angular_momentum: Vec3A => angular_momentum,
    }

    struct ShellNode for ShellNode {
        normal: Vec3 => normal,
        area: f32 => area,
        thickness: f32 => thickness,
    }

    struct Stretch for ElasticStretch {
        tensor: Mat3 => left_cauchy_green,
        kink: Vec3 => nonaffine_displacement,
    }
}
