//! The paint at one point of a surface: a wet layer over a dry one (Wicke 2007).
//!
//! A layer's opacity grows exponentially towards one with its thickness.

use crate::math::packed::fourth_lane;
use bevy::prelude::*;

fourth_lane! {
    /// The thickness of a film of wet paint, in m.
    pub(crate) trait PaintFilm { fn thickness; }
}

/// The thickness of paint that hides 63 % of what is under it, in m.
const HIDING_THICKNESS: f32 = 5e-5;
/// The thickness up to which wet paint does not run, in m.
const MIN_FLOW_THICKNESS: f32 = 3e-4;
/// The thickness below which wet paint dries at once, in m.
const MIN_WET_THICKNESS: f32 = 2e-6;
/// The fraction by which a fully damp surface is darker.
const DAMP_DARKENING: f32 = 0.35;

/// A film of wet paint: its linear colour times its thickness in m, and then that thickness.
pub(crate) type WetPaint = Vec4;

/// The paint on one texel.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Texel {
    /// The wet paint, which lies on top.
    pub wet: WetPaint,
    /// The dry paint, as a linear colour with premultiplied opacity.
    pub dry: Vec4,
    /// The thickness of the dry paint, in m.
    pub dry_thickness: f32,
    /// How damp it is with clear liquid, from 0 to 1. That dries without a trace.
    pub dampness: f32,
}

/// Composites one premultiplied colour over another.
fn over(top: Vec4, below: Vec4) -> Vec4 {
    top + below * (1.0 - top.w)
}

/// The linear colour of a film, with its opacity premultiplied.
fn film_color(wet: WetPaint) -> Vec4 {
    match wet.thickness() / HIDING_THICKNESS {
        ..1e-8 => Vec4::ZERO,
        optical_depth @ ..0.01 => wet * ((1.0 - optical_depth / 2.0) / HIDING_THICKNESS),
        optical_depth @ ..10.0 => wet * ((1.0 - (-optical_depth).exp()) / wet.thickness()),
        _ => wet / wet.thickness(),
    }
}

impl Texel {
    pub fn mean(texels: &[Self]) -> Self {
        let fraction = (texels.len() as f32).recip();
        texels.iter().fold(Self::default(), |sum, it| Self {
            wet: sum.wet + it.wet * fraction,
            dry: sum.dry + it.dry * fraction,
            dry_thickness: sum.dry_thickness + it.dry_thickness * fraction,
            dampness: sum.dampness + it.dampness * fraction,
        })
    }

    /// The thickness of the wet and the dry paint together, in m.
    pub fn thickness(&self) -> f32 {
        self.wet.thickness() + self.dry_thickness
    }

    /// Whether all its numbers are finite and of a plausible size, for a texel that was read from a snapshot.
    pub fn is_valid(&self) -> bool {
        [self.wet, self.dry, Vec4::splat(self.dry_thickness), Vec4::splat(self.dampness)]
            .iter()
            .all(|it| it.length() < 1e6)
    }

    /// Whether it has wet paint or is damp.
    pub fn is_wet(&self) -> bool {
        self.wet.thickness() > 0.0 || self.dampness > 0.0
    }

    /// How glossy it is from being wet, from 0 to 1.
    pub fn gloss(&self) -> f32 {
        (self.wet.thickness() / HIDING_THICKNESS + self.dampness).min(1.0)
    }

    /// Composites its paint over a colour. That and the result are linear, with premultiplied opacity.
    pub fn over(&self, below: Vec4) -> Vec4 {
        over(film_color(self.wet), over(Vec4::W * (DAMP_DARKENING * self.dampness), over(self.dry, below)))
    }

    /// Whether the eye could not tell two texels apart, by colour or by thickness.
    pub fn is_similar(&self, other: &Self) -> bool {
        let unevenness = (self.thickness() - other.thickness()).abs();
        self.over(Vec4::ZERO).abs_diff_eq(other.over(Vec4::ZERO), 0.02)
            && unevenness < 0.1 * self.thickness() + HIDING_THICKNESS
    }

    /// Swaps a fraction of its wet paint for the same fraction of a film, and returns what it has gained.
    pub fn exchange(&mut self, film: WetPaint, fraction: f32) -> WetPaint {
        let gain = (film - self.wet) * fraction;
        self.wet += gain;
        gain
    }

    /// Dries a fraction of its wet paint and dampness. What dries covers the old paint and does not mix with it, so
    /// drying changes no colour.
    pub fn dry(&mut self, fraction: f32) {
        let dried =
            if self.wet.thickness() * (1.0 - fraction) < MIN_WET_THICKNESS { self.wet } else { self.wet * fraction };
        (self.dry, self.dry_thickness, self.wet) =
            (over(film_color(dried), self.dry), self.dry_thickness + dried.thickness(), self.wet - dried);
        self.dampness = Some(self.dampness * (1.0 - fraction)).filter(|&left| left > 0.02).unwrap_or_default();
    }

    /// The net paint that would pass to a neighbour if all that is mobile did. Paint runs where it is thick, and blends
    /// where both texels are wet.
    pub fn flow_to(&self, other: &Self) -> WetPaint {
        let shared = self.wet.thickness().min(other.wet.thickness()).min(MIN_FLOW_THICKNESS);
        let mobile = |wet: WetPaint| {
            wet * (((wet.thickness() - MIN_FLOW_THICKNESS).max(0.0) + shared) / wet.thickness().max(1e-12))
        };
        mobile(self.wet) - mobile(other.wet)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paint_dries_exponentially_in_steps_of_any_length_and_keeps_its_thickness_and_colour() {
        for steps in [1, 7, 600] {
            let mut texel = Texel { wet: Vec4::new(0.8, 0.1, 0.2, 1.0) * 1e-4, ..default() };
            let before = texel.over(Vec4::ONE);
            (0..steps).for_each(|_| texel.dry(-(-2.0 / steps as f32).exp_m1()));
            assert!(
                (texel.wet.thickness() / (1e-4 * (-2f32).exp()) - 1.0).abs() < 1e-4
                    && (texel.thickness() / 1e-4 - 1.0).abs() < 1e-4
            );
            assert!(texel.over(Vec4::ONE).abs_diff_eq(before, 1e-4));
        }
    }
}
