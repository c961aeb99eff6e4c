//! The components by which a game makes further domains, puts bodies in them, and says where they are seen from.

use bevy::prelude::*;

use crate::config::settings::SlushSettings;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::check_range;

/// A further simulation with a spacing and settings of its own, such as a mug of tea beside a pond.
///
/// A body or an emitter joins it by [`InDomain`]. Colliders, rigid bodies, fields, pins, sensors, drains and queries
/// serve every domain. Particles of different domains pass through each other.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     let fine = commands.spawn(SlushDomain::new(0.01)).id();
///     let tea = MadeOf(substances.add(Substance::water()));
///     commands.spawn((ParticleBody::new(Cylinder::new(0.04, 0.08)), tea, InDomain(fine)));
/// }
/// ```
#[doc(alias = "Solver")]
#[doc(alias = "ParticleSystem")]
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::domain"]
pub struct SlushDomain {
    /// Its settings. It also stops and slows with the [`SlushSettings`] resource, whose `threads`, `drop_late_ticks`
    /// and `sleep_under_own_forces` it uses in place of these.
    pub settings: SlushSettings,
    /// Whether it has the gravity of the [`SlushSettings`] resource, in place of that in its own settings.
    pub shares_gravity: bool,
    /// It starts to slow down when every [`DomainViewer`] is further than this from its matter, in m.
    pub slow_distance: f32,
    /// It stands still when every [`DomainViewer`] is further than this from its matter, in m.
    pub freeze_distance: f32,
}

impl SlushDomain {
    /// A domain with this spacing in m, the world's gravity, and otherwise the default settings.
    pub fn new(spacing: f32) -> Self {
        Self { shares_gravity: true, ..SlushSettings::default().with_spacing(spacing).into() }
    }

    /// Sets [`SlushSettings::background`].
    #[must_use]
    pub fn with_background(self, background: bool) -> Self {
        Self { settings: self.settings.with_background(background), ..self }
    }

    /// Sets [`SlushSettings::bare_particles`].
    #[must_use]
    pub fn with_bare_particles(self, bare_particles: bool) -> Self {
        Self { settings: self.settings.with_bare_particles(bare_particles), ..self }
    }

    /// Sets [`slow_distance`](Self::slow_distance) and [`freeze_distance`](Self::freeze_distance).
    #[must_use]
    pub fn with_distances(self, slow_distance: f32, freeze_distance: f32) -> Self {
        Self { slow_distance, freeze_distance, ..self }
    }

    /// Says what is wrong if a distance is out of range.
    pub(crate) fn check_distances(&self) -> Result<(), String> {
        check_range("slow_distance", self.slow_distance, 0.0..=f32::INFINITY, " m")?;
        check_range("freeze_distance", self.freeze_distance, 0.0..=f32::INFINITY, " m")?;
        match self.slow_distance.is_finite() && self.slow_distance > self.freeze_distance {
            true => Err(format!("slow_distance of {} m is beyond its freeze_distance", self.slow_distance)),
            false => Ok(()),
        }
    }
}

impl From<SlushSettings> for SlushDomain {
    /// A domain with just these settings, their gravity included.
    fn from(settings: SlushSettings) -> Self {
        Self { settings, shares_gravity: false, slow_distance: f32::INFINITY, freeze_distance: f32::INFINITY }
    }
}

/// Puts a body, an emitter or anything else that is [`MadeOf`](crate::MadeOf) a substance in the [`SlushDomain`] of an
/// entity. Without it, it is in the default domain, which the [`SlushSettings`] resource describes.
///
/// It cannot change while the body has particles. If the domain is despawned, they stay as they are, and are no
/// longer drawn or queried.
#[derive(Component, Reflect, Deref, Debug, Clone, Copy, PartialEq, Eq)]
#[reflect(Component)]
#[type_path = "bevy_slush::domain"]
pub struct InDomain(#[entities] pub Entity);

/// Marks a camera or a player, far from which a [`SlushDomain`] with distances slows down and stops. While there is
/// none, every domain runs at full speed.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands) {
///     commands.spawn(SlushDomain::new(0.15).with_distances(30.0, 50.0));
///     commands.spawn((DomainViewer::default(), Transform::from_xyz(0.0, 2.0, 10.0)));
/// }
/// ```
#[doc(alias = "LOD")]
#[derive(Component, Reflect, Debug, Clone, Copy, Default, PartialEq, Eq)]
#[reflect(Component, Default)]
#[require(Transform, SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::domain"]
pub struct DomainViewer {}
