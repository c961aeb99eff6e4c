//! Blades, and the surfaces that they sweep in a tick.
//!
//! In `PrepareSystems::Blades`, each `Blade` and its transform become a disc, or the surface between a wire's last
//! position and its current one. These go into `BladeSweeps`, and each that has moved adds a wake region. Particle
//! solids and soft bodies each do their own cutting with that list.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::colliders::shape_resolver::ShapeResolver;
use super::particles::asleep::WakeRegions;
use super::schedule::origin::OriginShifted;
use super::schedule::problems::Problems;
use super::schedule::spawn_order::BySpawnIndex;
use super::schedule::{PrepareSystems, SlushPrepare};
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::geometry::blade_sweep::Sweep;
use crate::plugin::domain::{DomainApp, DomainRes, DomainResMut};
use crate::sim::domain::Domain;
use crate::sim::params::MAX_SPEED;

/// The offset that is added to a blade's position, in spacings. It keeps the blade off the round coordinates at which
/// particles lie.
const BLADE_OFFSET: Vec3 = Vec3::new(0.0037, 0.0059, 0.0071);

/// Cuts solids, where its entity's [`Transform`] puts it. It has no thickness and pushes nothing.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands) {
///     // A cheese wire that comes down at 0.5 m/s.
///     let motion = SteadyMotion::new(Vec3::NEG_Y * 0.5, Vec3::ZERO);
///     commands.spawn((Blade::edge(0.8), Transform::from_xyz(0.0, 1.0, 0.0), motion));
///     // One level cut, after two seconds.
///     commands.spawn((Blade::plane(0.5).with_delay(2.0), Transform::from_xyz(0.0, 0.2, 0.0)));
/// }
/// ```
#[doc(alias = "Knife")]
#[doc(alias = "Slice")]
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component)]
#[require(Transform, SpawnIndex, LastEdge)]
#[non_exhaustive]
#[type_path = "bevy_slush::blade"]
pub struct Blade {
    /// How it cuts.
    pub shape: BladeShape,
    /// Simulated seconds until it starts to cut. It counts down.
    pub delay: f32,
    /// The fraction of their strength that solids keep where it passes. At 0 it cuts. Above that it only scores a weak
    /// line, which a crack will follow.
    #[doc(alias = "residual_strength")]
    pub leaves: f32,
}

/// The two kinds of [`Blade`]. Lengths are in m, and the entity's scale does not apply.
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
#[type_path = "bevy_slush::blade"]
pub enum BladeShape {
    /// A wire of this length along x. It cuts whatever it moves through, or moves through it.
    Edge(f32),
    /// A disc of this radius, perpendicular to y. It cuts once, and then despawns its entity.
    Plane(f32),
}

impl Blade {
    /// A [`BladeShape::Edge`].
    pub fn edge(length: f32) -> Self {
        Self { shape: BladeShape::Edge(length), delay: 0.0, leaves: 0.0 }
    }

    /// A [`BladeShape::Plane`].
    pub fn plane(radius: f32) -> Self {
        Self { shape: BladeShape::Plane(radius), delay: 0.0, leaves: 0.0 }
    }

    /// Sets [`delay`](Self::delay).
    #[must_use]
    pub fn with_delay(self, seconds: f32) -> Self {
        Self { delay: seconds, ..self }
    }

    /// Sets [`leaves`](Self::leaves).
    #[must_use]
    pub fn scoring(self, leaves: f32) -> Self {
        Self { leaves, ..self }
    }

    /// Returns a message about the first value that is out of range, if there is one.
    pub(crate) fn check(&self) -> Result<(), String> {
        let (BladeShape::Edge(size) | BladeShape::Plane(size)) = self.shape;
        check_range("shape", size, 1e-6..=1e4, " m")?;
        check_range("delay", self.delay, 0.0..=f32::INFINITY, " s")?;
        check_range("leaves", self.leaves, 0.0..=1.0, "")
    }
}

/// Sent in each tick in which a [`Blade`] cuts into a solid. [`PieceSplit`](crate::PieceSplit) tells what comes off.
#[derive(Message, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct PieceCut {
    /// The blade's entity. That of a [`BladeShape::Plane`] has been despawned by now.
    pub blade: Entity,
    /// The [`SolidPiece`](crate::SolidPiece), as it was before the cut.
    pub piece: Entity,
    /// The middle of what was cut in this tick.
    pub point: Vec3,
}

/// The world positions of a wire's two ends in the last tick, in m. There are none before its first sweep.
#[derive(Component, Default, Clone)]
#[component(clone_behavior = Ignore)]
pub(crate) struct LastEdge(pub Option<[Vec3; 2]>);

/// What the blades sweep in this tick, in the order in which they were spawned.
#[derive(Resource, Default, Deref)]
pub(crate) struct BladeSweeps(Vec<BladeSweep>);

/// Adds the resources and messages, which other modules and games use even if these systems are left out.
pub(crate) fn init(app: &mut App) {
    app.init_resource::<BladeSweeps>().add_message::<PieceCut>();
}

pub(crate) fn plugin(app: &mut App) {
    let shift = |shifted: On<OriginShifted>, mut edges: Query<&mut LastEdge, Allow<Disabled>>| {
        edges.iter_mut().for_each(|mut last| last.0 = last.0.map(|ends| ends.map(|end| end + shifted.0)));
    };
    app.add_observer(shift)
        .add_systems(SlushPrepare, sweep_blades.in_set(PrepareSystems::Blades).before(add_wake_regions))
        .add_domain_systems(SlushPrepare, || add_wake_regions.in_set(PrepareSystems::Blades));
}

/// Wakes the particles near the blades that have moved.
fn add_wake_regions(mut wake_regions: DomainResMut<WakeRegions>, sweeps: Res<BladeSweeps>, domain: DomainRes<Domain>) {
    let moved = sweeps.iter().filter(|blade| blade.has_moved);
    wake_regions.extend(moved.map(|blade| blade.sweep.bounds().grown(2.0 * domain.params.spacing)));
}

/// Counts down each blade's delay, and lists what the active blades sweep.
fn sweep_blades(
    mut commands: Commands,
    mut order: BySpawnIndex<Blade>,
    mut blades: Query<(Entity, &SpawnIndex, &mut Blade, &mut LastEdge, Option<&ParticleLayers>)>,
    (mut sweeps, mut problems): (ResMut<BladeSweeps>, ResMut<Problems>),
    shapes: ShapeResolver,
    domain: DomainRes<Domain>,
) {
    let Domain { params, clock, .. } = &*domain;
    sweeps.0.clear();
    let mut blades = blades.iter_many_mut(order.iter());
    while let Some((entity, &spawn_index, mut blade, mut last_edge, layers)) = blades.fetch_next() {
        let pose = match blade.check().and_then(|()| shapes.pose_and_stretch(entity)) {
            Ok((pose, _)) => pose,
            Err(cause) => {
                problems.error(entity, "blade", || format!("this blade is ignored: {cause}"));
                continue;
            }
        };
        problems.clear(entity, "blade");
        if blade.delay > 0.5 * clock.tick_secs() {
            blade.delay = (blade.delay - clock.tick_secs()).max(0.0);
            continue;
        }
        let center = Vec3::from(pose.translation) + BLADE_OFFSET * params.spacing;
        let (sweep, has_moved) = match blade.shape {
            BladeShape::Plane(radius) => {
                commands.entity(entity).try_despawn();
                (Sweep::Disc { center, normal: pose.rotation * Vec3::Y, radius }, true)
            }
            BladeShape::Edge(length) => {
                let to = [-0.5, 0.5].map(|end| center + pose.rotation * Vec3::X * (end * length));
                // A longer move is a teleport, and sweeps nothing on the way.
                let max_distance = MAX_SPEED * clock.tick_secs().max(0.02);
                let from =
                    last_edge.0.replace(to).filter(|from| from[0].midpoint(from[1]).distance(center) < max_distance);
                (Sweep::Edge { from: from.unwrap_or(to), to }, from != Some(to))
            }
        };

        let layers = layers.copied().unwrap_or(ParticleLayers::ALL);
        sweeps.0.push(BladeSweep {
            blade: entity,
            spawn_index,
            sweep,
            layers,
            residual_strength: blade.leaves,
            has_moved,
        });
    }
}

/// What one blade sweeps in one tick.
pub(crate) struct BladeSweep {
    pub blade: Entity,
    /// The blade's spawn index, which identifies it from tick to tick and in snapshots.
    pub spawn_index: SpawnIndex,
    /// The swept surface, in world space.
    pub sweep: Sweep,
    /// The blade's collision layers.
    pub layers: ParticleLayers,
    /// The fraction of their strength that solids keep where the blade passes. It is zero for a full cut.
    pub residual_strength: f32,
    /// Whether it is new, or lies elsewhere than in the last tick.
    has_moved: bool,
}
