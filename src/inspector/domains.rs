//! The editor of the selected [`SlushDomain`].

use bevy::prelude::*;
use bevy_egui::egui::Ui;

use super::undo::History;
use super::widgets::{NumberRow, checkbox_row, section, vector_row};
use super::world::edit_settings;
use crate::plugin::domain::components::{InDomain, SlushDomain};
use crate::plugin::schedule::stats::DomainStats;

/// Lays out a domain's figures and settings, or the name of the domain that a body is in.
pub(super) fn panel(ui: &mut Ui, world: &mut World, entity: Entity, history: &mut History) {
    if let Some(&InDomain(domain)) = world.get(entity) {
        let name = world.get::<Name>(domain).map_or_else(|| domain.to_string(), Name::to_string);
        ui.weak(format!("It is in the domain {name}."));
    }
    if let Some((domain, stats)) = world.get::<SlushDomain>(entity).zip(world.get::<DomainStats>(entity)) {
        ui.label(format!(
            "{} particles at {} m, {} asleep. {} substeps in {:.1} ms.",
            stats.particles,
            domain.settings.spacing,
            stats.sleeping_particles,
            stats.substeps,
            1e3 * stats.tick_time().as_secs_f64()
        ));
    }
    history.edit_component(world, entity, |domain: &mut SlushDomain| {
        checkbox_row(ui, "Paused", "Stops this domain alone.", &mut domain.settings.is_paused);
        checkbox_row(ui, "Shares gravity", "It has the gravity of the World tab.", &mut domain.shares_gravity);
        if !domain.shares_gravity {
            vector_row(ui, "Gravity", "m/s²", 1e4, "The acceleration of its particles.", &mut domain.settings.gravity);
        }
        section(ui, "Distance from the viewers", true, |ui| {
            edit_distance(ui, "Slow", "Beyond this it starts to slow down.", &mut domain.slow_distance, 30.0);
            edit_distance(ui, "Freeze", "Beyond this it stands still.", &mut domain.freeze_distance, 50.0);
        });
        edit_settings(ui, &mut domain.settings);
    });
}

/// Lays out a distance in m, which is infinite while its checkbox is off.
fn edit_distance(ui: &mut Ui, name: &str, help: &str, distance: &mut f32, initial: f32) {
    let mut finite = distance.is_finite().then_some(*distance);
    NumberRow::new(name, "m", 1.0..=500.0, help).with_limits(0.0..=1e7).edit_optional(ui, &mut finite, initial);
    *distance = finite.unwrap_or(f32::INFINITY);
}
