//! Keeps each body's own copy of its substance, so that a bad edit or a lost asset harms nothing.

use bevy::asset::{AssetLoadError, AssetLoadFailedEvent, LoadState};
use bevy::prelude::*;

use crate::config::substance::{MadeOf, Substance};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::{PrepareSystems, SlushPrepare};

/// The last good values of an entity's [`MadeOf`].
#[derive(Component, Deref)]
pub(crate) struct ResolvedSubstance {
    #[deref]
    substance: Substance,
    /// By what factor the density changed in this tick.
    pub density_change: f32,
    /// What was added to its linear colour in this tick.
    pub color_change: Vec3,
}

impl From<Substance> for ResolvedSubstance {
    fn from(substance: Substance) -> Self {
        Self { substance, density_change: 1.0, color_change: Vec3::ZERO }
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.init_asset::<Substance>()
        .add_systems(SlushPrepare, read_substances.in_set(PrepareSystems::Substances))
        .add_systems(First, report_broken_edits);
}

fn read_substances(
    mut commands: Commands,
    mut bodies: Query<(Entity, &MadeOf, Option<&mut ResolvedSubstance>)>,
    mut problems: ResMut<Problems>,
    substances: Res<Assets<Substance>>,
    server: Res<AssetServer>,
) {
    for (entity, MadeOf(handle), mut matter) in &mut bodies {
        if let Some(matter) = &mut matter {
            let matter = matter.bypass_change_detection();
            (matter.density_change, matter.color_change) = (1.0, Vec3::ZERO);
        }
        let Some(substance) = substances.get(handle) else {
            if matter.is_none()
                && let Err(cause) = check_loading(&server, handle)
            {
                problems.error(entity, "substance", || format!("its substance {cause}"));
            }
            continue;
        };
        if matter.as_ref().is_none_or(|matter| matter.substance != *substance)
            && let Err(cause) = substance.check()
        {
            problems.error(entity, "substance", || format!("its substance's {cause}"));
            continue;
        }
        problems.clear(entity, "substance");
        match matter {
            Some(matter) if matter.substance == *substance => {}
            Some(mut matter) => {
                let color_change = (substance.color.to_linear() - matter.color.to_linear()).to_vec3();
                *matter = ResolvedSubstance {
                    substance: substance.clone(),
                    density_change: substance.density / matter.density,
                    color_change,
                };
            }
            None => _ = commands.entity(entity).try_insert(ResolvedSubstance::from(substance.clone())),
        }
    }
}

/// When a file fails to load again, its asset keeps the last good values.
fn report_broken_edits(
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

/// For an asset that is missing: says why, unless it is still on its way.
pub(crate) fn check_loading<A: Asset>(server: &AssetServer, handle: &Handle<A>) -> Result<(), String> {
    match server.load_state(handle) {
        LoadState::Loading => Ok(()),
        LoadState::Failed(error) => Err(format!("could not be loaded: {error}")),
        LoadState::NotLoaded | LoadState::Loaded => Err("is not among the loaded assets".into()),
    }
}
