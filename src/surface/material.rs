//! A substance's appearance, packed into 12 bytes for the shaders, and the mask of the passes that draw it.

use bevy::color::ColorToPacked;
use bevy::prelude::*;
use bytemuck::{Pod, Zeroable};

use crate::config::substance::Substance;

/// The scattering coefficient from which a substance is drawn as opaque, in scattering events per spacing.
const OPAQUE_SCATTERING: f32 = 4.0;
/// The surface of a solid glows as if it were this much colder than its bulk, in K.
pub(super) const CRUST_COOLING: f32 = 330.0;
/// The range of the random offset to the temperature at which each particle glows, in K. An even glow would show
/// neither form nor flow.
pub(super) const GLOW_NOISE: f32 = 300.0;

/// The material of one splat, in the layout that `unpack_look` in `common.wgsl` reads.
#[derive(Clone, Copy, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct PackedMaterial {
    /// The colour in sRGB, with the roughness as the fourth byte.
    pub color: [u8; 4],
    /// The absorption and the scattering per spacing, as base-2 logarithms from −12 to 12.
    pub optics: [u16; 2],
    /// The temperature that it glows at, in K.
    pub glow_temperature: u16,
    /// The flags of [`PassMask`], and above them the index of its set of render layers.
    pub passes: u16,
}

/// The flags that say which render passes a splat takes part in.
pub(crate) struct PassMask;

impl PassMask {
    /// The splat belongs to an opaque layer.
    pub const OPAQUE: u16 = 1;
    /// The splat belongs to a transparent layer.
    pub const CLEAR: u16 = 2;
    /// The splat is part of a surface, and not deep inside.
    pub const OUTER: u16 = 4;
    /// The splat absorbs and scatters the light that passes through it.
    pub const VOLUME: u16 = 8;
    /// The splat casts a shadow.
    pub const SHADOW: u16 = 16;
    /// The splat's back is drawn too. A skin that sinks unevenly as it softens has gaps, through which one would
    /// otherwise see right through the body.
    pub const BACKED: u16 = 32;
    /// The bit at which the index of the splat's set of render layers starts.
    pub const LAYER_SET_SHIFT: u16 = 8;
}

impl PackedMaterial {
    /// Packs the materials of a substance's liquid and solid phases, in that order. `passes` gives their other bits.
    pub fn from_substance(substance: &Substance, spacing: f32, passes: u16) -> [Self; 2] {
        let encode = |per_metre: f32| (((per_metre * spacing).log2() + 12.0) / 24.0 * 65535.0) as u16;
        let pack = |color: Color, clarity: f32, scattering: f32| Self {
            color: color.to_srgba().with_alpha(substance.roughness).to_u8_array(),
            optics: [encode(clarity.recip()), encode(scattering)],
            glow_temperature: 0,
            passes: passes
                | if clarity > 0.0 && scattering * spacing < OPAQUE_SCATTERING {
                    PassMask::CLEAR
                } else {
                    PassMask::OPAQUE
                },
        };
        let Substance { color, clarity, scattering, solid_color, solid_clarity, solid_scattering, .. } = *substance;
        let solid = pack(
            solid_color.unwrap_or(color),
            solid_clarity.unwrap_or(clarity),
            solid_scattering.unwrap_or(scattering),
        );
        [pack(color, clarity, scattering), solid]
    }

    /// The same material with another pass mask.
    pub fn with_passes(self, passes: u16) -> Self {
        Self { passes, ..self }
    }

    /// The same material as foam, which is nearly white, opaque and matt, and too fine to cast a shadow.
    pub fn to_foam(self) -> Self {
        let [red, green, blue, _] = self.color.map(|channel| 232 + channel / 11);
        let passes = self.passes & !(PassMask::CLEAR | PassMask::SHADOW) | PassMask::OPAQUE | PassMask::OUTER;
        Self { color: [red, green, blue, 220], passes, ..self }
    }

    /// Whether any of the given [`PassMask`] flags is set.
    pub fn has(self, passes: u16) -> bool {
        self.passes & passes != 0
    }

    /// Blends a `fraction` of the way to another material. The result keeps its own pass mask, and so stays opaque or
    /// clear.
    #[inline]
    pub fn lerp(mut self, other: Self, fraction: f32) -> Self {
        if fraction > 0.0 {
            let mix = |own: f32, other: f32| own.lerp(other, fraction) + 0.5;
            self.color = std::array::from_fn(|at| mix(self.color[at].into(), other.color[at].into()) as u8);
            if other.has(PassMask::CLEAR) {
                self.optics = std::array::from_fn(|at| mix(self.optics[at].into(), other.optics[at].into()) as u16);
            }
        }
        self
    }
}
