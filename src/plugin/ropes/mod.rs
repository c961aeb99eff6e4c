//! The [`Rope`] component, which lays a line of particles along a path, and the reel at that line's start.
//!
//! A rope's rest shape is straight, whatever its path: a particle's rest position is its distance along the rope, on
//! the x axis. Ropes are laid and reeled in `PrepareSystems::Ropes`, and solved in `sim::solid::fibers`.

mod laying;
mod reel;

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::domain::DomainApp;
use super::schedule::{PrepareSystems, SlushPrepare};
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;
use crate::plugin::domain::DomainRes;
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::sim::domain::Domain;

/// The number of straight parts in which a sagging span is laid.
const SAG_SEGMENTS: u32 = 32;
/// The stretch of a rope from which it is reported.
const MAX_STRETCH: f32 = 1.3;

/// Lays a rope of the entity's [`MadeOf`](crate::MadeOf), one particle thick, along a path in the entity's frame.
///
/// It is laid once. Its ends are free until a [`ParticlePin`](crate::ParticlePin) holds them. The substance should be
/// [`rope`](crate::Substance::rope), or another of [`Fibers`](crate::ElasticModel::Fibers).
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     let ends = [Vec3::new(-2.0, 3.0, 0.0), Vec3::new(2.0, 3.0, 0.0)];
///     commands.spawn((Rope::between(ends[0], ends[1]).with_sag(0.4), MadeOf(substances.add(Substance::rope()))));
///     for end in ends {
///         commands.spawn((ParticlePin::new(Sphere::new(0.02)), Transform::from_translation(end)));
///     }
/// }
/// ```
#[doc(alias = "cable", alias = "chain", alias = "winch")]
#[derive(Component, Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, RopeLength, reel::ReelStep, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::rope"]
pub struct Rope {
    /// The corners of the path, in m. A particle lies right on the first and on the last.
    pub points: Vec<Vec3>,
    /// How far the middle of each straight part of the path is lowered, in m.
    pub sag: f32,
    /// The length to which it is reeled in or paid out at its first point, in m.
    pub reel_to: Option<f32>,
    /// How fast it is reeled, in m/s. It is paid out by at most one spacing a tick.
    pub reel_speed: f32,
    /// The radius with which it is drawn, in m. It always collides as if that were half a spacing.
    pub radius: Option<f32>,
}

/// The length of a [`Rope`] at rest in m, with what has been cut off. The plugin writes it. It is zero until the rope
/// is laid.
#[derive(Component, Reflect, Deref, Debug, Clone, Copy, Default, PartialEq)]
#[reflect(Component)]
#[component(clone_behavior = Ignore)]
#[type_path = "bevy_slush::rope"]
pub struct RopeLength(pub(crate) f32);

impl Rope {
    /// A straight rope between two points.
    pub fn between(start: Vec3, end: Vec3) -> Self {
        Self::along([start, end])
    }

    /// A rope through these points, such as the samples of a curve.
    pub fn along(points: impl IntoIterator<Item = Vec3>) -> Self {
        Self { points: points.into_iter().collect(), sag: 0.0, reel_to: None, reel_speed: 1.0, radius: None }
    }

    /// Sets [`sag`](Self::sag).
    #[must_use]
    pub fn with_sag(self, sag: f32) -> Self {
        Self { sag, ..self }
    }

    /// Sets [`radius`](Self::radius).
    #[must_use]
    pub fn with_radius(self, radius: f32) -> Self {
        Self { radius: Some(radius), ..self }
    }

    /// Says which field is out of range, if any is.
    pub(crate) fn check(&self) -> Result<(), String> {
        self.points
            .iter()
            .try_for_each(|point| check_range("points", point.length(), 0.0..=1e7, " m from the origin"))?;
        if self.points.iter().all(|&point| point == self.points[0]) {
            return Err("it has no length; its `points` must include two that differ".into());
        }
        check_range("sag", self.sag, 0.0..=1e4, " m")?;
        self.reel_to.map_or(Ok(()), |length| check_range("reel_to", length, 0.0..=1e4, " m"))?;
        check_range("reel_speed", self.reel_speed, 0.0..=50.0, " m/s")?;
        self.radius.map_or(Ok(()), |radius| check_range("radius", radius, 1e-5..=1e3, " m"))
    }

    /// The path in the world, with each straight part lowered along `down` into a parabola.
    fn path(&self, to_world: impl Fn(Vec3) -> Vec3, down: Vec3) -> Vec<Vec3> {
        let segments = if self.sag > 0.0 { SAG_SEGMENTS } else { 1 };
        let mut path = Vec::from_iter(self.points.first().map(|&first| to_world(first)));
        for pair in self.points.windows(2) {
            let point_at =
                |t: f32| to_world(pair[0]).lerp(to_world(pair[1]), t) + down * (4.0 * self.sag * t * (1.0 - t));
            path.extend((1..=segments).map(|step| point_at(step as f32 / segments as f32)));
        }
        path
    }
}

/// Warns of each rope that has been stretched far beyond its length.
fn warn_of_overstretch(mut problems: ResMut<Problems>, domain: DomainRes<Domain>) {
    for (solid, rope) in domain.solids.bodies.iter().filter_map(|solid| Some((solid, solid.model.rope()?))) {
        let position = |index: u32| domain.particles.positions[solid.slots[index as usize] as usize].truncate();
        let excess = rope
            .links
            .iter()
            .map(|link| position(link.ends[0]).distance(position(link.ends[1])) - MAX_STRETCH * link.rest);
        if excess.sum::<f32>() > domain.params.spacing {
            problems.warning(solid.body, "stretch", ProblemKind::Limit, || {
                "it is stretched far beyond its length, by a load that is too heavy or by a pin on something that it cannot \
                 move; keep a kinematic character within its `RopeLength`, or give the pin a `break_force`".into()
            });
        }
    }
}

/// Adds the systems that lay and reel ropes.
pub(crate) fn plugin(app: &mut App) {
    app.add_domain_systems(SlushPrepare, || {
        let lay = (reel::reel, laying::lay_ropes).chain().in_set(PrepareSystems::Ropes);
        (lay, (reel::tell_solvers, warn_of_overstretch).chain().in_set(PrepareSystems::Reels))
            .run_if(any_with_component::<Rope>)
    });
}
