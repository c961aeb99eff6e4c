//! Tests that paint is conserved, and that surfels are refined and coarsened under it.

use bevy::math::DVec4;
use bevy::prelude::*;

use super::brush::Brush;
use super::target::{BrushContact, PaintTarget};
use crate::surface::paint_components::{PaintBrush, Paintable};
use crate::surface::surfels::paint_layer::PaintLayer;
use crate::surface::surfels::skin::Skin;
use crate::surface::surfels::skinning::Binding;
use crate::surface::surfels::surfel::Surfel;

/// A square of 20 × 20 surfels, 20 cm wide, that faces up.
fn board(settings: Paintable) -> Skin {
    let position = |at: i32| Vec3::new((at % 20) as f32 - 9.5, 0.0, (at / 20) as f32 - 9.5) * 0.01;
    let mut surfels = Vec::from_iter((0..400).map(|at| Surfel::one_sided(position(at), Vec3::Y, 0.012)));
    surfels.iter_mut().for_each(|surfel| surfel.binding = Binding::RIGID);
    let (mut skin, mut layer) = (Skin::rigid(Entity::PLACEHOLDER), PaintLayer::new(&surfels, false));
    skin.set_surfels(surfels);
    layer.settings = settings;
    skin.set_paint(Some(layer));
    skin
}

/// Lets the paint dry and spread for some frames of `dt` s each.
fn wait(skin: &mut Skin, frames: u32, dt: f64) {
    for _ in 0..frames {
        skin.paint.as_mut().unwrap().time += dt;
        skin.update_paint();
    }
}

/// All the wet paint on a skin, as a colour times a volume, and then that volume in m³.
fn wet_paint(skin: &Skin) -> Vec4 {
    let layer = skin.paint.as_ref().unwrap();
    let texels = layer.grids.iter().flat_map(|grid| grid.texels.iter().map(move |texel| (texel, grid)));
    texels.map(|(texel, grid)| (texel.wet * layer.texel_area(grid, &skin.base)).as_dvec4()).sum::<DVec4>().as_vec4()
}

/// Draws a new brush across the origin. Returns the paint that was on its tips before, and the brush.
fn stroke(skin: &mut Skin, color: LinearRgba, half_stroke: Vec3) -> (Vec4, Brush) {
    let pose = |step: i32| Isometry3d::from_translation(half_stroke * (step as f32 / 15.0 - 1.0) + Vec3::Y * 0.03);
    let mut brush = Brush::new(PaintBrush::new(color, 0.01).with_thickness(2e-3).with_supply(0.1), pose(0));
    let before = brush.paint_on_tips();
    (0..30).for_each(|step| brush.stroke(pose(step), 1.0 / 60.0, &mut [PaintTarget::new(skin).unwrap()]));
    (before, brush)
}

#[test]
fn paint_passes_both_ways_and_spreads_and_none_is_lost() {
    let mut skin = board(Paintable { drying_time: f32::INFINITY, spreading: 1e-4, ..default() });
    let (red, first) = stroke(&mut skin, LinearRgba::RED, Vec3::X * 0.05);
    let (blue, second) = stroke(&mut skin, LinearRgba::BLUE, Vec3::Z * 0.05);
    assert!(second.paint_on_tips().x > 0.01 * second.paint_on_tips().w && first.paint_on_tips().w < 0.7 * red.w);
    let (on_board, grid_count) = (wet_paint(&skin), skin.paint.as_ref().unwrap().grids.len());
    assert!((on_board + first.paint_on_tips() + second.paint_on_tips()).abs_diff_eq(red + blue, 1e-5 * (red + blue).w));
    let peak = |skin: &Skin| {
        skin.paint.iter().flat_map(|it| &it.grids).flat_map(|it| &it.texels).map(|it| it.wet.w).fold(0.0, f32::max)
    };
    let before = peak(&skin);
    wait(&mut skin, 200, 0.1);
    assert!(peak(&skin) < 0.7 * before && grid_count < 400);
    // What creeps ahead as a trace dries at once.
    let thickness = |skin: &Skin| -> f32 {
        let layer = skin.paint.as_ref().unwrap();
        layer
            .grids
            .iter()
            .map(|it| it.texels.iter().map(|it| it.thickness()).sum::<f32>() * layer.texel_area(it, &skin.base))
            .sum()
    };
    assert!(
        (thickness(&skin) / on_board.w - 1.0).abs() < 1e-5 && wet_paint(&skin).abs_diff_eq(on_board, 1e-3 * on_board.w)
    );
}

#[test]
fn a_fine_stroke_refines_the_surfels_and_an_even_coat_restores_them() {
    let count = |skin: &Skin| skin.surfels().iter().filter(|surfel| surfel.is_drawn()).count();
    let mut skin = board(default());
    stroke(&mut skin, LinearRgba::RED, Vec3::X * 0.05);
    wait(&mut skin, 100, 1.0);
    assert!(count(&skin) > 2000, "{}", count(&skin));
    let flood = BrushContact {
        from: Vec3::Y,
        to: Vec3::Y,
        radius: 9.0,
        texel_width: 0.004,
        sweep_exposure: 0.0,
        end_exposure: 99.0,
    };
    PaintTarget::new(&mut skin)
        .unwrap()
        .apply(flood, |texel, fraction, _| _ = texel.exchange(Vec4::splat(0.05), fraction));
    wait(&mut skin, 200, 1.0);
    assert_eq!(count(&skin), 400);
}
