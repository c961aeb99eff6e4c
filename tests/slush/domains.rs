//! Several domains in one world.

use bevy::prelude::*;
use bevy_slush::prelude::*;
use bevy_slush::{CoupledBody, DomainStats};

use crate::coupled::{free_cube, with_tiny_engine};
use crate::harness::*;

/// The bits of every particle's state and of every piece's place, in no order that depends on entities.
pub fn bits(game: &mut Game) -> Vec<[u32; 7]> {
    let world = game.world_mut();
    let row = |a: Vec3, b: Vec3, c: f32| [a.x, a.y, a.z, b.x, b.y, b.z, c].map(f32::to_bits);
    let mut particles = world.query::<(&ParticlePosition, &ParticleVelocity, &ParticleTemperature)>();
    let mut rows = Vec::from_iter(particles.iter(world).map(|it| row(it.0.0, it.1.0, it.2.0)));
    let mut pieces = world.query::<&SolidPiece>();
    rows.extend(pieces.iter(world).map(|it| row(it.velocity, it.angular_velocity, it.mass)));
    rows.sort_unstable();
    rows
}

/// One of each kind of matter and of all that acts on it, for a spacing of 5 cm, from `origin` to 1.2 m beyond.
pub fn everything(game: &mut Game, origin: Vec3) -> Vec<Entity> {
    let place = |x, y, z| Transform::from_translation(origin + Vec3::new(x, y, z));
    game.spawn((ParticleCollider::container(Cuboid::new(1.2, 1.5, 0.6)), place(0.6, 0.75, 0.3)));
    let stirrer = (ParticleCollider::new(Torus::new(0.1, 0.2)), SteadyMotion::new(Vec3::ZERO, Vec3::X));
    game.spawn((stirrer, place(0.9, 0.25, 0.3)));
    game.spawn((ParticleDrain::new(Sphere::new(0.1)), place(0.1, 0.05, 0.1)));
    game.spawn((ParticleField::new(FieldForce::Vortex(2.0)).within(Sphere::new(0.4)), place(0.3, 0.3, 0.3)));
    game.spawn((ParticleExplosion::new(0.3, 2.0).with_delay(0.21), place(0.3, 0.3, 0.3)));
    game.spawn((HeatZone::new(Sphere::new(0.15), 400.0), place(0.9, 0.55, 0.3)));
    game.spawn((ParticlePin::new(Sphere::new(0.08)), place(0.8, 1.05, 0.3)));
    game.spawn((ParticleGrab::new(0.08), place(0.15, 1.2, 0.3)));
    let mut source = |source: ParticleBody, substance, at: Transform| game.source(source, substance, at.translation);
    let mut bodies = vec![
        source(ParticleBody::new(Cuboid::new(0.6, 0.4, 0.6)), Substance::water().with_spray(1.0), place(0.3, 0.2, 0.3)),
        source(ParticleBody::new(Sphere::new(0.18)), Substance::jelly(), place(0.8, 0.95, 0.3)),
        source(ParticleBody::new(Sphere::new(0.12)), Substance::honey(), place(0.3, 0.9, 0.3)),
        source(ParticleBody::new(Sphere::new(0.12)), Substance::ice(), place(0.9, 0.6, 0.3)),
        source(ParticleBody::new(Sphere::new(0.1)), Substance::slime(), place(0.15, 1.2, 0.3)),
    ];
    bodies.push(game.source(
        ParticleEmitter::new(0.05, Vec3::NEG_Y),
        Substance::oil(),
        place(0.5, 1.4, 0.3).translation,
    ));
    bodies.push(game.source(
        ElementBody::new(Sphere::new(0.08)).with_elements(60),
        Substance::jelly(),
        place(0.45, 0.6, 0.3).translation,
    ));
    bodies
}

/// Puts bodies in a new domain.
pub fn put_in(game: &mut Game, domain: SlushDomain, bodies: &[Entity]) -> Entity {
    let domain = game.spawn((domain, Name::new("second")));
    bodies.iter().for_each(|&body| game.insert(body, InDomain(domain)));
    domain
}

/// A tank of water from `corner`, which is twice as high as the water.
pub fn pool(game: &mut Game, corner: Vec3, size: Vec3) -> Entity {
    let tank = size * Vec3::new(1.0, 2.0, 1.0);
    game.spawn((
        ParticleCollider::container(Cuboid::from_size(tank)),
        Transform::from_translation(corner + tank / 2.0),
    ));
    game.body(Cuboid::from_size(size), Substance::water(), corner + size / 2.0)
}

#[test]
fn a_further_domain_gives_the_bits_that_the_default_one_does() {
    let [alone, further] = [false, true].map(|is_further| {
        let mut game = Game::new(if is_further { 0.2 } else { 0.05 });
        let bodies = everything(&mut game, Vec3::ZERO);
        if is_further {
            put_in(&mut game, SlushDomain::new(0.05), &bodies);
        }
        game.run(0.7);
        assert!(game.problems().is_empty(), "{:?}", game.problems());
        bits(&mut game)
    });
    assert!(alone.len() > 1100, "{}", alone.len());
    assert!(alone == further);
}

#[test]
fn a_mug_at_one_centimetre_and_a_pond_at_fifteen_hold_their_levels() {
    let mut game = Game::new(0.15);
    game.settings().sleep = false;
    let pond = pool(&mut game, Vec3::ZERO, Vec3::new(1.8, 0.9, 1.8));
    let mug = pool(&mut game, Vec3::NEG_X, Vec3::new(0.08, 0.08, 0.08));
    let fine = put_in(&mut game, SlushSettings::default().with_spacing(0.01).with_sleep(false).into(), &[mug]);
    game.run(3.0);
    assert_near("level of the pond", 2.0 * centre(&game.points_of(pond)).y, 0.9, 0.04);
    assert_near("level of the mug", 2.0 * centre(&game.points_of(mug)).y, 0.08, 0.04);
    assert_eq!((game.edit::<DomainStats>(fine).particles, game.stats().particles), (512, 512 + 864));
}

#[test]
fn a_collider_a_sensor_and_a_query_serve_all_domains_whose_particles_do_not_meet() {
    let mut game = Game::new(0.1);
    let floor = game.spawn((ParticleCollider::floor(), ParticleLoad::default(), ParticleContacts::default()));
    let sensor = game.spawn((ParticleSensor::new(Cuboid::from_length(2.0)), at(0.0, 0.5, 0.0)));
    game.record::<ParticleContactStarted>();
    let coarse = game.body(Cuboid::new(0.4, 0.2, 0.4), Substance::ice(), Vec3::Y * 0.1);
    let fine = game.body(Cuboid::new(0.1, 0.3, 0.1), Substance::ice(), Vec3::Y * 0.15);
    put_in(&mut game, SlushDomain::new(0.025), &[fine]);
    // The second time, both are asleep.
    for seconds in [0.3, 4.0] {
        game.run(seconds);
        let volume = 0.4 * 0.2 * 0.4 + 0.1 * 0.3 * 0.1;
        assert_near("weight", -game.edit::<ParticleLoad>(floor).force.y, 917.0 * volume * G, 0.02);
        assert_near("volume", game.edit::<SensorContents>(sensor).volume(), volume, 0.01);
        let hits = game.ask(|particles| {
            [0.01, 0.15].map(|x| {
                particles.cast_ray(Ray3d::new(Vec3::new(x, 1.0, 0.04), Dir3::NEG_Y), 2.0).unwrap().particle.body
            })
        });
        assert_eq!(hits, [fine, coarse]);
    }
    assert_eq!(game.stats().sleeping_particles, game.stats().particles);
    assert_near("height of the fine block", centre(&game.points_of(fine)).y, 0.15, 0.03);
    let touched = Vec::from_iter(game.log::<ParticleContactStarted>().iter().map(|it| it.body));
    assert!(touched.contains(&fine) && touched.contains(&coarse));
}

#[test]
fn a_body_floats_in_a_further_domain_and_stays_afloat_while_that_is_frozen() {
    let mut game = with_tiny_engine(Game::new(0.2));
    let water = pool(&mut game, Vec3::ZERO, Vec3::new(0.8, 0.4, 0.8));
    put_in(&mut game, SlushDomain::new(0.05).with_distances(10.0, 20.0), &[water]);
    let viewer = game.spawn(DomainViewer::default());
    game.run(0.1);
    let cube = free_cube(&mut game, 0.25, 500.0, at(0.4, 0.55, 0.4));
    game.run(3.0);
    // At half the density of water, its middle is at the surface, which it has raised.
    let surface = 0.4 + 0.5 * 0.25f32.powi(3) / 0.64;
    for distance in [0.0, 15.0, 50.0, 0.0] {
        game.edit::<Transform>(viewer).translation.x = distance;
        game.run(2.0);
        assert_below("distance from the surface", (game.place(cube).translation.y - surface).abs(), 0.04);
        assert_below("speed", game.edit::<CoupledBody>(cube).velocity.length(), 0.2);
    }
}

#[test]
fn a_far_domain_runs_while_a_body_falls_into_it_or_its_cup_is_carried() {
    let mut game = with_tiny_engine(Game::new(0.2));
    let water = pool(&mut game, Vec3::ZERO, Vec3::new(0.8, 0.4, 0.8));
    let cup = game.spawn((ParticleCollider::container(Cuboid::new(0.2, 0.6, 0.2)), at(5.0, 0.3, 0.0)));
    let tea = game.body(Cuboid::from_length(0.2), Substance::water(), Vec3::new(5.0, 0.1, 0.0));
    for body in [water, tea] {
        put_in(&mut game, SlushDomain::new(0.05).with_distances(10.0, 100.0), &[body]);
    }
    game.spawn((DomainViewer::default(), at(0.0, 0.0, 95.0)));
    game.run(0.5);
    let cube = free_cube(&mut game, 0.25, 500.0, at(0.4, 0.65, 0.4));
    game.watch(3.0, |game, time| {
        game.edit::<Transform>(cup).translation.x = 5.0 + 0.05 * time * time;
        assert!(game.points().iter().all(|point| point.velocity.length() < 4.0));
    });
    assert_below("distance from the surface", (game.place(cube).translation.y - 0.412).abs(), 0.04);
    assert_near("speed of the tea", mean_velocity(&game.points_of(tea)).x, 0.3, 0.1);
}

#[test]
fn a_despawned_domain_ends_its_contacts() {
    let mut game = Game::new(0.2);
    let water = pool(&mut game, Vec3::ZERO, Vec3::splat(0.2));
    game.insert(water, ParticleContacts::default());
    let domain = put_in(&mut game, SlushDomain::new(0.05), &[water]);
    game.record::<ParticleContactEnded>();
    game.run(0.2);
    assert!(game.log::<ParticleContactEnded>().is_empty());
    game.world_mut().despawn(domain);
    game.run(0.1);
    assert_eq!(game.log::<ParticleContactEnded>().len(), 1);
}

#[test]
fn a_domain_slows_and_stops_with_its_distance_from_the_nearest_viewer() {
    let mut game = Game::new(0.05).weightless();
    let drop = game.source(
        ParticleBody::new(Cuboid::from_length(0.1)).with_velocity(Vec3::Y * 0.1),
        Substance::ice(),
        Vec3::ZERO,
    );
    put_in(&mut game, SlushDomain::new(0.05).with_distances(100.0, 200.0), &[drop]);
    game.spawn((DomainViewer::default(), at(1000.0, 0.0, 0.0)));
    let viewer = game.spawn(DomainViewer::default());
    game.run(0.1);
    for (distance, rate) in [(50.0, 1.0), (175.0, 0.25), (300.0, 0.0), (0.0, 1.0)] {
        game.edit::<Transform>(viewer).translation.x = distance;
        let before = centre(&game.points()).y;
        game.run(1.0);
        assert_below("error of the rate", ((centre(&game.points()).y - before) / 0.1 - rate).abs(), 0.01);
    }
}

#[test]
fn a_snapshot_of_several_domains_is_version_two_and_resumes_bit_for_bit() {
    let version = |game: &mut Game| SlushSnapshot::take(game.world_mut()).to_bytes()[8];
    let mut game = with_tiny_engine(Game::new(0.05));
    everything(&mut game, Vec3::ZERO);
    assert_eq!(version(&mut game), 1);
    let bodies = everything(&mut game, Vec3::X * 3.0);
    put_in(&mut game, SlushDomain::new(0.06).with_background(true), &bodies);
    game.run(0.4);
    assert_eq!(version(&mut game), 2);
    let saved = SlushSnapshot::from_bytes("two", &SlushSnapshot::take(game.world_mut()).to_bytes()).unwrap();
    game.run(0.3);
    let expected = bits(&mut game);
    for mut game in [game, Game::new(0.1)] {
        saved.restore(game.world_mut());
        game.run(0.3);
        assert!(bits(&mut game) == expected && game.problems().is_empty(), "{:?}", game.problems());
    }
}

#[test]
fn bad_domains_get_one_problem_each_and_the_rest_goes_on() {
    let faults: [(&[&str], fn(&mut Game, Entity)); 5] = [
        (&["tea", "InDomain", "SlushDomain"], |game, tea| {
            let other = game.spawn(());
            game.insert(tea, InDomain(other));
        }),
        (&["second", "spacing"], |game, tea| _ = put_in(game, SlushDomain::new(0.0), &[tea])),
        (&["second", "freeze_distance"], |game, tea| {
            _ = put_in(game, SlushDomain::new(0.05).with_distances(1.0, f32::NAN), &[tea])
        }),
        (&["tea", "despawned"], |game, tea| {
            let domain = put_in(game, SlushDomain::new(0.05).with_background(true), &[tea]);
            game.run(0.1);
            game.world_mut().despawn(domain);
        }),
        (&["tea", "cannot change"], |game, tea| {
            game.run(0.1);
            put_in(game, SlushDomain::new(0.02), &[tea]);
        }),
    ];
    for (words, spoil) in faults {
        let mut game = Game::new(0.05);
        let tea = game.body(Sphere::new(0.1), Substance::water(), Vec3::X);
        game.insert(tea, Name::new("tea"));
        spoil(&mut game, tea);
        let other = game.body(Cuboid::from_length(0.1), Substance::water(), Vec3::ZERO);
        game.run(0.5);
        assert_reported(&game, words);
        assert_near("speed of the rest", -mean_velocity(&game.points_of(other)).y, 0.5 * G, 0.01);
        SlushSnapshot::take(game.world_mut()).restore(game.world_mut());
        game.run(0.1);
    }
}

#[test]
fn a_scene_file_names_its_domains_and_is_told_of_an_unknown_one() {
    let read = |domain: &str| {
        let text = format!(
            r#"(version: 1, spacing: 0.1, gravity: (0, -2, 0), domains: [(name: "Mug", spacing: 0.02, time_scale: 0.5)],
            bodies: [(material: "water", shape: Cuboid(0.1, 0.1, 0.1), domain: "{domain}")])"#
        );
        SlushScene::read("a.slush.ron", |_| Ok(text.clone().into()))
    };
    let error = read("mugs").unwrap_err().to_string();
    assert!(error.contains(":2") && error.contains("did you mean `Mug`"), "{error}");
    let mut game = Game::new(0.05);
    let scene = game.world_mut().add_asset(read("mug").unwrap());
    game.spawn(SlushSceneRoot(scene));
    game.run(1.0);
    assert_eq!(game.points().len(), 125);
    assert_near("speed", -mean_velocity(&game.points()).y, 1.0, 0.02);
}

#[test]
fn one_liquid_mesh_covers_all_domains_at_their_own_spacings() {
    let mut game = Game::new(0.1).weightless();
    game.body(Cuboid::from_length(0.6), Substance::water(), Vec3::ZERO);
    let small = game.body(Cuboid::from_length(0.06), Substance::water(), Vec3::X);
    put_in(&mut game, SlushDomain::new(0.01), &[small]);
    game.run(0.05);
    let mesh = LiquidMesh::default().take(game.world_mut());
    let xs = || mesh.attribute(Mesh::ATTRIBUTE_POSITION).unwrap().as_float3().unwrap().iter().map(|it| it[0]);
    assert_near("side of the large cube", -lowest(xs()), 0.3, 0.2);
    assert_near("side of the small cube", highest(xs()) - 1.0, 0.03, 0.2);
}

#[cfg(feature = "player")]
#[test]
fn each_domain_is_drawn_at_its_own_spacing() {
    use crate::studio::{RED, Studio, is_red, paint};
    for (substance, is_background) in [(Substance::water(), false), (Substance::jelly(), true)] {
        let mut studio = Studio::new(0.05);
        studio.splats().view = SplatView::Unlit;
        studio.body(Cuboid::from_length(0.4), paint(substance.clone(), RED), Vec3::X * -0.25);
        let small = studio.body(Cuboid::from_length(0.16), paint(substance, RED), Vec3::X * 0.25);
        put_in(&mut studio, SlushDomain::new(0.01).with_background(is_background), &[small]);
        studio.run(0.05);
        let picture = studio.picture_on_the_clock();
        for (side, width) in [(-1.0, 0.4), (1.0, 0.16)] {
            let pixels = picture.pixels().filter(|&(place, color)| place.x * side > 0.0 && is_red(color)).count();
            assert_near("drawn width", (pixels as f32).sqrt() / 128.0, width, 0.12);
        }
    }
}

#[cfg(feature = "player")]
#[test]
fn the_inspector_lists_a_domain_and_pauses_it_alone() {
    use egui_kittest::kittest::Queryable;

    use crate::inspector::{click, game, open};
    let mut game = game(0.05);
    let [own, other] = [Vec3::ZERO, Vec3::X].map(|at| game.body(Cuboid::from_length(0.1), Substance::water(), at));
    put_in(&mut game, SlushDomain::new(0.025), &[own]);
    game.build();
    let mut screen = open(game);
    click(&mut screen, "second");
    screen.get_all_by_role(bevy_egui::egui::accesskit::Role::CheckBox).next().unwrap().click();
    screen.run_steps(2);
    let game = screen.state_mut();
    game.run(0.5);
    assert_eq!(mean_velocity(&game.points_of(own)), Vec3::ZERO);
    assert_near("speed", -mean_velocity(&game.points_of(other)).y, 0.5 * G, 0.01);
}
