//! The editors of what holds a solid in shape or in place: a rope's reel, a gas, a skeleton and a pin's spring.

use bevy::prelude::*;
use bevy_egui::egui::Ui;

use super::undo::History;
use super::widgets::{NumberRow, checkbox_row, section};
use crate::plugin::attachments::pin::ParticlePin;
use crate::plugin::characters::rider::RideOn;
use crate::plugin::characters::skeleton::FollowSkeleton;
use crate::plugin::inflation::{GasPressure, Inflation};
use crate::plugin::ropes::{Rope, RopeLength};

/// Lays out the editors of the entity's rope, gas and skeleton, and says what it rides on.
pub(super) fn panel(ui: &mut Ui, world: &mut World, entity: Entity, history: &mut History) {
    let length = world.get::<RopeLength>(entity).map_or(0.0, |length| length.0);
    history.edit_component(world, entity, |rope: &mut Rope| {
        section(ui, "Rope", true, |ui| {
            ui.label(format!("It is {length:.2} m long."));
            let number = NumberRow::new("Reel to", "m", 0.0..=20.0, "It is reeled in or out at its first point.");
            number.with_limits(0.0..=1e4).edit_optional(ui, &mut rope.reel_to, length);
            NumberRow::new("Reel speed", "m/s", 0.0..=5.0, "How fast.")
                .with_limits(0.0..=50.0)
                .edit(ui, &mut rope.reel_speed);
            let number = NumberRow::new("Drawn radius", "m", 0.002..=0.1, "It changes only the look.");
            number.with_limits(1e-5..=1e3).edit_optional(ui, &mut rope.radius, 0.02);
        });
    });
    let pressure = world.get::<GasPressure>(entity).map_or(0.0, |pressure| pressure.0);
    history.edit_component(world, entity, |inflation: &mut Inflation| {
        section(ui, "Inflation", true, |ui| {
            let number =
                NumberRow::new("Filled to", "Pa", 0.0..=1e5, "Above the air's, in the shape that it was made in.");
            number.with_limits(-9e4..=1e6).edit(ui, &mut inflation.pressure);
            ui.label(format!("It now holds {pressure:.0} Pa."));
        });
    });
    history.edit_component(world, entity, |skeleton: &mut FollowSkeleton| {
        section(ui, "Skeleton", true, |ui| {
            NumberRow::new("Strength", "", 0.0..=1.0, "How firmly it follows. At 0 it goes limp.")
                .edit(ui, &mut skeleton.strength);
            NumberRow::new("Flesh", "", 0.0..=1.0, "The share of that which is left at the skin.")
                .edit(ui, &mut skeleton.flesh);
            checkbox_row(
                ui,
                "Painted",
                "Both are multiplied by the alpha of the vertex colours.",
                &mut skeleton.is_painted,
            );
        });
    });
    if let Some(&RideOn(body)) = world.get(entity) {
        ui.label(format!("It rides on {}.", world.get::<Name>(body).map_or_else(|| body.to_string(), Name::to_string)));
    }
}

/// Lays out a pin's spring and its strength.
pub(super) fn edit_pin(ui: &mut Ui, pin: &mut ParticlePin) {
    let mut edit_finite = |number: NumberRow, value: &mut f32| {
        let mut finite = value.is_finite().then_some(*value);
        number.with_limits(0.0..=1e12).edit_optional(ui, &mut finite, 1000.0);
        *value = finite.unwrap_or(f32::INFINITY);
    };
    edit_finite(NumberRow::new("Breaks at", "N", 1.0..=1e5, "Without this it never breaks."), &mut pin.break_force);
    edit_finite(NumberRow::new("Spring", "N/m", 1.0..=1e5, "Without this it holds rigidly."), &mut pin.stiffness);
    if pin.stiffness.is_finite() {
        NumberRow::new("Damping", "N·s/m", 0.0..=1e3, "Of the spring.")
            .with_limits(0.0..=1e12)
            .edit(ui, &mut pin.damping);
    }
    checkbox_row(ui, "Tie", "It ties the solids inside it to each other.", &mut pin.is_tie);
}
