//! Colours each particle by one of its values.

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

/// In spacings.
const RADIUS: f32 = 0.55;
const NO_PIECE: [u8; 3] = [150; 3];

impl SplatView {
    pub(super) fn shows_balls(self) -> bool {
        !matches!(self, Self::Lit | Self::Unlit | Self::Normals)
    }
}

/// From dark blue at 0, through green, to yellow at 1. It only gets lighter, so it needs no sense of hue.
fn ramp(share: f32) -> [u8; 3] {
    let share = share.clamp(0.0, 1.0);
    Srgba::from(Oklcha::lch(0.32 + 0.6 * share, 0.13 + 0.05 * share, 290.0 - 190.0 * share)).to_u8_array_no_alpha()
}

/// By the golden angle, so that pieces that form together differ most.
fn hue_of(number: u32) -> [u8; 3] {
    Srgba::from(Hsla::sequential_dispersed(number)).to_u8_array_no_alpha()
}

/// Round figures at or beyond both ends, so that the scale does not flicker.
fn round_out(low: f32, high: f32) -> (f32, f32) {
    let span = (high - low).max(1e-3 * high.abs()).max(1e-3);
    let unit = 10f32.powf(span.log10().floor());
    let low = (low / unit).floor() * unit;
    (low, ((high / unit).ceil() * unit).max(low + unit))
}

pub(super) fn colour(
    (mut drops, mut legend): (ResMut<Ellipsoids>, ResMut<Legend>),
    extracted: Res<ExtractedParticles>,
    sleepers: Res<SleepingIslands>,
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
    drops.summary = (0, 0);
    values.clear();
    values.extend(extracted.motes.iter().map(|mote| match settings.view {
        SplatView::Speed => mote.velocity.length(),
        SplatView::Pressure => mote.entity.and_then(|it| pressures.get(it).ok()).map_or(0.0, |it| it.0),
        SplatView::Temperature => mote.kelvin,
        SplatView::Size => mote.volume.cbrt().round(),
        _ => 0.0,
    }));
    if settings.view == SplatView::Stress {
        let resting = sleepers.iter().flat_map(|it| {
            it.stresses.iter().filter_map(|&(member, stress)| Some((*it.members.get(member as usize)?, stress)))
        });
        for (entity, stress) in domain.solids.stresses(|_| true).chain(resting) {
            extracted.index(particles, entity).into_iter().for_each(|seat| values[seat] = stress);
        }
    }
    let shown =
        || extracted.motes.iter().zip(&*values).filter(|(mote, _)| extracted.shown(mote).is_some()).map(|it| *it.1);
    let low = shown()
        .reduce(f32::min)
        .filter(|_| matches!(settings.view, SplatView::Temperature | SplatView::Size))
        .unwrap_or_default();
    let (low, high) = round_out(low, shown().fold(low, f32::max));
    let palette: [_; 256] = std::array::from_fn(|at| ramp(at as f32 / 255.0));
    for ((drop, mote), value) in drops.list.iter_mut().zip(&extracted.motes).zip(&*values) {
        let Some(mut look) = extracted.shown(mote).map(|body| body.solid(mote)) else { continue };
        let [red, green, blue] = match settings.view {
            SplatView::Piece => {
                mote.piece.and_then(|piece| pieces.get(piece).ok()).map_or(NO_PIECE, |it| hue_of(it.number))
            }
            _ => palette[usize::from(((value - low) / (high - low) * 255.0).round() as u8)],
        };
        look.color = [red, green, blue, 255];
        *drop = EllipsoidInstance::ball(
            mote,
            RADIUS,
            look.playing(look.role & !PassMask::CLEAR | PassMask::OPAQUE | PassMask::OUTER),
        );
    }
    let figure = |value: f32| format!("{}", (f64::from(value) * 1e3).round() / 1e3);
    match settings.view {
        SplatView::Speed => legend.show("SPEED m/s", [&figure(low), &figure(high)], ramp),
        SplatView::Pressure => legend.show("PRESSURE Pa", [&figure(low), &figure(high)], ramp),
        SplatView::Temperature => legend.show("TEMPERATURE K", [&figure(low), &figure(high)], ramp),
        SplatView::Stress => legend.show("STRESS Pa", [&figure(low), &figure(high)], ramp),
        SplatView::Size => legend.show("SIZE", [&figure(low), &figure(high)], ramp),
        _ => legend.show("PIECE", ["0", "9"], |share| hue_of((share * 9.999) as u32)),
    }
}
