//! The paint at one place (Wicke 2007).

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

/// Paint this thick hides 63 % of what is under it, in m.
const HIDING: f32 = 5e-5;
/// Paint no thicker than this does not run, in m.
const FILM: f32 = 3e-4;
/// Wet paint that is thinner counts as dry, in m.
const TRACE: f32 = 2e-6;
/// A damp surface is darker by this share.
const DARKENING: f32 = 0.35;

/// A linear colour times a thickness in m, and then that thickness.
pub(crate) type Wet = Vec4;

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Texel {
    pub wet: Wet,
    /// A linear colour times how much it hides, and then that.
    dry: Vec4,
    /// In m.
    dry_thickness: f32,
    /// From 0 to 1: clear liquid, which dries without a trace.
    pub dampness: f32,
}

fn over(top: Vec4, below: Vec4) -> Vec4 {
    top + below * (1.0 - top.w)
}

fn layer(wet: Wet) -> Vec4 {
    match wet.w / HIDING {
        ..1e-8 => Vec4::ZERO,
        depth @ ..0.01 => wet * ((1.0 - depth / 2.0) / HIDING),
        depth @ ..10.0 => wet * ((1.0 - (-depth).exp()) / wet.w),
        _ => wet / wet.w,
    }
}

impl Texel {
    pub fn mean(texels: &[Self]) -> Self {
        let share = (texels.len() as f32).recip();
        texels.iter().fold(Self::default(), |sum, it| Self {
            wet: sum.wet + it.wet * share,
            dry: sum.dry + it.dry * share,
            dry_thickness: sum.dry_thickness + it.dry_thickness * share,
            dampness: sum.dampness + it.dampness * share,
        })
    }

    /// In m.
    pub fn thickness(&self) -> f32 {
        self.wet.w + self.dry_thickness
    }

    pub fn is_sound(&self) -> bool {
        [self.wet, self.dry, Vec4::splat(self.dry_thickness), Vec4::splat(self.dampness)]
            .iter()
            .all(|it| it.length() < 1e6)
    }

    pub fn is_wet(&self) -> bool {
        self.wet.w > 0.0 || self.dampness > 0.0
    }

    /// From 0 to 1.
    pub fn gloss(&self) -> f32 {
        (self.wet.w / HIDING + self.dampness).min(1.0)
    }

    /// Its colour on top of another. Both are times how much they hide, and then that.
    pub fn over(&self, below: Vec4) -> Vec4 {
        over(layer(self.wet), over(Vec4::W * (DARKENING * self.dampness), over(self.dry, below)))
    }

    /// Whether the eye could not tell them apart.
    pub fn is_like(&self, other: &Self) -> bool {
        let unevenness = (self.thickness() - other.thickness()).abs();
        self.over(Vec4::ZERO).abs_diff_eq(other.over(Vec4::ZERO), 0.02) && unevenness < 0.1 * self.thickness() + HIDING
    }

    /// It swaps a share of its wet paint for as much of a film. Gives what it has gained.
    pub fn exchange(&mut self, film: Wet, share: f32) -> Wet {
        let gain = (film - self.wet) * share;
        self.wet += gain;
        gain
    }

    /// What dries covers the old paint and does not mix with it, so drying changes no colour.
    pub fn dry(&mut self, share: f32) {
        let dried = if self.wet.w * (1.0 - share) < TRACE { self.wet } else { self.wet * share };
        (self.dry, self.dry_thickness, self.wet) =
            (over(layer(dried), self.dry), self.dry_thickness + dried.w, self.wet - dried);
        self.dampness = Some(self.dampness * (1.0 - share)).filter(|&left| left > 0.02).unwrap_or_default();
    }

    /// What would pass to a neighbour, if all that can did: it runs where it is thick, and blends where both are wet.
    pub fn flow_to(&self, other: &Self) -> Wet {
        let shared = self.wet.w.min(other.wet.w).min(FILM);
        let mobile = |wet: Wet| wet * (((wet.w - FILM).max(0.0) + shared) / wet.w.max(1e-12));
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
                (texel.wet.w / (1e-4 * (-2f32).exp()) - 1.0).abs() < 1e-4
                    && (texel.thickness() / 1e-4 - 1.0).abs() < 1e-4
            );
            assert!(texel.over(Vec4::ONE).abs_diff_eq(before, 1e-4));
        }
    }
}
