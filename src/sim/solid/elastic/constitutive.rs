//! The stress laws of bonded solids. Each maps a deformation gradient F to the first Piola–Kirchhoff stress times the
//! spacing cubed, in J.
//!
//! Both laws are Hooke's, with the energy density μ·|ε|² + λ/2·tr²ε, and differ in the strain ε. `fitted` is the F that
//! fits the bonds. It is zero across a sheet or a rod, in the directions onto which `unspanned` projects, and those
//! count as unstrained. They bear no stress either, so a sheet has the λ of plane stress and a rod has Young's modulus.

use bevy::math::Vec4;
use fearless_simd::prelude::*;

use crate::math::polar::nearest_rotations;
use crate::math::simd::LANES;
use crate::math::simd::matrix::{LanesMatrix, WideMatrix};
use crate::math::simd::vector::{Wide, Wide3};
use crate::sim::solid::material::SolidMaterial;
use crate::sim::tuning::{GREEN_VOLUME_PENALTY_THRESHOLD, MAX_GREEN_STRAIN};

/// The stress and F for the corotated strain ε = S − I, where F = R·S.
///
/// `rotations` holds each particle's last R as a quaternion, which warm-starts the polar decomposition and is updated.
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
    let (one, regularization) = (Wide::splat(simd, 1.0), (unspanned.trace() - 1.0).max(0.0) * 0.1);
    let (v, w) = nearest_rotations(simd, fitted, Wide3::unpack(simd, rotations), regularization);
    v.pack(simd, w, rotations);
    let rotation = WideMatrix::rotation(simd, v, w);
    let deformation = fitted + rotation * unspanned;
    let stretch = rotation.transpose() * deformation;
    let strain = (stretch + stretch.transpose()).scaled(one * 0.5) + WideMatrix::diagonal(simd, -one);
    (rotation * hooke(simd, material, elastic_strain(simd, material, strain, plastic, dt), unspanned), deformation)
}

/// The stress and F for the Green strain ε = (FᵀF − I)/2, which needs no rotation: the St Venant–Kirchhoff law.
#[inline(always)]
pub(super) fn st_venant_kirchhoff<S: Simd>(
    simd: S,
    material: &SolidMaterial,
    fitted: WideMatrix<S>,
    unspanned: WideMatrix<S>,
    plastic: Option<&mut LanesMatrix>,
    dt: f32,
) -> (WideMatrix<S>, WideMatrix<S>) {
    let (one, stiffness) = (Wide::splat(simd, 1.0), 2.0 * material.mu + material.lambda);
    let strain = (fitted.transpose() * fitted + unspanned + WideMatrix::diagonal(simd, -one)).scaled(one * 0.5);
    let strain = elastic_strain(simd, material, strain, plastic, dt);
    let (stress, cofactors) = (hooke(simd, material, strain, unspanned), fitted.cofactors());
    let volume_deficit =
        (one * GREEN_VOLUME_PENALTY_THRESHOLD - fitted.0.dot(cofactors.0) - unspanned.trace()).max(0.0).min(1.0);
    // Past the limit the energy continues as its square root, and so is quadratic in the stretch.
    let twice_energy = stress.0.dot(strain.0) + stress.1.dot(strain.1) + stress.2.dot(strain.2);
    let limit = stiffness * MAX_GREEN_STRAIN * MAX_GREEN_STRAIN;
    let stress_scale = (one * limit
        / (volume_deficit * volume_deficit).mul_add(stiffness, twice_energy).max(f32::MIN_POSITIVE))
    .min(1.0)
    .sqrt();
    ((fitted * stress + cofactors.scaled(volume_deficit * -stiffness)).scaled(stress_scale), fitted)
}

/// Hooke's law, with no stress along the unspanned directions. The result is the stress times the spacing cubed, in J.
#[inline(always)]
fn hooke<S: Simd>(simd: S, material: &SolidMaterial, strain: WideMatrix<S>, unspanned: WideMatrix<S>) -> WideMatrix<S> {
    let two_mu = Wide::splat(simd, 2.0 * material.mu);
    // Each unspanned direction contracts until it has no stress. With n of them, λ becomes 2μλ / (2μ + nλ).
    let lambda = two_mu / unspanned.trace().mul_add(material.lambda, two_mu).max(f32::MIN_POSITIVE) * material.lambda;
    strain.scaled(two_mu) + WideMatrix::diagonal(simd, strain.trace() * lambda)
}

/// Advances the `stored` plastic strain by `dt` seconds, and returns the total `strain` less the plastic strain.
#[inline(always)]
fn elastic_strain<S: Simd>(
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
