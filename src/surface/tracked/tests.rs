//! Tests of the tracked surface's isosurface, coverage, fusion and splitting.

use bevy::prelude::*;

use super::potentials::{BodyParticles, ISOVALUE, SUPPORT_RADIUS};
use super::{TrackedSurface, TrackingScratch};
use crate::math::simd::vector::SimdLevel;
use crate::math::union_find::UnionFind;
use crate::sim::sph::point_search::PointSearch;
use crate::surface::extract::ExtractedParticle;
use crate::surface::surfels::skinning::Rig;
use crate::surface::surfels::surfel::Surfel;

/// A ball of particles that are a unit apart.
fn ball(radius: f32, center: Vec3) -> impl Iterator<Item = Vec3> {
    let cells = (0..4096).map(|at| Vec3::new((at % 16) as f32, (at / 16 % 16) as f32, (at / 256) as f32) - 7.5);
    cells.filter(move |cell| cell.length() < radius).map(move |cell| cell + center)
}

/// Takes one step with the particles at the given positions.
fn advance(tracked: &mut TrackedSurface, positions: &[Vec3], softness: f32) {
    let particle = |(&position, number): (&Vec3, u32)| {
        (ExtractedParticle { entity: Entity::from_raw_u32(number), position, softness, ..default() }, true)
    };
    let particles: Vec<_> = positions.iter().zip(1..).map(particle).collect();
    let follow = |tracked: &mut TrackedSurface| {
        tracked.skin.rig.joints.iter_mut().zip(positions).for_each(|(joint, &point)| joint.position = point.into());
        tracked.skin.rig.pose();
    };
    follow(tracked);
    tracked.step(&particles, &[], (1.0, 1.0 / 3.0), &mut TrackingScratch::default(), SimdLevel::best());
    follow(tracked);
}

/// The surfels in the world's frame.
fn surfels(tracked: &TrackedSurface) -> Vec<Surfel> {
    tracked.skin.base.iter().map(|surfel| surfel.transformed(tracked.skin.to_world(&surfel.binding))).collect()
}

/// The number of connected parts of the rig.
fn parts(tracked: &TrackedSurface) -> usize {
    let (rig, mut groups) = (&tracked.skin.rig, UnionFind::default());
    groups.reset(rig.joints.len());
    (0..rig.joints.len()).for_each(|own| rig.links(own).for_each(|other| groups.union(own, other)));
    (0..rig.joints.len()).filter(|&joint| groups.find(joint) == joint).count()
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
        let (position, _) = BodyParticles::new(&rig, |_| 1.0).project(0, start);
        assert!((position.length() / (SUPPORT_RADIUS * (1.0 - ISOVALUE.cbrt())) - 1.0).abs() < 0.01, "{position}");
    }
}

#[test]
fn a_relaxed_ball_has_no_hole_and_once_firm_is_only_skinned() {
    let (mut tracked, positions) = (TrackedSurface::new(Entity::PLACEHOLDER), Vec::from_iter(ball(4.0, Vec3::ZERO)));
    (0..20).for_each(|_| advance(&mut tracked, &positions, 1.0));
    let relaxed = surfels(&tracked);
    assert!(relaxed.iter().all(|surfel| (3.6..4.6).contains(&surfel.centre.length())));
    for ray in 0..10_000 {
        let height = (ray as f32 + 0.5) / 5000.0 - 1.0;
        let direction = (Vec2::from_angle(2.399_963 * ray as f32) * (1.0 - height * height).sqrt()).extend(height);
        let hit = |surfel: &Surfel| direction * (surfel.normal().dot(surfel.centre) / surfel.normal().dot(direction));
        assert!(
            relaxed.iter().any(|it| it.normal().dot(direction) > 0.0 && hit(it).distance(it.centre) < it.radius()),
            "{direction}"
        );
    }
    (0..70).for_each(|_| advance(&mut tracked, &positions, 0.0));
    let (firm, turn) = (surfels(&tracked), Quat::from_rotation_y(1.0));
    advance(&mut tracked, &Vec::from_iter(positions.iter().map(|&position| turn * position)), 0.0);
    assert!(
        firm.len() == tracked.skin.base.len()
            && firm.iter().zip(surfels(&tracked)).all(|(a, b)| (turn * a.centre).distance(b.centre) < 1e-4)
    );
}

#[test]
fn two_balls_fuse_only_on_touching_and_part_again_and_keep_their_colour() {
    let mut tracked = TrackedSurface::new(Entity::PLACEHOLDER);
    // The gap is between the centres of their nearest particles.
    let pair = |gap: f32| Vec::from_iter(ball(3.0, Vec3::ZERO).chain(ball(3.0, Vec3::X * (5.0 + gap))));
    (0..10).for_each(|_| advance(&mut tracked, &pair(2.5), 1.0));
    tracked.skin.base.iter_mut().for_each(|surfel| surfel.color = [200, 30, 90, 255]);
    let buried =
        |tracked: &TrackedSurface| surfels(tracked).iter().filter(|it| it.centre.distance(Vec3::X * 3.0) < 0.8).count();
    for (gap, expected) in [(2.0, 2), (1.5, 2), (1.3, 2), (1.0, 1), (1.5, 1), (2.0, 2), (2.5, 2)] {
        (0..15).for_each(|_| advance(&mut tracked, &pair(gap), 1.0));
        assert_eq!(parts(&tracked), expected, "{gap}");
        assert!(
            if gap == 1.0 { buried(&tracked) == 0 } else { expected == 1 || buried(&tracked) > 5 },
            "{gap}: {}",
            buried(&tracked)
        );
    }
    assert!(tracked.skin.base.iter().all(|surfel| surfel.color == [200, 30, 90, 255]));
}
