//! The editor of an emitter's opening, and of what limits its particles.

use bevy_egui::egui::Ui;

use super::widgets::NumberRow;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::sources::nozzle_shape::NozzleShape;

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
