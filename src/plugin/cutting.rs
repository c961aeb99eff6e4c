//! Blades, and the surfaces that they sweep in a tick. Each kind of body does its own cutting.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::colliders::shape_resolver::ShapeResolver;
use super::domain::DefaultDomain;
use super::particles::asleep::WakeRegions;
use super::schedule::origin::OriginShifted;
use super::schedule::problems::Problems;
use super::schedule::spawn_order::BySpawnIndex;
use super::schedule::{PrepareSystems, SlushPrepare};
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::geometry::blade_sweep::Sweep;
use crate::sim::domain::Domain;
use crate::sim::params::MAX_SPEED;

/// Keeps a blade off the round coordinates at which particles lie, in spacings.
const OFFSET: Vec3 = Vec3::new(0.0037, 0.0059, 0.0071);

/// Cuts solids, where its entity's [`Transform`] puts it. It has no thickness and pushes nothing.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[reflect(Component)]
#[require(Transform, SpawnIndex, LastEdge)]
#[non_exhaustive]
#[type_path = "bevy_slush::blade"]
pub struct Blade {
    /// How it cuts.
    pub shape: BladeShape,
    /// Simulated seconds until it starts to. It counts down.
    pub delay: f32,
    /// The share of their strength that it leaves solids along its way. At 0 it cuts. Above that it only scores a
    /// weak line, which a crack will follow.
    pub leaves: f32,
}

/// The two kinds of [`Blade`]. Lengths are in m, and the entity's scale does not apply.
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
#[type_path = "bevy_slush::blade"]
pub enum BladeShape {
    /// A wire of this length along x. It cuts whatever it moves through, or moves through it.
    Edge(f32),
    /// A disc of this radius across y. It cuts once, and then despawns its entity.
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
    /// A plane has been despawned by now.
    pub blade: Entity,
    /// The [`SolidPiece`](crate::SolidPiece), as it was before.
    pub piece: Entity,
    /// The middle of what was cut in this tick.
    pub point: Vec3,
}

/// Where a wire's ends were in the last tick.
#[derive(Component, Default, Clone, Serialize, Deserialize)]
#[component(clone_behavior = Ignore)]
pub(crate) struct LastEdge(Option<[Vec3; 2]>);

/// Those of this tick.
#[derive(Resource, Default, Deref)]
pub(crate) struct BladeSweeps(Vec<BladeSweep>);

pub(crate) fn plugin(app: &mut App) {
    let shift = |shifted: On<OriginShifted>, mut edges: Query<&mut LastEdge, Allow<Disabled>>| {
        edges.iter_mut().for_each(|mut last| last.0 = last.0.map(|ends| ends.map(|end| end + shifted.0)));
    };
    app.init_resource::<BladeSweeps>()
        .add_message::<PieceCut>()
        .add_observer(shift)
        .add_systems(SlushPrepare, sweep_blades.in_set(PrepareSystems::Blades));
}

fn sweep_blades(
    mut commands: Commands,
    mut order: BySpawnIndex<Blade>,
    mut blades: Query<(Entity, &SpawnIndex, &mut Blade, &mut LastEdge, Option<&ParticleLayers>)>,
    (mut strokes, mut wake_regions, mut problems): (ResMut<BladeSweeps>, ResMut<WakeRegions>, ResMut<Problems>),
    shapes: ShapeResolver,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, clock, .. } = &**domain;
    strokes.0.clear();
    let mut blades = blades.iter_many_mut(order.iter());
    while let Some((entity, &serial, mut blade, mut last, layers)) = blades.fetch_next() {
        let pose = match blade.check().and_then(|()| shapes.frame(entity)) {
            Ok((pose, _)) => pose,
            Err(cause) => {
                problems.error(entity, "blade", || format!("this blade is ignored: {cause}"));
                continue;
            }
        };
        problems.clear(entity, "blade");
        if blade.delay > 0.5 * clock.tick() {
            blade.delay = (blade.delay - clock.tick()).max(0.0);
            continue;
        }
        let centre = Vec3::from(pose.translation) + OFFSET * params.spacing;
        let (sweep, has_moved) = match blade.shape {
            BladeShape::Plane(radius) => {
                commands.entity(entity).try_despawn();
                (Sweep::Disc { centre, normal: pose.rotation * Vec3::Y, radius }, true)
            }
            BladeShape::Edge(length) => {
                let to = [-0.5, 0.5].map(|end| centre + pose.rotation * Vec3::X * (end * length));
                // A longer way is a jump.
                let longest = MAX_SPEED * clock.tick().max(0.02);
                let from = last.0.replace(to).filter(|from| from[0].midpoint(from[1]).distance(centre) < longest);
                (Sweep::Wire { from: from.unwrap_or(to), to }, from != Some(to))
            }
        };
        wake_regions.extend(has_moved.then(|| sweep.bounds().grown(2.0 * params.spacing)));
        let layers = layers.copied().unwrap_or(ParticleLayers::ALL);
        strokes.0.push(BladeSweep { blade: entity, serial, sweep, layers, leaves: blade.leaves });
    }
}

pub(crate) struct BladeSweep {
    pub blade: Entity,
    pub serial: SpawnIndex,
    pub sweep: Sweep,
    pub layers: ParticleLayers,
    /// As in [`Blade`](crate::Blade).
    pub leaves: f32,
}
