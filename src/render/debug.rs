//! The debug views, which draw each particle as a ball coloured by one of its values.
//!
//! It runs in `PostUpdate` after the ellipsoids have been found, overwrites those, and draws the legend's bitmap.

use bevy::color::ColorToPacked;
use bevy::prelude::*;

use super::legend::Legend;
use super::{SplatSettings, SplatView};
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::plugin::particles::ParticlePressure;
use crate::plugin::sleep::SleepingIslands;
use crate::plugin::solids::pieces::SolidPiece;
use crate::sim::domain::Domain;
use crate::surface::anisotropy::{EllipsoidInstance, Ellipsoids};
use crate::surface::extract::ExtractedParticles;
use crate::surface::material::PassMask;

/// The radius of a particle's ball in a debug view, in spacings.
const BALL_RADIUS: f32 = 0.55;
/// The sRGB grey of the particles that belong to no solid piece, in the view of pieces.
const NO_PIECE_COLOR: [u8; 3] = [150; 3];

impl SplatView {
    /// Whether this view draws the particles as balls in place of their surfaces.
    pub(super) fn shows_balls(self) -> bool {
        !matches!(self, Self::Lit | Self::Unlit | Self::Normals)
    }
}

/// An sRGB colour map from dark blue at 0, through green, to yellow at 1. Its lightness only rises, so it can be read
/// without colour vision.
fn color_ramp(fraction: f32) -> [u8; 3] {
    let fraction = fraction.clamp(0.0, 1.0);
    Srgba::from(Oklcha::lch(0.32 + 0.6 * fraction, 0.13 + 0.05 * fraction, 290.0 - 190.0 * fraction))
        .to_u8_array_no_alpha()
}

/// The sRGB colour of a piece. The hue steps by the golden angle, so that pieces that form together differ most.
fn piece_color(number: u32) -> [u8; 3] {
    Srgba::from(Hsla::sequential_dispersed(number)).to_u8_array_no_alpha()
}

/// Widens a range to round numbers at both ends, so that the scale does not flicker.
fn round_range(low: f32, high: f32) -> (f32, f32) {
    let span = (high - low).max(1e-3 * high.abs()).max(1e-3);
    let unit = 10f32.powf(span.log10().floor());
    let low = (low / unit).floor() * unit;
    (low, ((high / unit).ceil() * unit).max(low + unit))
}

/// The least and the greatest value that a domain's particles last had in a debug view. One scale spans all domains.
#[derive(Default)]
pub(super) struct ValueRange(Option<(f32, f32)>);

/// In a debug view, replaces each visible particle's ellipsoid with an opaque, coloured ball, and draws the legend.
pub(super) fn apply_debug_view(
    (mut ellipsoids, mut legend): (DomainResMut<Ellipsoids>, ResMut<Legend>),
    extracted: DomainRes<ExtractedParticles>,
    sleeping_islands: DomainRes<SleepingIslands>,
    settings: Res<SplatSettings>,
    (pieces, pressures): (Query<&SolidPiece>, Query<&ParticlePressure>),
    (mut values, mut range): (Local<Vec<f32>>, DomainResMut<ValueRange>),
    domain: DomainRes<Domain>,
) {
    let particles = &domain.particles;
    legend.pixels.clear();
    if !settings.view.shows_balls() {
        return;
    }
    ellipsoids.known_passes = (0, 0);
    let pressure_of = |entity: Entity| {
        pressures.get(entity).ok().map(|it| it.0).or_else(|| Some(particles.pressures[particles.slot(entity)?]))
    };
    values.clear();
    values.extend(extracted.particles.iter().map(|particle| match settings.view {
        SplatView::Speed => particle.velocity.length(),
        SplatView::Pressure => particle.entity.and_then(pressure_of).unwrap_or_default(),
        SplatView::Temperature => particle.temperature,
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
        extracted
            .particles
            .iter()
            .zip(&*values)
            .filter(|(particle, _)| extracted.visible_body(particle).is_some())
            .map(|it| *it.1)
    };
    let union = |a: (f32, f32), b: (f32, f32)| (a.0.min(b.0), a.1.max(b.1));
    range.0 = shown().map(|value| (value, value)).reduce(union);
    let (low, high) = range.all().iter().filter_map(|range| range.0).reduce(union).unwrap_or_default();
    let low = if matches!(settings.view, SplatView::Temperature | SplatView::Size) { low } else { 0.0 };
    let (low, high) = round_range(low, high.max(low));
    let palette: [_; 256] = std::array::from_fn(|entry| color_ramp(entry as f32 / 255.0));
    for ((ellipsoid, particle), value) in ellipsoids.instances.iter_mut().zip(&extracted.particles).zip(&*values) {
        let Some(mut material) = extracted.visible_body(particle).map(|body| body.solid(particle)) else { continue };
        let [red, green, blue] = match settings.view {
            SplatView::Piece => particle
                .piece
                .and_then(|piece| pieces.get(piece).ok())
                .map_or(NO_PIECE_COLOR, |it| piece_color(it.number)),
            _ => palette[usize::from(((value - low) / (high - low) * 255.0).round() as u8)],
        };
        material.color = [red, green, blue, 255];
        *ellipsoid = EllipsoidInstance::ball(
            particle,
            BALL_RADIUS,
            material.with_passes(material.passes & !PassMask::CLEAR | PassMask::OPAQUE | PassMask::OUTER),
        );
    }
    let label = |value: f32| format!("{}", (f64::from(value) * 1e3).round() / 1e3);
    match settings.view {
        SplatView::Speed => legend.draw("SPEED m/s", [&label(low), &label(high)], color_ramp),
        SplatView::Pressure => legend.draw("PRESSURE Pa", [&label(low), &label(high)], color_ramp),
        SplatView::Temperature => legend.draw("TEMPERATURE K", [&label(low), &label(high)], color_ramp),
        SplatView::Stress => legend.draw("STRESS Pa", [&label(low), &label(high)], color_ramp),
        SplatView::Size => legend.draw("SIZE", [&label(low), &label(high)], color_ramp),
        _ => legend.draw("PIECE", ["0", "9"], |fraction| piece_color((fraction * 9.999) as u32)),
    }
}
