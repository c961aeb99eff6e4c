//! Liquids as meshes.

use bevy::platform::collections::{HashMap, HashSet};
use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

const METHODS: [MeshingMethod; 4] =
    [MeshingMethod::Smooth(0.25), MeshingMethod::Smooth(0.5), MeshingMethod::Smooth(1.0), MeshingMethod::Delaunay];

pub struct Solid {
    pub volume: f32,
    /// V − E + F: two for each ball.
    pub euler: i32,
}

impl Solid {
    /// Holds that the mesh is closed, with its faces all wound alike.
    #[track_caller]
    pub fn of(mesh: &Mesh) -> Self {
        let faces: Vec<_> = mesh.triangles().unwrap().map(|triangle| triangle.vertices).collect();
        let key = |corner: Vec3| corner.to_array().map(f32::to_bits);
        let mut edges = HashMap::<_, i32>::new();
        for [a, b] in faces.iter().flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]) {
            *edges.entry((key(a), key(b))).or_default() += 1;
        }
        assert!(edges.iter().all(|(&(a, b), &count)| count == 1 && edges.get(&(b, a)) == Some(&1)), "it is not closed");
        let vertices: HashSet<_> = faces.iter().flatten().map(|&corner| key(corner)).collect();
        let volume =
            |face: &[Vec3; 3]| Mat3::from_cols_array_2d(&face.map(|it| (it - faces[0][0]).into())).determinant() / 6.0;
        Self { volume: faces.iter().map(volume).sum(), euler: vertices.len() as i32 - faces.len() as i32 / 2 }
    }
}

fn solid(game: &mut Game, method: MeshingMethod) -> Solid {
    Solid::of(&LiquidMesh::default().with_method(method).take(game.world_mut()))
}

#[test]
fn a_ball_of_liquid_is_one_closed_mesh_with_its_volume() {
    let mut game = Game::new(0.02).weightless();
    game.body(Sphere::new(0.16), Substance::water().with_surface_tension(20.0), Vec3::new(3.0, -2.0, 0.0));
    // As it is filled, and once its particles have left their lattice.
    for seconds in [0.02, 1.5] {
        game.run(seconds);
        for method in METHODS {
            let Solid { volume, euler } = solid(&mut game, method);
            assert_near(&format!("{method:?}"), volume, game.points().len() as f32 * 0.02f32.powi(3), 0.05);
            assert_eq!(euler, 2);
        }
    }
}

#[test]
fn delaunay_keeps_a_single_drop_and_a_single_bubble() {
    let mut game = Game::new(0.1).weightless();
    game.body(Sphere::new(0.04), Substance::water(), Vec3::X * 2.03);
    game.build();
    assert_eq!(solid(&mut game, MeshingMethod::Delaunay).euler, 2);
    let place = Vec3::new(0.013, 0.04, 0.07);
    game.body(Sphere::new(0.04), Substance::air(), place);
    game.body(Cuboid::from_length(0.7), Substance::water(), place);
    game.build();
    assert_eq!((game.points().len(), solid(&mut game, MeshingMethod::Delaunay).euler), (344, 6));
}

#[test]
fn a_splash_stays_closed_and_its_entitys_mesh_follows_it() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::new(1.5, 1.0, 0.4));
    let water = game.block(Vec3::new(0.4, 0.7, 0.4), Substance::water());
    game.body(Cuboid::from_length(0.2), Substance::honey(), Vec3::new(1.0, 0.1, 0.2));
    let substance = game.world().get::<MadeOf>(water).unwrap().0.clone();
    let drawn = game.spawn((LiquidMesh::new(substance), at(0.0, -5.0, 0.0)));
    for _ in 0..6 {
        game.run(0.2);
        METHODS.into_iter().for_each(|method| assert!(solid(&mut game, method).volume > 0.1));
        let mesh = game.world().resource::<Assets<Mesh>>().get(&game.world().get::<Mesh3d>(drawn).unwrap().0).unwrap();
        assert_near("volume", Solid::of(mesh).volume, 0.112, 0.2);
        assert!(mesh.triangles().unwrap().all(|triangle| triangle.vertices[0].y > 4.9));
    }
    game.world_mut().despawn(water);
    game.run(0.05);
    assert!(game.world().get::<Mesh3d>(drawn).is_none() && game.problems().is_empty());
}

#[test]
fn delaunay_makes_each_of_many_far_drops_as_it_makes_one_alone() {
    // Lone particles, and drops of eight.
    for size in [0.05, 0.1] {
        let mut game = Game::new(0.05).weightless();
        game.body(Cuboid::from_length(size), Substance::water(), Vec3::ZERO);
        game.build();
        let one = solid(&mut game, MeshingMethod::Delaunay).volume;
        for index in 1..27 {
            let place = UVec3::new(index % 3, index / 3 % 3, index / 9).as_vec3() * 2.0;
            game.body(Cuboid::from_length(size), Substance::water(), place);
        }
        game.build();
        let Solid { volume, euler } = solid(&mut game, MeshingMethod::Delaunay);
        assert_eq!(euler, 2 * 27);
        assert_near("volume", volume, 27.0 * one, 0.1);
    }
}

#[test]
fn delaunay_keeps_a_bubble_that_lies_far_from_the_surface() {
    let mut game = Game::new(0.1).weightless();
    game.body(Sphere::new(0.04), Substance::air(), Vec3::ZERO);
    game.body(Cuboid::from_length(2.7), Substance::water(), Vec3::ZERO);
    game.build();
    assert_eq!(solid(&mut game, MeshingMethod::Delaunay).euler, 4);
}
