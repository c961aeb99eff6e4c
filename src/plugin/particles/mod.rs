//! Particles as entities: their components, and the systems that keep the domain's `ParticleSet` in step with them.
//!
//! Between ticks the components are the truth. Bevy cannot keep its tables in spatial order, so the solvers work on
//! sorted arrays instead. `PrepareSystems::Gather` completes new particles and copies the edited ones into those
//! arrays, and `SlushScatter` writes positions, velocities and pressures back. `PrepareSystems::Cleanup` despawns the
//! particles whose body has been despawned.

pub(crate) mod asleep;
pub(crate) mod bare;
pub(crate) mod change_detection;
pub(crate) mod gather_scatter;
mod late_edits;
pub(crate) mod sources;
pub(crate) mod steering;

use bevy::ecs::entity::EntityHashSet;
use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use self::asleep::WakeRegions;
use self::bare::BareParticle;
use self::change_detection::ParticleRows;
use self::sources::DefaultLayers;
use self::steering::{HasUserForces, SteeredVelocities};
use super::schedule::{PrepareSystems, SlushPrepare, SlushScatter};
use super::substance::resolved::ResolvedSubstance;
use crate::config::substance::{MadeOf, Substance};
use crate::plugin::domain::{DomainApp, DomainRes, ThisDomain};
use crate::sim::domain::Domain;
use crate::sim::params::SimParams;

/// Marks an entity as a particle.
///
/// Bodies and emitters spawn these. To add one yourself, spawn it with a [`ParticlePosition`]; the
/// other components are filled in from the body's substance. Whatever you write to a particle's
/// components between ticks takes effect, and you can despawn it or add components of your own.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn add_drop(mut commands: Commands, tap: Single<Entity, With<ParticleEmitter>>) {
///     commands.spawn((Particle { body: *tap }, ParticlePosition(Vec3::new(0.0, 2.0, 0.0))));
/// }
/// ```
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq, Eq)]
#[reflect(Component)]
#[require(ParticlePosition, ParticleVelocity)]
#[type_path = "bevy_slush::particles"]
pub struct Particle {
    /// The entity that it came from, whose [`MadeOf`] gives its substance.
    ///
    /// Write another, and the particle takes that substance's density and colour. It keeps its temperature, unless the
    /// new substance would then be in a different phase from the one that it starts in.
    #[entities]
    pub body: Entity,
}

/// Defines a public component that wraps one quantity of a particle.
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
    /// A particle's position in the world, in m.
    ///
    /// ```
    /// # use bevy::prelude::*;
    /// # use bevy_slush::prelude::*;
    /// fn log_highest(positions: Query<&ParticlePosition>) {
    ///     let top = positions.iter().map(|position| position.y).fold(f32::MIN, f32::max);
    ///     info!("the highest particle is at {top} m");
    /// }
    /// ```
    ParticlePosition(Vec3)
    /// A particle's velocity, in m/s.
    ///
    /// ```
    /// # use bevy::prelude::*;
    /// # use bevy_slush::prelude::*;
    /// fn toss_everything(mut velocities: Query<&mut ParticleVelocity>) {
    ///     for mut velocity in &mut velocities {
    ///         velocity.y += 2.0;
    ///     }
    /// }
    /// ```
    ParticleVelocity(Vec3)
    /// A particle's mass, in kg.
    ///
    /// ```
    /// # use bevy::prelude::*;
    /// # use bevy_slush::prelude::*;
    /// fn weigh(masses: Query<&ParticleMass>) {
    ///     info!("{} kg in all", masses.iter().map(|mass| mass.0).sum::<f32>());
    /// }
    /// ```
    ParticleMass(f32)
    /// A particle's volume at rest, in m³: from 0.75 to 1.5 times the spacing cubed, but more in a [coarse
    /// inside](crate::ParticleBody::is_coarse_inside) or [deep liquid](crate::SlushSettings::multiresolution).
    ///
    /// ```
    /// # use bevy::prelude::*;
    /// # use bevy_slush::prelude::*;
    /// fn measure(volumes: Query<&ParticleVolume>) {
    ///     info!("{} litres in all", 1000.0 * volumes.iter().map(|volume| volume.0).sum::<f32>());
    /// }
    /// ```
    ParticleVolume(f32)
    /// A particle's temperature, in K.
    ///
    /// ```
    /// # use bevy::prelude::*;
    /// # use bevy_slush::prelude::*;
    /// fn chill(mut temperatures: Query<&mut ParticleTemperature>) {
    ///     for mut temperature in &mut temperatures {
    ///         temperature.0 = temperature.0.min(263.15);
    ///     }
    /// }
    /// ```
    ParticleTemperature(f32)
    /// How much of its latent heat a particle holds, from 0 to 1. It melts at 1 and freezes at 0.
    ///
    /// ```
    /// # use bevy::prelude::*;
    /// # use bevy_slush::prelude::*;
    /// fn count_slush(melts: Query<&ParticleMelt>) {
    ///     let count = melts.iter().filter(|melt| melt.0 > 0.0 && melt.0 < 1.0).count();
    ///     info!("{count} particles are melting or freezing");
    /// }
    /// ```
    #[require(HeatRemainder)]
    ParticleMelt(f32)
    /// The pressure at a particle in the last tick, in Pa. The next tick starts from it as a guess.
    ///
    /// ```
    /// # use bevy::prelude::*;
    /// # use bevy_slush::prelude::*;
    /// fn log_peak_pressure(pressures: Query<&ParticlePressure>) {
    ///     info!("{} Pa at most", pressures.iter().map(|pressure| pressure.0).fold(0.0, f32::max));
    /// }
    /// ```
    ParticlePressure(f32)
}

/// The colour of a particle whose substance has some [`mixing`](crate::Substance::mixing). Put it on any other
/// particle to dye it.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn dye_left_half(mut commands: Commands, particles: Query<(Entity, &ParticlePosition)>) {
///     for (particle, position) in &particles {
///         if position.x < 0.0 {
///             commands.entity(particle).insert(ParticleColor(LinearRgba::RED));
///         }
///     }
/// }
/// ```
#[derive(Component, Reflect, Serialize, Deserialize, Deref, DerefMut, Debug, Clone, Copy, Default, PartialEq)]
#[reflect(Component)]
#[type_path = "bevy_slush::particles"]
pub struct ParticleColor(pub LinearRgba);

/// The least and the greatest rest volume of an ordinary particle, in spacings cubed.
pub(super) const REST_VOLUME_RANGE: (f32, f32) = (0.75, 1.5);

/// The part of a particle's specific enthalpy that is too small to change its `f32` temperature, in J/kg. At a
/// `heat_scale` of 1, all the heat of one tick is that small.
#[derive(Component, Default, Clone)]
pub(crate) struct HeatRemainder(pub f32);

/// When a particle of an emitter with a lifetime is despawned.
#[derive(Component, Clone, Copy)]
pub(crate) struct Expiry {
    /// The time on its domain's clock, in s.
    pub time: f64,
    /// The time before that over which it is drawn ever smaller, in s.
    pub fade_time: f32,
}

/// Marks a particle deep in a liquid that stands for eight ordinary ones, under `SlushSettings::multiresolution`.
#[derive(Component, Clone, Copy)]
pub(crate) struct MergedFluid;

impl MergedFluid {
    /// The number of ordinary particles that one merged particle stands for.
    pub const CELLS: f32 = 8.0;

    /// The offsets from a merged particle's centre to the eight particles that it stands for, in spacings.
    pub fn offsets() -> impl Iterator<Item = Vec3> {
        (0..8).map(|corner| UVec3::new(corner & 1, corner >> 1 & 1, corner >> 2).as_vec3() - 0.5)
    }
}

/// Marks a particle deep in a solid that stands for a cube of ordinary ones.
#[derive(Component, Clone, Copy)]
pub(crate) struct CoarseSolid {
    /// The cube's edge, in spacings.
    pub size: u8,
    /// The cube's orientation in the world when its body was filled.
    pub rotation: Quat,
    /// The number of particles that its body was filled with.
    pub body_particle_count: usize,
    /// The temperature at which its body was filled, in K.
    pub temperature: f32,
}

impl CoarseSolid {
    /// The number of ordinary particles that it stands for.
    pub fn cells(&self) -> f32 {
        f32::from(self.size).powi(3)
    }

    /// The offsets from its centre to the particles that it stands for, in spacings, with the cube oriented as it was
    /// filled.
    pub fn offsets(self) -> impl Iterator<Item = Vec3> {
        let size = u32::from(self.size);
        let cells =
            (0..size.pow(3)).map(move |index| UVec3::new(index % size, index / size % size, index / (size * size)));
        cells.map(move |cell| self.rotation * (cell.as_vec3() - (size - 1) as f32 / 2.0))
    }
}

/// A particle's state of matter. Heat changes it. If a game changes it, the particle gains or loses the heat to match.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn count_frozen(phases: Query<&Phase>) {
///     info!("{} particles are solid", phases.iter().filter(|phase| **phase == Phase::Solid).count());
/// }
/// ```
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
    /// The phase of a substance above its melting point.
    pub(crate) fn molten(substance: &Substance) -> Self {
        if substance.is_gas { Self::Gas } else { Self::Liquid }
    }
}

/// The components that a new particle takes from its substance.
#[derive(Bundle, Clone, Copy)]
pub(crate) struct ParticleBundle {
    pub mass: ParticleMass,
    pub volume: ParticleVolume,
    pub temperature: ParticleTemperature,
    pub melt: ParticleMelt,
    pub pressure: ParticlePressure,
    pub phase: Phase,
}

impl ParticleBundle {
    /// Makes the components of an ordinary particle. `temperature`, in K, overrides the substance's, and decides the
    /// phase.
    pub fn new(substance: &ResolvedSubstance, temperature: Option<f32>, params: &SimParams) -> Self {
        let (volume, temperature) = (params.particle_volume(), temperature.unwrap_or(substance.temperature));
        let phase = if temperature < substance.melting_point { Phase::Solid } else { Phase::molten(substance) };
        let melt = f32::from(phase != Phase::Solid);
        Self {
            mass: ParticleMass(substance.density_at(temperature, melt) * volume),
            volume: ParticleVolume(volume),
            temperature: ParticleTemperature(temperature),
            melt: ParticleMelt(melt),
            pressure: default(),
            phase,
        }
    }

    pub fn is_solid(&self) -> bool {
        self.phase == Phase::Solid
    }

    /// The particle's temperature, in K.
    pub fn temperature(&self) -> f32 {
        self.temperature.0
    }

    /// Scales the mass but not the volume, for a particle that is only partly filled with matter, such as a shell's
    /// node.
    pub fn with_mass_fraction(mut self, fraction: f32) -> Self {
        self.mass.0 *= fraction;
        self
    }

    /// Scales the mass and the volume, for a particle that stands for this many ordinary ones.
    pub fn scaled(mut self, cells: f32) -> Self {
        (self.mass.0, self.volume.0) = (self.mass.0 * cells, self.volume.0 * cells);
        self
    }
}

/// The systems of `SlushScatter` that write the particles' motion.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ScatterMotion;

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<DefaultLayers>()
        .init_per_domain::<WakeRegions>()
        .init_resource::<HasUserForces>()
        .init_resource::<bare::IsInspected>()
        .init_per_domain::<bare::BareRule>()
        .init_resource::<asleep::SharedWakeRegions>()
        .init_per_domain::<late_edits::LateEdits>()
        .init_resource::<SteeredVelocities>()
        .init_per_domain::<ParticleRows>()
        .add_observer(gather_scatter::shift_origin)
        .add_systems(
            SlushPrepare,
            (steering::apply_steering, despawn_orphans, asleep::clear_shared_wake_regions)
                .chain()
                .in_set(PrepareSystems::Cleanup)
                .before(gather_scatter::reject_spacing_change),
        )
        .add_domain_systems(SlushPrepare, || {
            let cleanup = (gather_scatter::reject_spacing_change, asleep::clear_wake_regions);
            let record = late_edits::record_start_states.run_if(late_edits::is_background);
            let gather =
                (complete_particles, sources::read_sources, gather_scatter::list_edits, gather_scatter::gather, record);
            (
                cleanup.chain().in_set(PrepareSystems::Cleanup),
                asleep::add_shared_wake_regions.in_set(PrepareSystems::ShareInput),
                gather.chain().in_set(PrepareSystems::Gather),
            )
        })
        .add_domain_systems(SlushScatter, || {
            let (collect, reapply) = (late_edits::collect.run_if(late_edits::is_background), late_edits::reapply);
            (steering::apply_steering, collect, gather_scatter::scatter, reapply).chain().in_set(ScatterMotion)
        })
        // This also runs in frames without a tick, so that a paused game does not show a despawned body's particles.
        .add_systems(PostUpdate, despawn_orphans);
}

/// The body of a particle that may be bare.
pub(crate) fn body_of((particle, bare): (Option<&Particle>, Option<&BareParticle>)) -> Entity {
    particle.map(|it| it.body).or(bare.map(|it| it.body)).unwrap_or(Entity::PLACEHOLDER)
}

/// Despawns the particles of each body or emitter that has been despawned.
pub(crate) fn despawn_orphans(
    mut commands: Commands,
    mut removed: RemovedComponents<MadeOf>,
    alive: Query<(), Allow<Disabled>>,
    particles: Query<(Entity, AnyOf<(&Particle, &BareParticle)>), Allow<Disabled>>,
) {
    let despawned_bodies: EntityHashSet = removed.read().filter(|&body| !alive.contains(body)).collect();
    if !despawned_bodies.is_empty() {
        for (entity, _) in particles.iter().filter(|&(_, particle)| despawned_bodies.contains(&body_of(particle))) {
            commands.entity(entity).try_despawn();
        }
    }
}

/// Gives the particles that a game has spawned the components that they lack, from their body's substance.
fn complete_particles(
    mut commands: Commands,
    bodies: Query<&ResolvedSubstance>,
    incomplete: Query<
        (Entity, &Particle, Option<&ParticleTemperature>),
        (
            Or<(
                Without<ParticleMass>,
                Without<ParticleVolume>,
                Without<ParticleTemperature>,
                Without<ParticleMelt>,
                Without<ParticlePressure>,
                Without<Phase>,
            )>,
            ThisDomain,
        ),
    >,
    domain: DomainRes<Domain>,
) {
    let params = &domain.params;
    for (entity, particle, temperature) in &incomplete {
        if let Ok(substance) = bodies.get(particle.body) {
            commands.entity(entity).try_insert_if_new(ParticleBundle::new(
                substance,
                temperature.map(|kelvin| kelvin.0),
                params,
            ));
        }
    }
}
