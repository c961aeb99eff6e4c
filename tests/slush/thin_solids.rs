//! Ropes and sheets one particle thick, and the melt of shells.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

#[test]
fn a_rope_and_a_sheet_one_particle_thick_have_their_youngs_modulus() {
    let models = [ElasticModel::Corotated, ElasticModel::Green, ElasticModel::Mls];
    for (model, width) in models.into_iter().flat_map(|model| [(model, 0.05), (model, 0.2)]) {
        let (mut game, modulus, length) = (Game::new(0.05), 1e6, 2.0);
        let rope = Substance::rubber().with_youngs_modulus(modulus).with_damping(0.02).with_elasticity(model);
        // The middle of the top layer is held at y = 0.
        game.body(Cuboid::new(width, length + 0.05, 0.05), rope, Vec3::Y * -length / 2.0);
        game.spawn(ParticlePin::new(Cuboid::new(1.0, 0.02, 1.0)));
        game.run(1.0);
        let mut ends = Vec::new();
        game.watch(1.0, |game, _| ends.push(lowest(game.points().iter().map(|point| point.at.y))));
        let stretch = -length - mean(ends);
        assert_near("stretch", stretch, 1100.0 * G * (length + 0.025).powi(2) / (2.0 * modulus), 0.06);
    }
}

#[test]
fn a_shell_of_chocolate_melts_to_its_true_density_and_sinks() {
    let mut game = Game::new(0.05);
    game.settings().heat_scale = 5000.0;
    game.tank(Vec3::new(0.6, 2.0, 0.6));
    let egg = ParticleBody::new(Sphere::new(0.18)).with_shell(0.008);
    let egg = game.source(egg, Substance::chocolate(), Vec3::new(0.3, 0.28, 0.3));
    let water = game.block(Vec3::new(0.6, 0.55, 0.6), Substance::water().with_temperature(350.0));
    game.build();
    let mass = |game: &mut Game| game.points_of(egg).iter().map(|point| point.mass).sum::<f32>();
    let before = mass(&mut game);
    game.run(2.0);
    assert_eq!(game.stats().solid_particles, 0);
    assert_near("mass", mass(&mut game), before, 1e-5);
    for point in game.points_of(egg) {
        assert!((point.mass / game.edit::<ParticleVolume>(point.entity).0 - 1300.0).abs() < 1.0);
    }
    let height = centre(&game.points_of(egg)).y;
    game.run(3.0);
    assert_below("height", centre(&game.points_of(egg)).y, height.min(centre(&game.points_of(water)).y));
    assert_below("substeps", game.stats().substeps as f32, 3.5);
}
