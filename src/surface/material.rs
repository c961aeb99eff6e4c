//! A substance's appearance, packed into 16 bytes for the shaders, and the mask of the passes that draw it.

use bevy::color::ColorToPacked;
use bevy::prelude::*;
use bytemuck::{Pod, Zeroable};

use crate::config::substance::Substance;

/// The scattering coefficient from which a substance is drawn as opaque, in scattering events per spacing.
const OPAQUE_SCATTERING: f32 = 4.0;
/// The surface of a solid glows as if it were this much colder than its bulk, in K.
pub(super) const CRUST_COOLING: f32 = 150.0;
/// The range of the random offset to the temperature at which each particle glows, in K. An even glow would show
/// neither form nor flow.
pub(super) const GLOW_NOISE: f32 = 140.0;
/// The viscosity from which a liquid is too thick to ripple, in Pa·s.
const MAX_RIPPLING_VISCOSITY: f32 = 0.2;
/// The number of steps in which the refractive index is stored for each unit that it exceeds 1 by.
const INDEX_STEPS: f32 = 168.0;
/// The bit of [`PackedMaterial::finish`] at which the metallic share starts.
const METALLIC_SHIFT: u32 = 23;
/// The bit at which the sparseness starts.
const SPARSENESS_SHIFT: u32 = 27;

/// The material of one splat, in the layout that `unpack_look` in `common.wgsl` reads.
#[derive(Clone, Copy, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct PackedMaterial {
    /// The colour in sRGB, with the roughness as the fourth byte.
    pub color: [u8; 4],
    /// From the lowest bit: the absorption and the scattering per spacing, as base-2 logarithms from −12 to 12 in 12
    /// bits each, and the refractive index in 8.
    optics: u32,
    /// The temperature that it glows at, in K.
    pub glow_temperature: u16,
    /// The flags of [`PassMask`], and above them the index of its set of render layers.
    pub passes: u16,
    /// From the lowest bit: the emissive colour as three mantissas of 6 bits and an exponent of 5, the metallic share
    /// and the [sparseness](Self::with_sparseness) in 4 bits each, and the side of its crust.
    finish: u32,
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
    /// The splat is spray, foam, a small bubble or a wet mark, which have passes of their own.
    pub const FOAM: u16 = 64;
    /// The splat is of a liquid that is thin enough to ripple.
    pub const RIPPLES: u16 = 128;
    /// The bit at which the index of the splat's set of render layers starts.
    pub const LAYER_SET_SHIFT: u16 = 8;
}

impl PackedMaterial {
    /// Packs the materials of a substance's liquid and solid phases, in that order. `passes` gives their other bits.
    pub fn from_substance(substance: &Substance, spacing: f32, passes: u16) -> [Self; 2] {
        let encode =
            |per_metre: f32| ((((per_metre * spacing).log2() + 12.0) / 24.0 * 4095.0).round() as u32).min(4095);
        let index = ((substance.refractive_index - 1.0) * INDEX_STEPS).round() as u32;
        let finish = pack_emissive(substance.emissive.to_vec3())
            | ((substance.metallic * 15.0).round() as u32) << METALLIC_SHIFT;
        let pack = |color: Color, clarity: f32, scattering: f32| Self {
            color: color.to_srgba().with_alpha(substance.roughness).to_u8_array(),
            optics: encode(clarity.recip()) | encode(scattering) << 12 | index << 24,
            finish,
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
        let mut liquid = pack(color, clarity, scattering);
        liquid.passes |= if substance.viscosity < MAX_RIPPLING_VISCOSITY { PassMask::RIPPLES } else { 0 };
        [liquid, solid]
    }

    /// The same material with another pass mask.
    pub fn with_passes(self, passes: u16) -> Self {
        Self { passes, ..self }
    }

    /// The same material as foam, which is drawn by a pass of its own.
    pub fn to_foam(self) -> Self {
        self.with_passes(self.passes >> PassMask::LAYER_SET_SHIFT << PassMask::LAYER_SET_SHIFT | PassMask::FOAM)
    }

    /// Sets how few neighbours the splat has: 0 in a whole sheet or a thicker liquid, and 1 as a drop by itself. From a
    /// half on it keeps its own normals, since smoothing would flatten it.
    #[inline]
    pub fn with_sparseness(self, sparseness: f32) -> Self {
        Self {
            finish: self.finish & !(15 << SPARSENESS_SHIFT)
                | ((sparseness * 15.0 + 0.5) as u32).min(15) << SPARSENESS_SHIFT,
            ..self
        }
    }

    #[inline]
    pub fn sparseness(self) -> f32 {
        (self.finish >> SPARSENESS_SHIFT & 15) as f32 / 15.0
    }

    /// The material of a film or a droplet. Clear matter counts as at least one particle thick, so that of these is
    /// given a quarter of the absorption.
    pub fn thinned(self) -> Self {
        Self { optics: self.optics - (self.optics & 4095).min(2 * 4095 / 24), ..self }
    }

    /// Sets which of two kinds of plate the particle's crust belongs to, should it be hot enough to glow. Cracks run
    /// between particles of different kinds.
    #[inline]
    pub fn with_crust_side(self, side: bool) -> Self {
        Self { finish: self.finish & !(1 << 31) | u32::from(side) << 31, ..self }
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
                let part = |shift: u32| {
                    (mix((self.optics >> shift & 4095) as f32, (other.optics >> shift & 4095) as f32) as u32) << shift
                };
                self.optics = self.optics >> 24 << 24 | part(0) | part(12);
            }
        }
        self
    }
}

/// Packs a linear colour into three mantissas of 6 bits, and above them a shared exponent of 5 with a bias of 15.
fn pack_emissive(color: Vec3) -> u32 {
    let exponent = color.max_element().log2().ceil().clamp(-15.0, 16.0);
    let [red, green, blue] = (color * 63.0 / exponent.exp2()).round().as_uvec3().to_array();
    red | green << 6 | blue << 12 | ((exponent + 15.0) as u32) << 18
}
