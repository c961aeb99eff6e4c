use bevy::prelude::*;

use super::potentials::{BodyParticles, LEVEL, REACH};
use super::{Scratch, TrackedSurface};
use crate::math::simd::vector::SimdLevel;
use crate::math::union_find::UnionFind;
use crate::sim::sph::point_search::PointSearch;
use crate::surface::extract::ExtractedParticle;
use crate::surface::surfels::skinning::Rig;
use crate::surface::surfels::surfel::Surfel;

/// Particles a unit apart.
fn ball(radius: f32, centre: Vec3) -> impl Iterator<Item = Vec3> {
    let cells = (0..4096).map(|at| Vec3::new((at % 16) as f32, (at / 16 % 16) as f32, (at / 256) as f32) - 7.5);
    cells.filter(move |cell| cell.length() < radius).map(move |cell| cell + centre)
}

fn advance(living: &mut TrackedSurface, places: &[Vec3], softness: f32) {
    let mote = |(&position, number): (&Vec3, u32)| {
        (ExtractedParticle { entity: Entity::from_raw_u32(number), position, softness, ..default() }, true)
    };
    let motes: Vec<_> = places.iter().zip(1..).map(mote).collect();
    let follow = |living: &mut TrackedSurface| {
        living.skin.rig.joints.iter_mut().zip(places).for_each(|(joint, &place)| joint.now = place.into());
        living.skin.rig.pose();
    };
    follow(living);
    living.renew(&motes, &[], (1.0, 1.0 / 3.0), &mut Scratch::default(), SimdLevel::best());
    follow(living);
}

fn surfels(living: &TrackedSurface) -> Vec<Surfel> {
    living.skin.whole.iter().map(|surfel| surfel.moved(living.skin.map(&surfel.binding))).collect()
}

fn parts(living: &TrackedSurface) -> usize {
    let (rig, mut groups) = (&living.skin.rig, UnionFind::default());
    groups.reset(rig.joints.len());
    (0..rig.joints.len()).for_each(|own| rig.links(own).for_each(|other| groups.link(own, other)));
    (0..rig.joints.len()).filter(|&joint| groups.first(joint) == joint).count()
}

#[test]
fn the_guide_alone_leads_to_the_radius_of_the_fields_level() {
    let rig = Rig::new(
        &[(Entity::PLACEHOLDER, Vec3::ZERO)],
        (1.0, Quat::IDENTITY),
        (&mut PointSearch::default(), SimdLevel::best()),
        |_, _| true,
    );
    for start in [Vec3A::X * 0.1, Vec3A::new(0.3, -0.5, 0.4), Vec3A::Z * 1.1] {
        let (place, _) = BodyParticles::new(&rig, |_| 1.0).project(0, start);
        assert!((place.length() / (REACH * (1.0 - LEVEL.cbrt())) - 1.0).abs() < 0.01, "{place}");
    }
}

#[test]
fn a_relaxed_ball_has_no_hole_and_once_firm_is_only_skinned() {
    let (mut living, places) = (TrackedSurface::new(Entity::PLACEHOLDER), Vec::from_iter(ball(4.0, Vec3::ZERO)));
    (0..20).for_each(|_| advance(&mut living, &places, 1.0));
    let relaxed = surfels(&living);
    assert!(relaxed.iter().all(|surfel| (3.6..4.6).contains(&surfel.centre.length())));
    for ray in 0..10_000 {
        let height = (ray as f32 + 0.5) / 5000.0 - 1.0;
        let way = (Vec2::from_angle(2.399_963 * ray as f32) * (1.0 - height * height).sqrt()).extend(height);
        let hit = |surfel: &Surfel| way * (surfel.normal().dot(surfel.centre) / surfel.normal().dot(way));
        assert!(
            relaxed.iter().any(|it| it.normal().dot(way) > 0.0 && hit(it).distance(it.centre) < it.radius()),
            "{way}"
        );
    }
    (0..70).for_each(|_| advance(&mut living, &places, 0.0));
    let (firm, turn) = (surfels(&living), Quat::from_rotation_y(1.0));
    advance(&mut living, &Vec::from_iter(places.iter().map(|&place| turn * place)), 0.0);
    assert!(
        firm.len() == living.skin.whole.len()
            && firm.iter().zip(surfels(&living)).all(|(a, b)| (turn * a.centre).distance(b.centre) < 1e-4)
    );
}

#[test]
fn two_balls_fuse_only_on_touching_and_part_again_and_keep_their_colour() {
    let mut living = TrackedSurface::new(Entity::PLACEHOLDER);
    // The gap is between the centres of their nearest particles.
    let pair = |gap: f32| Vec::from_iter(ball(3.0, Vec3::ZERO).chain(ball(3.0, Vec3::X * (5.0 + gap))));
    (0..10).for_each(|_| advance(&mut living, &pair(2.5), 1.0));
    living.skin.whole.iter_mut().for_each(|surfel| surfel.color = [200, 30, 90, 255]);
    let buried =
        |living: &TrackedSurface| surfels(living).iter().filter(|it| it.centre.distance(Vec3::X * 3.0) < 0.8).count();
    for (gap, expected) in [(2.0, 2), (1.5, 2), (1.3, 2), (1.0, 1), (1.5, 1), (2.0, 2), (2.5, 2)] {
        (0..15).for_each(|_| advance(&mut living, &pair(gap), 1.0));
        assert_eq!(parts(&living), expected, "{gap}");
        assert!(
            if gap == 1.0 { buried(&living) == 0 } else { expected == 1 || buried(&living) > 5 },
            "{gap}: {}",
            buried(&living)
        );
    }
    assert!(living.skin.whole.iter().all(|surfel| surfel.color == [200, 30, 90, 255]));
}
