//! The editors of skins, paint, brushes, point clouds and liquid meshes.

use bevy::prelude::*;
use bevy_egui::egui::Ui;

use super::undo::History;
use super::widgets::{NumberRow, checkbox_row, section};
use crate::surface::liquid_mesh::{LiquidMesh, MeshingMethod};
use crate::surface::paint_components::{PaintBrush, Paintable};
use crate::surface::particle_skin::ParticleSkin;
use crate::surface::point_cloud::{PointCloud, SplatCloud};
use crate::surface::wettable::Wettable;

/// Lays out an editor for each of the entity's components that describe a surface.
pub(super) fn panel(ui: &mut Ui, world: &mut World, entity: Entity, history: &mut History) {
    if let Some(cloud) =
        world.get::<SplatCloud>(entity).and_then(|it| world.resource::<Assets<PointCloud>>().get(&it.0))
    {
        ui.label(format!("It has {} points.", cloud.points().len()));
    }
    history.edit_component(world, entity, |skin: &mut ParticleSkin| {
        section(ui, "Skin", skin.is_living, |ui| {
            NumberRow::new("Detail", "", 1.0..=12.0, "Surfels along one spacing.")
                .with_limits(1.0..=32.0)
                .edit(ui, &mut skin.detail);
            checkbox_row(ui, "Living", "Its surfels stay on it as it melts, flows and freezes.", &mut skin.is_living);
        });
    });
    history.edit_component(world, entity, |paint: &mut Paintable| {
        section(ui, "Paint", true, |ui| {
            let number = NumberRow::new("Drying time", "s", 0.1..=60.0, "Of paint and of wet marks.");
            number.with_limits(1e-3..=1e9).edit(ui, &mut paint.drying_time);
            let number = NumberRow::new("Spreading", "m²/s", 0.0..=1e-3, "How fast wet paint runs and blends.");
            number.with_limits(0.0..=1.0).edit(ui, &mut paint.spreading);
            NumberRow::new("Relief", "", 0.0..=10.0, "How far thick paint stands out.")
                .with_limits(0.0..=100.0)
                .edit(ui, &mut paint.relief);
            checkbox_row(ui, "Takes stains", "Liquids leave marks on it.", &mut paint.takes_stains);
        });
    });
    history.edit_component(world, entity, |wettable: &mut Wettable| {
        section(ui, "Wetness", true, |ui| {
            let number = NumberRow::new("Drying time", "s", 0.5..=120.0, "Of the marks that liquid leaves on it.");
            number.with_limits(1e-3..=1e9).edit(ui, &mut wettable.drying_time);
        });
    });
    history.edit_component(world, entity, |brush: &mut PaintBrush| {
        section(ui, "Brush", true, |ui| {
            pick_color(ui, &mut brush.color);
            NumberRow::new("Radius", "m", 0.002..=0.2, "Of a light stroke.")
                .with_limits(1e-5..=100.0)
                .edit(ui, &mut brush.radius);
            NumberRow::new("Length", "m", 0.01..=0.8, "Of its bristles.")
                .with_limits(1e-5..=400.0)
                .edit(ui, &mut brush.length);
            NumberRow::new("Thickness", "m", 0.0..=0.005, "Of its paint.")
                .with_limits(0.0..=1.0)
                .edit(ui, &mut brush.thickness);
        });
    });
    history.edit_component(world, entity, |mesh: &mut LiquidMesh| {
        section(ui, "Liquid mesh", true, |ui| {
            let mut keeps_drops = mesh.method == MeshingMethod::Delaunay;
            checkbox_row(ui, "Delaunay", "Keeps each drop and bubble, but is rougher and slower.", &mut keeps_drops);
            match &mut mesh.method {
                method if keeps_drops => *method = MeshingMethod::Delaunay,
                MeshingMethod::Smooth(cell) => {
                    NumberRow::new("Cell", "spacings", 0.25..=1.0, "Of its grid.").edit(ui, cell)
                }
                method => *method = default(),
            }
        });
    });
}

/// Lays out a colour picker that works in linear RGB.
pub(super) fn pick_color(ui: &mut Ui, color: &mut Color) {
    let mut linear = color.to_linear().to_f32_array_no_alpha();
    if ui.color_edit_button_rgb(&mut linear).changed() {
        *color = LinearRgba::from_f32_array_no_alpha(linear).into();
    }
}
