use bevy::math::{Quat, Vec3, Vec3A};

use super::bonds::Bonds;
use super::elasticity::{Elasticity, Motion};
use super::material::Material;
use crate::sph::VectorPath;
use crate::substance::Substance;

const SPACING: f32 = 0.05;

fn lattice([x, y, z]: [u32; 3]) -> Vec<Vec3A> {
    (0..x * y * z).map(|at| Vec3A::new((at % x) as f32, (at / x % y) as f32, (at / (x * y)) as f32) * SPACING).collect()
}

fn forces(path: VectorPath, rest: &[Vec3A], motion: impl Fn(Vec3A) -> (Vec3A, Vec3A)) -> Vec<Vec3A> {
    let material = Material::new(&Substance::jelly().with_youngs_modulus(1e5).with_poissons_ratio(0.25), SPACING);
    let motions: Vec<_> =
        rest.iter().map(|&at| motion(at)).map(|(position, velocity)| Motion { position, velocity }).collect();
    let (bonds, mut elasticity) = (Bonds::new(rest.to_vec(), SPACING, path, |_, _| false), Elasticity::default());
    // As in a run, the rotations start from those of the cycles before.
    (0..4).for_each(|_| elasticity.find_forces(path, &bonds, material, &motions, 0.0).for_each(drop));
    elasticity.find_forces(path, &bonds, material, &motions, 0.0).collect()
}

fn largest(forces: Vec<Vec3A>) -> f32 {
    forces.into_iter().map(Vec3A::length).fold(0.0, f32::max)
}

#[test]
fn rigid_motion_of_a_block_a_sheet_or_a_rod_meets_no_force() {
    let (turn, spin) = (Quat::from_scaled_axis(Vec3::new(1.2, -0.7, 1.5)), Vec3A::new(1.0, 2.0, 3.0));
    for (path, size) in
        VectorPath::all().into_iter().flat_map(|path| [[10, 10, 10], [20, 20, 1], [20, 1, 1]].map(|size| (path, size)))
    {
        let stretched = largest(forces(path, &lattice(size), |at| (at * 1.01, Vec3A::ZERO)));
        let turned = largest(forces(path, &lattice(size), |at| (turn * at, spin.cross(turn * at))));
        // Single precision rounds these positions by a millionth of a spacing.
        assert!(turned < 1e-3 * stretched, "{} {size:?}: {turned} N against {stretched} N", path.name());
    }
}

#[test]
fn a_uniform_strain_gives_hookes_stress_on_every_vector_path() {
    let rest = lattice([10, 10, 10]);
    for path in VectorPath::all() {
        let forces = forces(path, &rest, |at| (at * Vec3A::new(1.01, 1.0, 1.0), Vec3A::ZERO));
        let stress = -forces.iter().zip(&rest).map(|(force, at)| force * at).sum::<Vec3A>() / (10.0 * SPACING).powi(3);
        // For E = 100 kPa and ν = 1/4, both of Lamé's constants are 40 kPa.
        assert!(stress.abs_diff_eq(Vec3A::new(1200.0, 400.0, 400.0), 1.0), "{}: {stress}", path.name());
    }
}

#[test]
fn any_deformation_leaves_no_net_force_or_torque() {
    let rest = lattice([7, 5, 3]);
    let bent = |at: Vec3A| at + (at.dot(Vec3A::new(91.0, 57.0, 33.0)) * Vec3A::new(1.0, 1.7, 2.3)).map(f32::sin) * 0.01;
    let forces = forces(VectorPath::best(), &rest, |at| (bent(at), bent(at * 2.0)));
    let torque: Vec3A = forces.iter().zip(&rest).map(|(force, &at)| bent(at).cross(*force)).sum();
    let (net, scale) = (forces.iter().sum::<Vec3A>(), largest(forces));
    assert!(
        net.length() < 1e-4 * scale && torque.length() < 1e-3 * scale * SPACING,
        "{net} N, {torque} N·m of {scale} N"
    );
}

#[test]
fn plastic_strain_is_the_shear_beyond_yield_up_to_the_limit_at_the_rate_of_creep() {
    let (rest, path) = (lattice([3, 3, 3]), VectorPath::best());
    let bonds = Bonds::new(rest.clone(), SPACING, path, |_, _| false);
    // The strain, the share of the creep time that passes, and the plastic strain that follows.
    for (strain, share, expected) in [(0.04, 1.0, 0.0), (0.15, 1.0, 0.1), (0.15, 0.25, 0.025), (0.4, 1.0, 0.2)] {
        let clay = Substance::clay().with_yield_strain(0.05).with_plastic_limit(0.2).with_creep(100.0);
        let stretch = 1.02 + Vec3A::new(1.0, -1.0, 0.0) * strain / 2f32.sqrt();
        let motions: Vec<_> = rest.iter().map(|&at| Motion { position: at * stretch, velocity: Vec3A::ZERO }).collect();
        let mut elasticity = Elasticity::default();
        elasticity.find_forces(path, &bonds, Material::new(&clay, SPACING), &motions, share / 100.0).for_each(drop);
        let plastic = elasticity.plastic_strain(13).unwrap().diagonal();
        assert!(
            (plastic.length() - expected).abs() < 1e-5 && plastic.element_sum().abs() < 1e-5,
            "{strain}: {plastic}"
        );
    }
}
