//! Tests of the constitutive models against closed-form results and conservation laws, without the ECS.

use bevy::prelude::*;

use super::elastic::bonds::Bonds;
use super::elastic::forces::{Elasticity, ParticleState};
use super::lattice::forces::Lattice;
use super::material::SolidMaterial;
use super::particle::SolidParticle;
use super::shell::mesh::Shell;
use super::shell::node::ShellNode;
use super::stable_step;
use crate::config::substance::{ElasticModel, Substance};
use crate::math::simd::vector::SimdLevel;
use crate::sim::sph::point_search::PointSearch;
use crate::sim::viscoelastic::constitutive::{ElasticStretch, NeighborMoments, ViscoelasticMaterial};

/// The models that use bonds from a rest shape.
const BONDED: [ElasticModel; 3] = [ElasticModel::Corotated, ElasticModel::Green, ElasticModel::Mls];
/// The particle spacing of every test, in m.
const SPACING: f32 = 0.05;

/// The points of a cubic lattice with these counts along the axes.
fn lattice([x, y, z]: [u32; 3]) -> Vec<Vec3A> {
    (0..x * y * z).map(|at| Vec3A::new((at % x) as f32, (at / x % y) as f32, (at / (x * y)) as f32) * SPACING).collect()
}

/// Moves each point by up to `amount` spacings along each axis.
fn jittered(points: &[Vec3A], amount: f32) -> Vec<Vec3A> {
    let wave = |at: Vec3A| (at.dot(Vec3A::new(913.0, 571.0, 337.0)) * Vec3A::new(1.0, 1.7, 2.3) + 1.0).map(f32::sin);
    points.iter().map(|&at| at + wave(at) * amount * SPACING).collect()
}

/// Particles at rest at these positions.
fn states_at_rest(positions: impl IntoIterator<Item = Vec3A>) -> Vec<ParticleState> {
    positions.into_iter().map(|position| ParticleState { position, velocity: Vec3A::ZERO }).collect()
}

/// A substance whose two Lamé parameters are both 40 kPa.
fn substance(model: ElasticModel) -> Substance {
    Substance::jelly().with_density(1000.0).with_youngs_modulus(1e5).with_poissons_ratio(0.25).with_elasticity(model)
}

/// A bonded solid on its own, with no contacts or gravity.
struct Solid {
    simd_level: SimdLevel,
    members: Vec<SolidParticle>,
    material: SolidMaterial,
    bonds: Bonds,
    elasticity: Elasticity,
}

impl Solid {
    fn new(rest: &[Vec3A], substance: &Substance, simd_level: SimdLevel) -> Self {
        let inverse_mass = 1.0 / (substance.density * SPACING.powi(3));
        let particle = |&rest: &Vec3A| SolidParticle {
            entity: Entity::PLACEHOLDER,
            rest: rest.into(),
            inverse_mass,
            size: 1,
            is_soft: false,
        };
        let (particles, material): (Vec<_>, _) =
            (rest.iter().map(particle).collect(), SolidMaterial::new(substance, SPACING));
        let mut bonds = Bonds::default();
        bonds.rebuild(&particles, &material, &mut PointSearch::default(), simd_level, |_, _| 1.0);
        Self { simd_level, members: particles, material, bonds, elasticity: default() }
    }

    fn forces(&mut self, states: &[ParticleState], dt: f32) -> Vec<Vec3A> {
        let forces = self.elasticity.find_forces(self.simd_level, &self.bonds, &self.material, states, dt);
        forces.iter().map(|&force| Vec3A::from_vec4(force)).collect()
    }

    /// The forces once the rotations have converged, as they do in a run by warm starting from earlier subcycles.
    fn converged_forces(&mut self, states: &[ParticleState]) -> Vec<Vec3A> {
        (0..4).for_each(|_| _ = self.forces(states, 0.0));
        self.forces(states, 0.0)
    }
}

/// The greatest magnitude among the vectors.
fn max_magnitude(forces: &[Vec3A]) -> f32 {
    forces.iter().map(|force| force.length()).fold(0.0, f32::max)
}

/// The diagonal of the mean stress in Pa, from the virial of the forces.
fn stress(forces: &[Vec3A], rest: &[Vec3A]) -> Vec3A {
    -forces.iter().zip(rest).map(|(force, at)| force * at).sum::<Vec3A>() / (rest.len() as f32 * SPACING.powi(3))
}

/// Asserts that the net force and torque are below the fraction `limit` of the sum of the forces' magnitudes.
#[track_caller]
fn assert_balanced(forces: &[Vec3A], states: &[ParticleState], limit: f32) {
    let torque: Vec3A = forces.iter().zip(states).map(|(force, state)| state.position.cross(*force)).sum();
    let (net, scale) = (forces.iter().sum::<Vec3A>(), forces.iter().map(|force| force.length()).sum::<f32>());
    assert!(
        net.length() < limit * scale && torque.length() < limit * scale * SPACING,
        "{net} N, {torque} N·m of {scale} N"
    );
}

#[test]
fn rigid_motion_of_a_block_a_sheet_or_a_rod_meets_no_force() {
    let (turn, spin) = (Quat::from_scaled_axis(Vec3::new(1.2, -0.7, 1.5)), Vec3A::new(1.0, 2.0, 3.0));
    for (simd_level, model) in
        SimdLevel::all().into_iter().flat_map(|simd_level| BONDED.map(|model| (simd_level, model)))
    {
        for rest in [[10, 10, 10], [20, 20, 1], [20, 1, 1]].map(lattice) {
            let mut solid = Solid::new(&rest, &substance(model), simd_level);
            let stretched = max_magnitude(&solid.converged_forces(&states_at_rest(rest.iter().map(|at| at * 1.01))));
            let state = |&at: &Vec3A| ParticleState { position: turn * at, velocity: spin.cross(turn * at) };
            let turned = max_magnitude(&solid.converged_forces(&rest.iter().map(state).collect::<Vec<_>>()));
            // Single precision rounds these positions by a millionth of a spacing.
            assert!(turned < 1e-3 * stretched, "{} {model:?}: {turned} N against {stretched} N", simd_level.name());
        }
    }
}

#[test]
fn a_uniform_strain_gives_hookes_stress_on_every_vector_path_and_any_cloud() {
    for (simd_level, model) in
        SimdLevel::all().into_iter().flat_map(|simd_level| BONDED.map(|model| (simd_level, model)))
    {
        let rest = jittered(&lattice([10, 10, 10]), 0.15);
        let states = states_at_rest(rest.iter().map(|at| at * Vec3A::new(1.1, 1.0, 1.0)));
        let found = stress(&Solid::new(&rest, &substance(model), simd_level).converged_forces(&states), &rest);
        let expected = match model {
            ElasticModel::Corotated => 0.1 * Vec3A::new(120e3, 40e3, 40e3),
            _ => 0.105 * Vec3A::new(1.1 * 120e3, 40e3, 40e3),
        };
        assert!(found.abs_diff_eq(expected, 1.0), "{} {model:?}: {found}", simd_level.name());
    }
}

#[test]
fn a_stretched_pair_pulls_with_the_whole_modulus() {
    let rest = lattice([2, 1, 1]);
    let mut pair = Solid::new(&rest, &substance(ElasticModel::Corotated), SimdLevel::best());
    let force = pair.converged_forces(&states_at_rest(rest.iter().map(|at| at * 1.01)))[0].x;
    // Each particle has the energy V·E·ε²/2, since a rod is free to grow thinner.
    assert!((force / (2.0 * 100e3 * SPACING * SPACING * 0.01) - 1.0).abs() < 1e-3, "{force} N");
}

#[test]
fn any_deformation_leaves_no_net_force_or_torque() {
    let rest = lattice([7, 5, 3]);
    for model in BONDED {
        let state = |(position, velocity)| ParticleState { position, velocity };
        let states: Vec<_> = jittered(&rest, 0.2).into_iter().zip(jittered(&rest, 9.0)).map(state).collect();
        assert_balanced(
            &Solid::new(&rest, &substance(model), SimdLevel::best()).converged_forces(&states),
            &states,
            1e-5,
        );
    }
}

/// Only the gradient of an energy does no work around every loop. This loop both crushes and overstretches the block.
#[test]
fn the_forces_do_no_work_around_a_closed_path() {
    let rest = lattice([4, 3, 3]);
    let (squeeze, shake) = (Vec3A::new(0.7, -0.2, 0.1), jittered(&rest, 0.15));
    for model in BONDED {
        let mut solid = Solid::new(&rest, &substance(model), SimdLevel::best());
        let shape = |step: f32| {
            let (sin, cos) = (step * std::f32::consts::TAU / 2000.0).sin_cos();
            states_at_rest(
                rest.iter()
                    .zip(&shake)
                    .map(|(at, shaken)| at + at * squeeze * cos + (shaken - at + at.yzx() * 0.2) * sin),
            )
        };
        let works = (0..2000).map(|step| {
            let (forces, from, to) =
                (solid.converged_forces(&shape(step as f32 + 0.5)), shape(step as f32), shape(step as f32 + 1.0));
            (0..rest.len()).map(|at| forces[at].dot(to[at].position - from[at].position)).sum::<f32>()
        });
        let (net, gross) = works.fold((0.0, 0.0), |(net, gross), work| (net + work, gross + work.abs()));
        assert!(net.abs() < 1e-4 * gross, "{model:?}: {net} J of {gross} J");
    }
}

#[test]
fn pairs_rods_sheets_and_ragged_blocks_stay_calm_for_ten_thousand_steps_of_either_estimate() {
    let ragged = jittered(&lattice([6, 6, 6]), 0.3).into_iter().enumerate().filter(|(at, _)| at * at % 7 < 3);
    let shapes = [
        lattice([2, 1, 1]),
        lattice([9, 1, 1]),
        lattice([6, 6, 1]),
        lattice([5, 5, 5]),
        ragged.map(|it| it.1).collect(),
    ];
    for (rest, model) in shapes.iter().flat_map(|rest| BONDED.map(|model| (rest, model))) {
        for (nu, damping) in [(0.0, 1e-5), (0.49, 1e-5), (0.3, 1.0)] {
            let mut solid =
                Solid::new(rest, &substance(model).with_poissons_ratio(nu).with_damping(damping), SimdLevel::best());
            let measured = stable_step::measure(&solid.material, &solid.bonds, &solid.members, solid.simd_level);
            let dt =
                measured.max(stable_step::estimate(&solid.material, &solid.bonds, &solid.members, &mut Vec::new()));
            let mut states = states_at_rest(rest.iter().copied());
            states[0].velocity = Vec3A::splat(0.1);
            for _ in 0..10_000 {
                for (at, force) in solid.forces(&states, dt).into_iter().enumerate() {
                    let velocity = states[at].velocity + force * solid.members[at].inverse_mass * dt;
                    states[at] = ParticleState { position: states[at].position + velocity * dt, velocity };
                }
            }
            let energy: f32 = states.iter().map(|state| state.velocity.length_squared()).sum();
            assert!(
                energy < 0.031,
                "{model:?}, {} particles, ν = {nu}: {energy} at {dt} s, not {measured} s",
                rest.len()
            );
        }
    }
}

/// This is why solids are subcycled. A subcycle and an iteration of conjugate gradients each cost one pass over the
/// bonds.
#[test]
fn sub_cycling_takes_fewer_passes_than_an_implicit_step_up_to_a_megapascal() {
    let (rest, substep) = (lattice([20, 20, 20]), 1.0 / 120.0);
    for modulus in [1e4, 1e5, 1e6, 3e6, 9e6] {
        let jelly = substance(ElasticModel::Corotated).with_youngs_modulus(modulus).with_poissons_ratio(0.3);
        let mut solid = Solid::new(&rest, &jelly, SimdLevel::best());
        let cycles =
            (substep / stable_step::measure(&solid.material, &solid.bonds, &solid.members, solid.simd_level)).ceil();
        // Backward Euler for the block's landing: the floor stops the lowest layer, and the rest keeps falling.
        let is_free = |at: usize| f32::from(rest[at].y > 0.0);
        let dot = |a: &[Vec3A], b: &[Vec3A]| a.iter().zip(b).map(|(a, b)| a.dot(*b)).sum::<f32>();
        let mut slowing = |velocities: &[Vec3A]| -> Vec<Vec3A> {
            let scale = 0.01 * SPACING / (max_magnitude(velocities) * substep);
            let state = |(at, velocity): (&Vec3A, &Vec3A)| ParticleState {
                position: at + velocity * scale * substep,
                velocity: velocity * scale,
            };
            let forces = solid.forces(&rest.iter().zip(velocities).map(state).collect::<Vec<_>>(), 0.0);
            (0..rest.len())
                .map(|at| forces[at] * (-solid.members[at].inverse_mass * substep / scale * is_free(at)))
                .collect()
        };
        let mut residual = slowing(&(0..rest.len()).map(|at| Vec3A::Y * is_free(at)).collect::<Vec<_>>());
        let (mut direction, first, mut passes) = (residual.clone(), dot(&residual, &residual), 1.0);
        while dot(&residual, &residual) > 0.01f32.powi(2) * first {
            let image: Vec<_> = slowing(&direction).iter().zip(&direction).map(|(a, b)| a + b).collect();
            let (before, along) = (dot(&residual, &residual), dot(&direction, &image));
            residual.iter_mut().zip(image).for_each(|(part, image)| *part -= image * (before / along));
            let kept = dot(&residual, &residual) / before;
            direction.iter_mut().zip(&residual).for_each(|(part, residual)| *part = residual + *part * kept);
            passes += 1.0;
        }
        println!("{modulus:e} Pa: {cycles} cycles, against {passes} passes to a residual of 1 %");
        assert!(cycles < passes * if modulus <= 1e6 { 1.0 } else { 1.5 });
    }
}

#[test]
fn plastic_strain_is_the_shear_beyond_yield_up_to_the_limit_at_the_rate_of_creep() {
    let rest = lattice([3, 3, 3]);
    // Each case has the strain, the fraction of the creep time in each step, the steps, and the expected plastic
    // strain.
    let cases =
        [(0.04, 1.0, 9, 0.0), (0.15, 1.0, 9, 0.1), (0.15, 0.25, 1, 0.025), (0.15, 0.5, 3, 0.0875), (0.4, 1.0, 1, 0.2)];
    for (strain, fraction, steps, expected) in cases {
        let clay = Substance::clay().with_yield_strain(0.05).with_plastic_limit(0.2).with_creep(100.0);
        let states =
            states_at_rest(rest.iter().map(|at| at * (1.02 + Vec3A::new(1.0, -1.0, 0.0) * strain / 2f32.sqrt())));
        let mut solid = Solid::new(&rest, &clay, SimdLevel::best());
        (0..steps).for_each(|_| _ = solid.forces(&states, fraction / 100.0));
        let plastic = solid.elasticity.plastic_strain(13).unwrap().diagonal();
        assert!(
            (plastic.length() - expected).abs() < 1e-5 && plastic.element_sum().abs() < 1e-5,
            "{strain}: {plastic}"
        );
    }
}

/// The forces on a lattice solid in `states`, whose sites were assigned with the particles at `initial`.
fn lattice_forces(initial: &[Vec3A], states: &[ParticleState]) -> (Vec<Vec3A>, Lattice) {
    let (material, mut lattice) = (SolidMaterial::new(&substance(ElasticModel::Lattice), SPACING), Lattice::default());
    lattice.reset_nodes(initial.iter().map(|_| (None, 1.0)));
    let (mut bonds, mut search) = (Bonds::default(), PointSearch::default());
    lattice.assign_sites(
        &states_at_rest(initial.iter().copied()),
        &material,
        &mut bonds,
        &mut search,
        SimdLevel::best(),
        &default(),
    );
    (lattice.find_forces(&material, states).iter().map(|&force| Vec3A::from_vec4(force)).collect(), lattice)
}

#[test]
fn a_turned_lattice_has_no_force_finds_an_affine_map_and_leaves_no_torque() {
    let turn = Quat::from_scaled_axis(Vec3::new(1.2, -0.7, 1.5));
    let rest: Vec<_> = lattice([5, 5, 5]).into_iter().map(|at| turn * at).collect();
    let map = Mat3A::from_cols(Vec3A::new(1.02, 0.01, 0.0), Vec3A::Y * 0.99, Vec3A::new(0.03, 0.0, 1.0));
    let ((unstrained, before), (strained, after)) = (
        lattice_forces(&rest, &states_at_rest(rest.iter().copied())),
        lattice_forces(&rest, &states_at_rest(rest.iter().map(|&at| map * at))),
    );
    assert!(max_magnitude(&unstrained) < 1e-3 * max_magnitude(&strained));
    for point in [rest[0], rest[62]] {
        let frames = before.frames_near(point.into(), SPACING).zip(after.frames_near(point.into(), SPACING));
        let errors: Vec<_> = frames.map(|((_, before), (_, after))| after.abs_diff_eq(map * before, 1e-5)).collect();
        assert!(errors.len() >= 7 && errors.iter().all(|&is_small| is_small));
    }
    let shaken = states_at_rest(jittered(&rest, 0.2));
    assert_balanced(&lattice_forces(&rest, &shaken).0, &shaken, 1e-5);
}

#[test]
fn goos_stretch_turns_with_it_and_fades_at_the_rate_of_creep() {
    let sheared = Mat3::from_cols(Vec3::X, Vec3::new(0.02, 1.0, 0.0), Vec3::Z);
    let (start, quarter) = (sheared * sheared.transpose(), std::f32::consts::FRAC_PI_2);
    let after = |creep: f32, flow: Mat3A| {
        let (material, mut stretch) = (
            ViscoelasticMaterial::new(&Substance::slime().with_creep(creep), SPACING),
            ElasticStretch { left_cauchy_green: start, ..default() },
        );
        // The neighbourhood is anisotropic, as at a surface.
        let moment = Mat3A::from_diagonal(Vec3::new(1.0, 0.5, 0.8));
        let moments = NeighborMoments {
            moment,
            velocity_moment: flow * moment,
            weighted_offset_sum: Vec3A::ZERO,
            weighted_velocity_sum: Vec3A::ZERO,
        };
        (0..100).for_each(|_| _ = material.advance(&mut stretch, &moments, false, 0.01));
        stretch.left_cauchy_green
    };
    let (turned, turn) =
        (after(0.0, Mat3A::from_cols(Vec3A::Y, -Vec3A::X, Vec3A::ZERO) * quarter), Mat3::from_rotation_z(quarter));
    // An error of 7e-4 is a degree.
    assert!(turned.abs_diff_eq(turn * start * turn.transpose(), 7e-4), "{turned}");
    let left = after(2.0, Mat3A::ZERO).x_axis.y / start.x_axis.y;
    assert!((left / (-2f32).exp() - 1.0).abs() < 0.02, "{left}");
}

/// A shell that is a patch of a sphere, with its nodes' rest positions and its material.
fn dome() -> (Shell, Vec<Vec3A>, SolidMaterial) {
    let flat = jittered(&lattice([6, 6, 1]), 0.15);
    let rest: Vec<_> = flat.iter().map(|at| (at * 0.85).with_z(0.4).normalize() * 0.4).collect();
    let mut shell = Shell::default();
    for at in &rest {
        let others = rest.iter().map(|other| other - at).enumerate();
        let near: Vec<_> = others.filter(|(_, offset)| (1e-6..1.4 * SPACING).contains(&offset.length())).collect();
        shell.stencils.add(ShellNode { normal: at.normalize().into(), area: 2e-3, thickness: 0.04 }, &near);
        shell.plastic_strains.push(Mat3A::ZERO);
    }
    (shell, rest, SolidMaterial::new(&substance(ElasticModel::Corotated), SPACING))
}

#[test]
fn a_shell_meets_no_force_in_rigid_motion_and_its_forces_are_balanced_and_do_no_work_around_a_loop() {
    let (mut shell, rest, material) = dome();
    let mut forces = |states: &[ParticleState]| {
        Vec::from_iter(
            shell.find_forces(SimdLevel::best(), &material, states, 0.0).iter().map(|&it| Vec3A::from_vec4(it)),
        )
    };
    let (crumpled, turn) = (states_at_rest(jittered(&rest, 0.1)), Quat::from_scaled_axis(Vec3::new(1.2, -0.7, 1.5)));
    let strained = forces(&crumpled);
    assert_balanced(&strained, &crumpled, 1e-4);
    assert!(
        max_magnitude(&forces(&states_at_rest(rest.iter().map(|&at| turn * at)))) < 1e-3 * max_magnitude(&strained)
    );

    let bent = rest.iter().map(|at| Vec3A::new(0.0, 0.03 * at.y, at.x * at.x + at.x * at.y));
    let modes: Vec<_> = crumpled.iter().zip(&rest).map(|(it, at)| it.position - at).zip(bent).collect();
    let (mut work, mut effort) = (0.0, 0.0);
    for (sin, cos) in (0..64).map(|step| (step as f32 * std::f32::consts::TAU / 64.0).sin_cos()) {
        let found = forces(&states_at_rest(rest.iter().zip(&modes).map(|(at, (a, b))| at + a * cos + b * sin)));
        let power: f32 = found.iter().zip(&modes).map(|(force, (a, b))| force.dot(b * cos - a * sin)).sum();
        (work, effort) = (work + power, effort + power.abs());
    }
    assert!(work.abs() < 1e-4 * effort, "{work} of {effort}");
}
