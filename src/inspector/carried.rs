//! The editors of the air, and of the selected entity's rope, gas, skeleton, pin and nozzle.

use bevy::prelude::*;
use bevy_egui::egui::Ui;

use super::undo::History;
use super::widgets::{NumberRow, checkbox_row, section, vector_row};
use crate::config::air::SlushAir;
use crate::plugin::attachments::pin::ParticlePin;
use crate::plugin::characters::rider::RideOn;
use crate::plugin::characters::skeleton::FollowSkeleton;
use crate::plugin::inflation::{GasPressure, Inflation};
use crate::plugin::ropes::{Rope, RopeLength};
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::sources::nozzle_shape::NozzleShape;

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

/// Lays out an emitter's opening, and what limits its particles.
pub(super) fn edit_nozzle(ui: &mut Ui, emitter: &mut ParticleEmitter) {
    let radius = emitter.radius;
    ui.horizontal(|ui| {
        for (name, shape) in [
            ("Disc", NozzleShape::Disc),
            ("Ring", NozzleShape::Ring(0.7 * radius)),
            ("Slot", NozzleShape::Slot(6.0 * radius)),
        ] {
            if ui
                .selectable_label(std::mem::discriminant(&shape) == std::mem::discriminant(&emitter.nozzle), name)
                .clicked()
            {
                emitter.nozzle = shape;
            }
        }
    });
    match &mut emitter.nozzle {
        NozzleShape::Disc => {}
        NozzleShape::Ring(inner) => {
            NumberRow::new("Inner radius", "m", 0.0..=0.99 * radius, "Of the ring.").edit(ui, inner)
        }
        NozzleShape::Slot(length) => {
            NumberRow::new("Length", "m", radius..=40.0 * radius, "Of the slot.").edit(ui, length)
        }
    }
    let mut degrees = emitter.spread.to_degrees();
    NumberRow::new("Spread", "°", 0.0..=180.0, "How far a particle may stray from the jet's direction.")
        .edit(ui, &mut degrees);
    if degrees != emitter.spread.to_degrees() {
        emitter.spread = degrees.to_radians();
    }
    NumberRow::new("Inherit", "", 0.0..=1.0, "The share of the nozzle's own velocity that the jet gets.")
        .edit(ui, &mut emitter.inherit_velocity);
    let number = NumberRow::new("Lifetime", "s", 0.1..=30.0, "Each particle fades away after this.");
    number.with_limits(1e-3..=1e9).edit_optional(ui, &mut emitter.lifetime, 3.0);
    let mut limit = emitter.max_particles.map(|count| count as f32);
    let number = NumberRow::new("Most particles", "", 1.0..=2e4, "It pauses while it has so many.");
    number.with_limits(0.0..=1e7).edit_optional(ui, &mut limit, 2000.0);
    emitter.max_particles = limit.map(|count| count.round() as u32);
    let (mut duration, mut pause) = (emitter.bursts.map(|it| it.0), emitter.bursts.map_or(0.5, |it| it.1));
    NumberRow::new("Burst", "s", 0.02..=5.0, "It pours for so long at a time.").with_limits(1e-4..=1e9).edit_optional(
        ui,
        &mut duration,
        0.2,
    );
    if duration.is_some() {
        NumberRow::new("Pause", "s", 0.0..=5.0, "Between bursts.").with_limits(0.0..=1e9).edit(ui, &mut pause);
    }
    emitter.bursts = duration.map(|duration| (duration, pause));
}
