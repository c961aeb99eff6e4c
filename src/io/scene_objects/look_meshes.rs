//! Gives a mesh and a material to each collider that has a [`SceneLook`]. It runs in `PostUpdate`.

use std::f32::consts::TAU;
use std::sync::{Arc, Weak};

use bevy::light::NotShadowCaster;
use bevy::prelude::*;
use bevy::render::render_resource::{Face, TextureFormat};

use super::images::Tile;
use super::look::{Look, SceneLook};
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::ParticleCollider;
use crate::plugin::schedule::problems::{ProblemKind, Problems};

/// The side of the square that is drawn for a half-space, in m.
const FLOOR_SIZE: f32 = 400.0;

/// Makes the mesh and the material of each collider whose look or shape is new.
pub(crate) fn draw_looks(
    mut commands: Commands,
    colliders: Populated<(Entity, &SceneLook, &ParticleCollider), Or<(Changed<SceneLook>, Changed<ParticleCollider>)>>,
    (mut meshes, mut images): (ResMut<Assets<Mesh>>, ResMut<Assets<Image>>),
    (mut materials, mut problems): (ResMut<Assets<StandardMaterial>>, ResMut<Problems>),
    mut known: Local<Vec<(Weak<Look>, StandardMaterial)>>,
) {
    known.retain(|(look, _)| look.strong_count() > 0);
    for (entity, look, collider) in &colliders {
        let mesh = textured_mesh(&collider.shape, look.material.texture_size).filter(|_| look.material.opacity > 0.0);
        let Some(mesh) = mesh else {
            commands.entity(entity).try_remove::<Mesh3d>();
            continue;
        };
        let index = known.iter().position(|(other, _)| other.as_ptr() == Arc::as_ptr(look)).unwrap_or_else(|| {
            let tile = look.image.as_ref().map(|bytes| Tile::decode(bytes)).transpose().unwrap_or_else(|cause| {
                problems.warning(entity, "texture", ProblemKind::InvalidInput, || {
                    format!("the texture of its look is left out: {cause}")
                });
                None
            });
            known.push((Arc::downgrade(look), material_of(look, tile, &mut images)));
            known.len() - 1
        });
        let mut material = known[index].1.clone();
        let is_clear = look.material.opacity < 1.0 || look.material.glass.is_some();
        if collider.is_container && !is_clear {
            // Only its far walls are drawn, so that a camera can see in.
            material.cull_mode = Some(Face::Front);
        }
        let mut entity = commands.entity(entity);
        entity.try_insert((Mesh3d(meshes.add(mesh)), MeshMaterial3d(materials.add(material))));
        match is_clear || collider.is_container || matches!(collider.shape, ParticleShape::HalfSpace(_)) {
            true => entity.try_insert(NotShadowCaster),
            false => entity.try_remove::<NotShadowCaster>(),
        };
    }
}

/// The material of a look, whose texture has been decoded.
fn material_of(Look { material: look, .. }: &Look, tile: Option<Tile>, images: &mut Assets<Image>) -> StandardMaterial {
    let bumps = tile.as_ref().filter(|_| look.bump > 0.0).map(|tile| tile.normal_map(look.bump / look.texture_size));
    StandardMaterial {
        base_color: Color::srgb_from_array(look.color).with_alpha(look.opacity),
        base_color_texture: tile.map(|tile| images.add(tile.into_image(TextureFormat::Rgba8UnormSrgb))),
        normal_map_texture: bumps.map(|image| images.add(image)),
        perceptual_roughness: look.roughness,
        metallic: look.metallic,
        emissive: LinearRgba::from_f32_array_no_alpha(look.emissive),
        alpha_mode: if look.opacity < 1.0 { AlphaMode::Blend } else { AlphaMode::Opaque },
        specular_transmission: f32::from(look.glass.is_some()),
        thickness: look.glass.unwrap_or(0.0),
        double_sided: true,
        cull_mode: None,
        ..default()
    }
}

/// The mesh of a shape, with coordinates and tangents for a texture that repeats every `size` metres.
///
/// Each triangle is projected along the axis that it faces most, and the wall of a cylinder is wrapped.
fn textured_mesh(shape: &ParticleShape, size: f32) -> Option<Mesh> {
    let mesh = match shape {
        ParticleShape::HalfSpace(plane) => {
            Plane3d::new(*plane.normal, Vec2::splat(FLOOR_SIZE / 2.0)).mesh().subdivisions(40).build()
        }
        shape => shape.to_mesh()?,
    };
    let mesh = mesh.with_duplicated_vertices();
    let vectors = |attribute| mesh.attribute(attribute).and_then(|values| values.as_float3());
    let (positions, normals) = (vectors(Mesh::ATTRIBUTE_POSITION)?, vectors(Mesh::ATTRIBUTE_NORMAL)?);
    let (mut uvs, mut tangents) = (Vec::new(), Vec::new());
    for (corners, normals) in positions.as_chunks::<3>().0.iter().zip(normals.as_chunks::<3>().0) {
        let (corners, normals) = (corners.map(Vec3::from), normals.map(Vec3::from));
        let (facing, middle) = (normals.iter().sum::<Vec3>().abs().max_position(), corners.iter().sum::<Vec3>().xz());
        for (corner, normal) in corners.into_iter().zip(normals) {
            let (mut across, down) = [(Vec3::Z, Vec3::NEG_Y), (Vec3::X, Vec3::Z), (Vec3::X, Vec3::NEG_Y)][facing];
            let mut uv = Vec2::new(corner.dot(across), corner.dot(down)) / size;
            if let (ParticleShape::Cylinder(cylinder), 0 | 2) = (shape, facing) {
                let turns = (middle.to_angle() + middle.angle_to(corner.xz())) / TAU;
                (uv.x, across) = (turns * (TAU * cylinder.radius / size).round().max(1.0), normal.cross(Vec3::Y));
            }
            let tangent = across.reject_from_normalized(normal).normalize_or(across);
            uvs.push(uv);
            tangents.push(tangent.extend(normal.cross(tangent).dot(down).signum()));
        }
    }
    Some(
        mesh.with_inserted_attribute(Mesh::ATTRIBUTE_UV_0, uvs)
            .with_inserted_attribute(Mesh::ATTRIBUTE_TANGENT, tangents),
    )
}
