//! The editor of the air.

use bevy::prelude::*;
use bevy_egui::egui::Ui;

use super::undo::History;
use super::widgets::{NumberRow, checkbox_row, vector_row};
use crate::config::air::SlushAir;

/// Lays out the editor of the [`SlushAir`], which can also add and remove it.
pub(super) fn edit_air(ui: &mut Ui, world: &mut World, history: &mut History) {
    history.edit_resource(world, |air: &mut Option<SlushAir>| {
        let mut has_air = air.is_some();
        checkbox_row(ui, "Air drag", "Air drags and lifts cloth, shells, ropes, drops and spray.", &mut has_air);
        *air = has_air.then(|| air.unwrap_or_default());
        if let Some(air) = air {
            vector_row(ui, "Wind", "m/s", 100.0, "The mean velocity of the air.", &mut air.wind);
            NumberRow::new("Gusts", "", 0.0..=1.0, "The share by which the wind rises and falls.")
                .edit(ui, &mut air.gusts);
            NumberRow::new("Air density", "kg/m³", 0.0..=5.0, "At sea level: 1.2.")
                .with_limits(0.0..=100.0)
                .edit(ui, &mut air.density);
        }
    });
}
