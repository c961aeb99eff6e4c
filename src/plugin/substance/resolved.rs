//! Keeps each body's own copy of its substance, so that an invalid edit or a lost asset does not affect the simulation.
//!
//! It runs in `PrepareSystems::Substances`. It reads `MadeOf` and the `Substance` assets, and writes
//! `ResolvedSubstance`, which is what the other systems read. An asset's values are checked whenever they differ from
//! the copy, and invalid ones are reported and not copied.

use bevy::asset::{AssetLoadError, AssetLoadFailedEvent, LoadState};
use bevy::prelude::*;

use crate::config::substance::{MadeOf, Substance};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::{PrepareSystems, SlushPrepare};

/// The last valid values of the substance that an entity's [`MadeOf`] refers to. It is marked as changed only when
/// those values change.
#[derive(Component, Deref)]
pub(crate) struct ResolvedSubstance {
    #[deref]
    substance: Substance,
    /// The factor by which the density changed in this tick. The gather scales the particles' masses by it.
    pub density_ratio: f32,
    /// What was added to the colour in this tick, in linear RGB.
    pub color_change: Vec3,
}

impl From<Substance> for ResolvedSubstance {
    fn from(substance: Substance) -> Self {
        Self { substance, density_ratio: 1.0, color_change: Vec3::ZERO }
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.init_asset::<Substance>()
        .add_systems(SlushPrepare, read_substances.in_set(PrepareSystems::Substances))
        .add_systems(First, report_failed_reloads);
}

/// Copies each new or edited substance to the entities that are made of it, and reports any that is invalid or missing.
fn read_substances(
    mut commands: Commands,
    mut bodies: Query<(Entity, &MadeOf, Option<&mut ResolvedSubstance>)>,
    mut problems: ResMut<Problems>,
    substances: Res<Assets<Substance>>,
    server: Res<AssetServer>,
) {
    for (entity, MadeOf(handle), mut resolved) in &mut bodies {
        if let Some(resolved) = &mut resolved {
            let resolved = resolved.bypass_change_detection();
            (resolved.density_ratio, resolved.color_change) = (1.0, Vec3::ZERO);
        }
        let Some(substance) = substances.get(handle) else {
            if resolved.is_none()
                && let Err(cause) = check_loading(&server, handle)
            {
                problems.error(entity, "substance", || format!("its substance {cause}"));
            }
            continue;
        };
        if resolved.as_ref().is_none_or(|resolved| resolved.substance != *substance)
            && let Err(cause) = substance.check()
        {
            problems.error(entity, "substance", || format!("its substance's {cause}"));
            continue;
        }
        problems.clear(entity, "substance");
        match resolved {
            Some(resolved) if resolved.substance == *substance => {}
            Some(mut resolved) => {
                let color_change = (substance.color.to_linear() - resolved.color.to_linear()).to_vec3();
                *resolved = ResolvedSubstance {
                    substance: substance.clone(),
                    density_ratio: substance.density / resolved.density,
                    color_change,
                };
            }
            None => _ = commands.entity(entity).try_insert(ResolvedSubstance::from(substance.clone())),
        }
    }
}

/// Reports substance files that fail to reload. Their assets keep the last valid values.
fn report_failed_reloads(
    mut failures: MessageReader<AssetLoadFailedEvent<Substance>>,
    mut problems: ResMut<Problems>,
    substances: Res<Assets<Substance>>,
) {
    for failure in failures.read().filter(|failure| substances.contains(failure.id)) {
        let cause = match &failure.error {
            AssetLoadError::AssetLoaderError(error) => error.error().to_string(),
            other => other.to_string(),
        };
        problems.clear(None, "reload");
        problems.error(None, "reload", || {
            format!("{}; the substance keeps its last good values", cause.lines().next().unwrap_or_default())
        });
    }
}

/// Explains why an asset that is missing from its `Assets` is not there. Returns `Ok` if it is still loading.
pub(crate) fn check_loading<A: Asset>(server: &AssetServer, handle: &Handle<A>) -> Result<(), String> {
    match server.load_state(handle) {
        LoadState::Loading => Ok(()),
        LoadState::Failed(error) => Err(format!("could not be loaded: {error}")),
        LoadState::NotLoaded | LoadState::Loaded => Err("is not among the loaded assets".into()),
    }
}
