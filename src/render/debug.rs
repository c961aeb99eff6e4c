//! The debug views, which draw each particle as a ball coloured by one of its values.
//!
//! It runs in `PostUpdate` after the ellipsoids have been found, overwrites those, and draws the legend's bitmap.

use bevy::color::ColorToPacked;
use bevy::prelude::*;

use super::legend::Legend;
use super::{SplatSettings, SplatView};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::ParticlePressure;
use crate::plugin::sleep::SleepingIslands;
use crate::plugin::solids::pieces::SolidPiece;
use crate::surface::anisotropy::{EllipsoidInstance, Ellipsoids};
use crate::surface::extract::ExtractedParticles;
use crate::surface::material::PassMask;

/// The radius of a particle's ball in a debug view, in spacings.
const RADIUS: f32 = 0.55;
/// The sRGB grey of the particles that belong to no solid piece, in the view of pieces.
const NO_PIECE: [u8; 3] = [150; 3];

impl SplatView {
    /// Whether this view draws the particles as balls in place of their surfaces.
    pub(super) fn shows_balls(self) -> bool {
        !matches!(self, Self::Lit | Self::Unlit | Self::Normals)
    }
}

/// An sRGB colour map from dark blue at 0, through green, to yellow at 1. Its lightness only rises, so it can be read
/// without colour vision.
fn ramp(fraction: f32) -> [u8; 3] {
    let fraction = fraction.clamp(0.0, 1.0);
    Srgba::from(Oklcha::lch(0.32 + 0.6 * fraction, 0.13 + 0.05 * fraction, 290.0 - 190.0 * fraction))
        .to_u8_array_no_alpha()
}

/// The sRGB colour of a piece. The hue steps by the golden angle, so that pieces that form together differ most.
fn hue_of(number: u32) -> [u8; 3] {
    Srgba::from(Hsla::sequential_dispersed(number)).to_u8_array_no_alpha()
}

/// Widens a range to round numbers at both ends, so that the scale does not flicker.
fn round_out(low: f32, high: f32) -> (f32, f32) {
    let span = (high - low).max(1e-3 * high.abs()).max(1e-3);
    let unit = 10f32.powf(span.log10().floor());
    let low = (low / unit).floor() * unit;
    (low, ((high / unit).ceil() * unit).max(low + unit))
}

/// In a debug view, replaces each visible particle's ellipsoid with an opaque, coloured ball, and draws the legend.
pub(super) fn colour(
    (mut ellipsoids, mut legend): (ResMut<Ellipsoids>, ResMut<Legend>),
    extracted: Res<ExtractedParticles>,
    sleeping_islands: Res<SleepingIslands>,
    settings: Res<SplatSettings>,
    (pieces, pressures): (Query<&SolidPiece>, Query<&ParticlePressure>),
    mut values: Local<Vec<f32>>,
    domain: Res<DefaultDomain>,
) {
    let particles = &domain.particles;
    legend.pixels.clear();
    if !settings.view.shows_balls() || !extracted.is_changed() {
        return;
    }
    ellipsoids.summary = (0, 0);
    values.clear();
    values.extend(extracted.motes.iter().map(|particle| match settings.view {
        SplatView::Speed => particle.velocity.length(),
        SplatView::Pressure => particle.entity.and_then(|it| pressures.get(it).ok()).map_or(0.0, |it| it.0),
        SplatView::Temperature => particle.kelvin,
        SplatView::Size => particle.volume.cbrt().round(),
        _ => 0.0,
    }));
    if settings.view == SplatView::Stress {
        let sleeping_stresses = sleeping_islands.iter().flat_map(|it| {
            it.stresses.iter().filter_map(|&(member, stress)| Some((*it.members.get(member as usize)?, stress)))
        });
        for (entity, stress) in domain.solids.stresses(|_| true).chain(sleeping_stresses) {
            extracted.index(particles, entity).into_iter().for_each(|index| values[index] = stress);
        }
    }
    let shown = || {
        extracted.motes.iter().zip(&*values).filter(|(particle, _)| extracted.shown(particle).is_some()).map(|it| *it.1)
    };
    let low = shown()
        .reduce(f32::min)
        .filter(|_| matches!(settings.view, SplatView::Temperature | SplatView::Size))
        .unwrap_or_default();
    let (low, high) = round_out(low, shown().fold(low, f32::max));
    let palette: [_; 256] = std::array::from_fn(|entry| ramp(entry as f32 / 255.0));
    for ((ellipsoid, particle), value) in ellipsoids.list.iter_mut().zip(&extracted.motes).zip(&*values) {
        let Some(mut material) = extracted.shown(particle).map(|body| body.solid(particle)) else { continue };
        let [red, green, blue] = match settings.view {
            SplatView::Piece => {
                particle.piece.and_then(|piece| pieces.get(piece).ok()).map_or(NO_PIECE, |it| hue_of(it.number))
            }
            _ => palette[usize::from(((value - low) / (high - low) * 255.0).round() as u8)],
        };
        material.color = [red, green, blue, 255];
        *ellipsoid = EllipsoidInstance::ball(
            particle,
            RADIUS,
            material.playing(material.role & !PassMask::CLEAR | PassMask::OPAQUE | PassMask::OUTER),
        );
    }
    let label = |value: f32| format!("{}", (f64::from(value) * 1e3).round() / 1e3);
    match settings.view {
        SplatView::Speed => legend.show("SPEED m/s", [&label(low), &label(high)], ramp),
        SplatView::Pressure => legend.show("PRESSURE Pa", [&label(low), &label(high)], ramp),
        SplatView::Temperature => legend.show("TEMPERATURE K", [&label(low), &label(high)], ramp),
        SplatView::Stress => legend.show("STRESS Pa", [&label(low), &label(high)], ramp),
        SplatView::Size => legend.show("SIZE", [&label(low), &label(high)], ramp),
        _ => legend.show("PIECE", ["0", "9"], |fraction| hue_of((fraction * 9.999) as u32)),
    }
}
