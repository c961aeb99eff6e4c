//! A substance's appearance, packed for the shaders.

use bevy::color::ColorToPacked;
use bevy::prelude::*;
use bytemuck::{Pod, Zeroable};

use super::extract::ExtractedParticle;
use crate::config::substance::Substance;

/// Matter that scatters light this many times in a spacing is drawn as opaque.
const OPAQUE: f32 = 4.0;
/// The skin of a solid glows as if it were this much colder than its bulk, in K.
const CRUST: f32 = 330.0;
/// Particles glow as if they differed by up to this many K. An even glow would show neither form nor flow.
const MOTTLE: f32 = 300.0;

/// As `unpack_look` in `common.wgsl` reads it.
#[derive(Clone, Copy, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct PackedMaterial {
    /// In sRGB, and then the roughness.
    pub color: [u8; 4],
    /// The logarithms of how much it absorbs and scatters in a spacing.
    optics: [u16; 2],
    /// The temperature that it glows at, in K.
    glow: u16,
    /// The bits of [`PassMask`], and above them its audience.
    pub role: u16,
}

/// The passes that a splat takes part in.
pub(crate) struct PassMask;

impl PassMask {
    pub const OPAQUE: u16 = 1;
    pub const CLEAR: u16 = 2;
    /// It is part of a surface, and not deep inside.
    pub const OUTER: u16 = 4;
    /// It absorbs and scatters the light that passes it.
    pub const VOLUME: u16 = 8;
    pub const SHADOW: u16 = 16;
    /// Its back is drawn too. A skin that sinks unevenly as it softens has gaps, and one would see right through.
    pub const BACKED: u16 = 32;
    /// The index of its render layers starts at this bit.
    pub const AUDIENCE: u16 = 8;
}

impl PackedMaterial {
    /// For the liquid and for the solid.
    pub fn of(substance: &Substance, spacing: f32, role: u16) -> [Self; 2] {
        let code = |per_metre: f32| (((per_metre * spacing).log2() + 12.0) / 24.0 * 65535.0) as u16;
        let look = |color: Color, clarity: f32, scattering: f32| Self {
            color: color.to_srgba().with_alpha(substance.roughness).to_u8_array(),
            optics: [code(clarity.recip()), code(scattering)],
            glow: 0,
            role: role
                | if clarity > 0.0 && scattering * spacing < OPAQUE { PassMask::CLEAR } else { PassMask::OPAQUE },
        };
        let Substance { color, clarity, scattering, solid_color, solid_clarity, solid_scattering, .. } = *substance;
        let solid = look(
            solid_color.unwrap_or(color),
            solid_clarity.unwrap_or(clarity),
            solid_scattering.unwrap_or(scattering),
        );
        [look(color, clarity, scattering), solid]
    }

    pub fn playing(self, role: u16) -> Self {
        Self { role, ..self }
    }

    /// As foam, which is opaque and matt, and too fine for a shadow.
    pub fn whitened(self) -> Self {
        let [red, green, blue, _] = self.color.map(|channel| 232 + channel / 11);
        let role = self.role & !(PassMask::CLEAR | PassMask::SHADOW) | PassMask::OPAQUE | PassMask::OUTER;
        Self { color: [red, green, blue, 220], role, ..self }
    }

    pub fn has(self, role: u16) -> bool {
        self.role & role != 0
    }

    /// A share of the way to another look. It stays as opaque or as clear as it is.
    #[inline]
    pub fn towards(mut self, other: Self, share: f32) -> Self {
        if share > 0.0 {
            let mix = |own: f32, other: f32| own.lerp(other, share) + 0.5;
            self.color = std::array::from_fn(|at| mix(self.color[at].into(), other.color[at].into()) as u8);
            if other.has(PassMask::CLEAR) {
                self.optics = std::array::from_fn(|at| mix(self.optics[at].into(), other.optics[at].into()) as u16);
            }
        }
        self
    }

    /// For one particle, with its own colour if it has one.
    #[inline]
    pub fn worn(mut self, mote: &ExtractedParticle) -> Self {
        if let Some(tint) = mote.tint {
            self.color[..3].copy_from_slice(&tint);
        }
        let index = mote.entity.map_or(0, Entity::index_u32).wrapping_mul(0x9E37_79B9);
        let lot = ((index ^ index >> 15).wrapping_mul(0x85EB_CA6B) >> 24) as f32 / 255.0;
        Self { glow: (mote.kelvin - CRUST * (1.0 - mote.softness) - MOTTLE * (lot * lot - 0.2)) as u16, ..self }
    }
}
