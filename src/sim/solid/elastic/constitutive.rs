//! The stress that a deformation F causes: the first Piola stress times the spacing cubed, in J.
//!
//! Both laws are Hooke's, with the energy μ·|ε|² + λ/2·tr²ε, and differ in the strain ε. Across a sheet
//! or a rod, onto which `unspanned` projects, nothing is measured, so nothing counts as strained. Nothing is
//! stressed there either, so λ is that of plane stress in a sheet, and a rod has Young's modulus.

use bevy::math::Vec4;
use fearless_simd::prelude::*;

use crate::math::polar::nearest_rotations;
use crate::math::simd::LANES;
use crate::math::simd::matrix::{LanesMatrix, WideMatrix};
use crate::math::simd::vector::{Wide, Wide3};
use crate::sim::solid::material::SolidMaterial;

/// Green's law stiffens up to this strain, a stretch by half. It is then three times as stiff as at rest.
const MAX_GREEN_STRAIN: f32 = 0.625;
pub(crate) const MAX_STIFFENING: f32 = 3.0;
/// Green's law gives way at a stretch of 0.58, and takes a mirror image for the shape itself. So a particle
/// with less than this share of its volume pushes back by that too (Kikuuwe et al. 2009).
const CRUSHED: f32 = 0.55;

/// ε = S − I for F = R·S. Also gives F, and updates R, whose last values are quaternions in `rotations`.
#[inline(always)]
pub(super) fn corotated<S: Simd>(
    simd: S,
    material: &SolidMaterial,
    fitted: WideMatrix<S>,
    unspanned: WideMatrix<S>,
    rotations: &mut [Vec4; LANES],
    plastic: Option<&mut LanesMatrix>,
    dt: f32,
) -> (WideMatrix<S>, WideMatrix<S>) {
    let (one, drag) = (Wide::splat(simd, 1.0), (unspanned.trace() - 1.0).max(0.0) * 0.1);
    let (v, w) = nearest_rotations(simd, fitted, Wide3::unpack(simd, rotations), drag);
    v.pack(simd, w, rotations);
    let turned = WideMatrix::rotation(simd, v, w);
    let deformation = fitted + turned * unspanned;
    let stretch = turned.transpose() * deformation;
    let strain = (stretch + stretch.transpose()).scaled(one * 0.5) + WideMatrix::diagonal(simd, -one);
    (turned * hooke(simd, material, elastic_part(simd, material, strain, plastic, dt), unspanned), deformation)
}

/// ε = (FᵀF − I)/2, which needs no rotation. Also gives F.
#[inline(always)]
pub(super) fn green<S: Simd>(
    simd: S,
    material: &SolidMaterial,
    fitted: WideMatrix<S>,
    unspanned: WideMatrix<S>,
    plastic: Option<&mut LanesMatrix>,
    dt: f32,
) -> (WideMatrix<S>, WideMatrix<S>) {
    let (one, stiffness) = (Wide::splat(simd, 1.0), 2.0 * material.shear + material.bulk);
    let strain = (fitted.transpose() * fitted + unspanned + WideMatrix::diagonal(simd, -one)).scaled(one * 0.5);
    let strain = elastic_part(simd, material, strain, plastic, dt);
    let (stress, cofactors) = (hooke(simd, material, strain, unspanned), fitted.cofactors());
    let lack = (one * CRUSHED - fitted.0.dot(cofactors.0) - unspanned.trace()).max(0.0).min(1.0);
    // Past the limit the energy goes on as its square root, and so is quadratic in the stretch.
    let work = stress.0.dot(strain.0) + stress.1.dot(strain.1) + stress.2.dot(strain.2);
    let limit = stiffness * MAX_GREEN_STRAIN * MAX_GREEN_STRAIN;
    let relief = (one * limit / (lack * lack).mul_add(stiffness, work).max(f32::MIN_POSITIVE)).min(1.0).sqrt();
    ((fitted * stress + cofactors.scaled(lack * -stiffness)).scaled(relief), fitted)
}

#[inline(always)]
fn hooke<S: Simd>(simd: S, material: &SolidMaterial, strain: WideMatrix<S>, unspanned: WideMatrix<S>) -> WideMatrix<S> {
    let shear = Wide::splat(simd, 2.0 * material.shear);
    // Each free direction shrinks until it has no stress, which leaves 2μλ / (2μ + nλ) with n of them.
    let bulk = shear / unspanned.trace().mul_add(material.bulk, shear).max(f32::MIN_POSITIVE) * material.bulk;
    strain.scaled(shear) + WideMatrix::diagonal(simd, strain.trace() * bulk)
}

/// What is left of the strain after `dt` more seconds of plastic flow.
#[inline(always)]
fn elastic_part<S: Simd>(
    simd: S,
    material: &SolidMaterial,
    strain: WideMatrix<S>,
    stored: Option<&mut LanesMatrix>,
    dt: f32,
) -> WideMatrix<S> {
    let Some(stored) = stored else { return strain };
    let mut plastic = WideMatrix::load(simd, stored);
    if let Some(plasticity) = material.plasticity {
        plastic = plasticity.flow(simd, strain, plastic, dt);
        *stored = plastic.to_lanes();
    }
    strain + plastic.scaled(Wide::splat(simd, -1.0))
}
