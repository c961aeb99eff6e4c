//! Converts a scene file's `domains` and `viewers`, and finds the domain that an entry names.

use bevy::prelude::*;

use super::entries::steady_motion;
use super::resolve::Resolver;
use super::{Item, ItemKind};
use crate::config::settings::SlushSettings;
use crate::io::scene_file::format::{Domain, Viewer};
use crate::io::scene_file::parse::unknown_name;
use crate::plugin::domain::components::SlushDomain;

impl Resolver<'_, '_> {
    /// Converts a domain, which takes the settings that it leaves out from the scene.
    pub fn domain(&mut self, domain: &Domain) -> Result<Item, String> {
        let name = domain.name.as_ref().ok_or("it needs a `name`, by which bodies join it")?;
        self.register_name("domain", &Some(name.to_lowercase()))?;
        let scene = &self.settings;
        let settings = SlushSettings {
            spacing: domain.spacing,
            gravity: domain.gravity.map_or(SlushSettings::default().gravity, Vec3::from),
            time_scale: domain.time_scale.unwrap_or(1.0),
            heat_scale: domain.heat_scale.unwrap_or(scene.heat_scale),
            ambient_temperature: domain.ambient_temperature.or(scene.ambient_temperature),
            swirl: domain.swirl.unwrap_or(scene.swirl),
            multiresolution: domain.multiresolution.unwrap_or(scene.multiresolution),
            pressure_solver: domain.pressure_solver.unwrap_or(scene.pressure_solver),
            compression: domain.compression.unwrap_or(scene.compression),
            sleep: domain.sleep.unwrap_or(scene.sleep),
            budget_ms: domain.budget_ms,
            world_radius: domain.world_radius.unwrap_or(scene.world_radius),
            max_substeps: domain.max_substeps.unwrap_or(scene.max_substeps),
            max_iterations: domain.max_iterations.unwrap_or(scene.max_iterations),
            background: domain.background,
            bare_particles: domain.bare_particles.or(self.file.bare_particles).unwrap_or_default(),
            ..default()
        };
        settings.check()?;
        if domain.slow_distance.is_some() && domain.freeze_distance.is_none() {
            return Err("its `slow_distance` needs a freeze_distance, at which it has slowed to a stop".into());
        }
        let [slow_distance, freeze_distance] =
            [domain.slow_distance, domain.freeze_distance].map(|it| it.unwrap_or(f32::INFINITY));
        let component =
            SlushDomain { settings, shares_gravity: domain.gravity.is_none(), slow_distance, freeze_distance };
        component.check_distances()?;
        Item::new(default(), default(), ItemKind::Domain(component))
    }

    pub fn viewer(&mut self, viewer: &Viewer) -> Result<Item, String> {
        Item::new(
            viewer.at,
            default(),
            ItemKind::Viewer(steady_motion(viewer.velocity, default(), viewer.start, viewer.stop)?),
        )
    }

    /// The spacing of the domain with this name in any letter case, or of the default one, in m.
    pub fn spacing_of(&self, name: &Option<String>) -> Result<f32, String> {
        let Some(name) = name else { return Ok(self.file.spacing) };
        let mut domains = self.file.domains.iter().filter_map(|it| Some((it.name.as_deref()?, it.spacing)));
        let known = domains.clone().map(|it| it.0);
        let found = domains.find(|it| it.0.to_lowercase() == name.to_lowercase());
        found.map(|it| it.1).ok_or_else(|| format!("its `domain` is an {}", unknown_name("domain", name, known)))
    }
}

impl Item {
    /// Checks and sets the name of the item's domain.
    pub fn in_domain(self, name: &Option<String>, resolver: &Resolver) -> Result<Self, String> {
        resolver.spacing_of(name).map(|_| Self { domain: name.as_deref().map(str::to_lowercase), ..self })
    }
}
