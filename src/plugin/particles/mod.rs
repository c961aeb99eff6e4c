//! Particles as entities, and the sorted arrays that stand in for them during a tick.

pub(crate) mod asleep;
pub(crate) mod change_detection;
pub(crate) mod gather_scatter;
pub(crate) mod sources;
pub(crate) mod steering;

use bevy::ecs::entity::EntityHashSet;
use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use self::asleep::WakeRegions;
use self::change_detection::ParticleRows;
use self::sources::DefaultLayers;
use self::steering::{HasUserForces, SteeredVelocities};
use super::domain::DefaultDomain;
use super::schedule::{PrepareSystems, SlushPrepare, SlushScatter};
use super::substance::resolved::ResolvedSubstance;
use crate::config::substance::{MadeOf, Substance};
use crate::sim::params::SimParams;

/// Marks an entity as a particle.
///
/// Bodies and emitters spawn these. To add one yourself, spawn it with a [`ParticlePosition`]; the
/// other components are filled in from the body's substance. Whatever you write to a particle's
/// components between ticks takes effect, and you can despawn it or add components of your own.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq, Eq)]
#[reflect(Component)]
#[require(ParticlePosition, ParticleVelocity)]
#[type_path = "bevy_slush::particles"]
pub struct Particle {
    /// The entity that it came from, whose [`MadeOf`] gives its substance.
    ///
    /// Write another, and the particle takes that substance's density and colour. It keeps its temperature, unless
    /// the substance would then be in another state than it starts in.
    #[entities]
    pub body: Entity,
}

macro_rules! quantities {
    ($($(#[$doc:meta])* $name:ident($type:ty))*) => {$(
        #[derive(Component, Reflect, Serialize, Deserialize, Deref, DerefMut, Debug, Clone, Copy, Default, PartialEq)]
        $(#[$doc])*
        #[reflect(Component)]
        #[type_path = "bevy_slush::particles"]
        pub struct $name(pub $type);
    )*};
}

quantities! {
    /// A particle's place in the world, in m.
    ParticlePosition(Vec3)
    /// A particle's velocity, in m/s.
    ParticleVelocity(Vec3)
    /// A particle's mass, in kg.
    ParticleMass(f32)
    /// The room that a particle takes up at rest, in m³: from 0.75 to 1.5 times the spacing cubed, but
    /// more in a [coarse inside](crate::ParticleBody::is_coarse_inside) or [deep liquid](crate::SlushSettings::multiresolution).
    ParticleVolume(f32)
    /// A particle's temperature, in K.
    ParticleTemperature(f32)
    /// How much of its latent heat a particle holds, from 0 to 1. It melts at 1 and freezes at 0.
    #[require(HeatRemainder)]
    ParticleMelt(f32)
    /// The pressure at a particle in the last tick, in Pa. The next tick starts from it as a guess.
    ParticlePressure(f32)
}

/// The colour of a particle whose substance has some [`mixing`](crate::Substance::mixing). Put it on any other
/// particle to dye it.
#[derive(Component, Reflect, Serialize, Deserialize, Deref, DerefMut, Debug, Clone, Copy, Default, PartialEq)]
#[reflect(Component)]
#[type_path = "bevy_slush::particles"]
pub struct ParticleColor(pub LinearRgba);

/// The least and the most that a particle's volume may be, in spacings cubed.
pub(super) const VOLUMES: (f32, f32) = (0.75, 1.5);

/// Heat too slight to show in a temperature's last digit, in J/kg. At nature's pace that is all of it.
#[derive(Component, Default, Clone, Serialize, Deserialize)]
pub(crate) struct HeatRemainder(pub f32);

/// On a particle deep in a liquid that stands for eight.
#[derive(Component, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct MergedFluid;

impl MergedFluid {
    pub const CELLS: f32 = 8.0;

    /// From its centre to the particles that it stands for, in spacings.
    pub fn offsets() -> impl Iterator<Item = Vec3> {
        (0..8).map(|corner| UVec3::new(corner & 1, corner >> 1 & 1, corner >> 2).as_vec3() - 0.5)
    }
}

/// On a particle deep in a solid that stands for a cube of ordinary ones.
#[derive(Component, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct CoarseSolid {
    /// The cube's edge, in spacings.
    pub size: u8,
    /// Of the cube, as it was filled.
    pub rotation: Quat,
    /// The particles that its body was filled with, and their temperature in K.
    pub body_count: usize,
    pub temperature: f32,
}

impl CoarseSolid {
    pub fn cells(&self) -> f32 {
        f32::from(self.size).powi(3)
    }

    /// From its centre to the particles that it stands for, in spacings.
    pub fn offsets(self) -> impl Iterator<Item = Vec3> {
        let size = u32::from(self.size);
        let cells = (0..size.pow(3)).map(move |at| UVec3::new(at % size, at / size % size, at / (size * size)));
        cells.map(move |cell| self.rotation * (cell.as_vec3() - (size - 1) as f32 / 2.0))
    }
}

/// The state of a particle. Heat changes it. If a game does, the particle gains or loses the heat to match.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[reflect(Component)]
#[non_exhaustive]
#[type_path = "bevy_slush::particles"]
pub enum Phase {
    /// It flows.
    #[default]
    Liquid,
    /// It springs back to its shape.
    Solid,
    /// It flows, and its substance [`is_gas`](crate::Substance::is_gas).
    Gas,
}

impl Phase {
    /// That of a substance above its melting point.
    pub(crate) fn molten(substance: &Substance) -> Self {
        if substance.is_gas { Self::Gas } else { Self::Liquid }
    }
}

/// The components that a new particle takes from its substance.
#[derive(Bundle, Clone, Copy)]
pub(crate) struct ParticleBundle(
    ParticleMass,
    ParticleVolume,
    ParticleTemperature,
    ParticleMelt,
    ParticlePressure,
    Phase,
);

impl ParticleBundle {
    pub fn new(substance: &ResolvedSubstance, temperature: Option<f32>, params: &SimParams) -> Self {
        let (volume, temperature) = (params.cell_volume(), temperature.unwrap_or(substance.temperature));
        let phase = if temperature < substance.melting_point { Phase::Solid } else { Phase::molten(substance) };
        let melt = f32::from(phase != Phase::Solid);
        Self(
            ParticleMass(substance.density_at(temperature, melt) * volume),
            ParticleVolume(volume),
            ParticleTemperature(temperature),
            ParticleMelt(melt),
            default(),
            phase,
        )
    }

    pub fn is_solid(&self) -> bool {
        self.5 == Phase::Solid
    }

    /// In K.
    pub fn temperature(&self) -> f32 {
        self.2.0
    }

    /// For a particle that has this share of a whole one's matter, and takes up all its room.
    pub fn thinned(mut self, share: f32) -> Self {
        self.0.0 *= share;
        self
    }

    /// For a particle that stands for this many.
    pub fn times(mut self, cells: f32) -> Self {
        (self.0.0, self.1.0) = (self.0.0 * cells, self.1.0 * cells);
        self
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<DefaultLayers>()
        .init_resource::<WakeRegions>()
        .init_resource::<HasUserForces>()
        .init_resource::<SteeredVelocities>()
        .init_resource::<ParticleRows>()
        .add_observer(gather_scatter::shift)
        .add_systems(
            SlushPrepare,
            (
                (steering::apply_steering, despawn_orphans, gather_scatter::hold_spacing, asleep::clear_wake_regions)
                    .chain()
                    .in_set(PrepareSystems::Cleanup),
                (complete_particles, sources::read_sources, gather_scatter::list_edits, gather_scatter::gather)
                    .chain()
                    .in_set(PrepareSystems::Gather),
            ),
        )
        .add_systems(SlushScatter, (steering::apply_steering, gather_scatter::scatter).chain())
        // Also in frames without a tick, so that a paused game shows no leftovers.
        .add_systems(PostUpdate, despawn_orphans);
}

fn despawn_orphans(
    mut commands: Commands,
    mut removed: RemovedComponents<MadeOf>,
    alive: Query<(), Allow<Disabled>>,
    particles: Query<(Entity, &Particle), Allow<Disabled>>,
) {
    let gone: EntityHashSet = removed.read().filter(|&body| !alive.contains(body)).collect();
    if !gone.is_empty() {
        for (entity, _) in particles.iter().filter(|(_, particle)| gone.contains(&particle.body)) {
            commands.entity(entity).try_despawn();
        }
    }
}

fn complete_particles(
    mut commands: Commands,
    bodies: Query<&ResolvedSubstance>,
    incomplete: Query<
        (Entity, &Particle, Option<&ParticleTemperature>),
        Or<(
            Without<ParticleMass>,
            Without<ParticleVolume>,
            Without<ParticleTemperature>,
            Without<ParticleMelt>,
            Without<ParticlePressure>,
            Without<Phase>,
        )>,
    >,
    domain: Res<DefaultDomain>,
) {
    let params = &domain.params;
    for (entity, particle, temperature) in &incomplete {
        if let Ok(matter) = bodies.get(particle.body) {
            commands.entity(entity).try_insert_if_new(ParticleBundle::new(
                matter,
                temperature.map(|kelvin| kelvin.0),
                params,
            ));
        }
    }
}
