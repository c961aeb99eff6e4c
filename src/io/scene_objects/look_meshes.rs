//! Gives a mesh and a material to each collider that has a [`SceneLook`]. It runs in `PostUpdate`.

use std::f32::consts::TAU;
use std::sync::{Arc, Weak};

use bevy::light::NotShadowCaster;
use bevy::prelude::*;
use bevy::render::render_resource::{Face, TextureFormat};

use super::look::{Look, SceneLook};
use crate::geometry::shape::ParticleShape;
use crate::io::images::tile::Tile;
use crate::io::scene_file::look::LookMaterial;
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
        let is_clear = look.material.opacity < 1.0 || look.material.glass.is_some();
        // Only the far walls of an opaque container are drawn, so that a camera can see in.
        let is_inside_out = collider.is_container && !is_clear;
        let mesh =
            textured_mesh(&collider.shape, &look.material, is_inside_out).filter(|_| look.material.opacity > 0.0);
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
        let material = StandardMaterial { cull_mode: is_inside_out.then_some(Face::Back), ..known[index].1.clone() };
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
        ..default()
    }
}

/// The mesh of a shape, with the coordinates and the tangents that a look needs.
///
/// Each triangle is projected along the axis that it faces most, and the wall of a cylinder is wrapped.
fn textured_mesh(shape: &ParticleShape, look: &LookMaterial, is_inside_out: bool) -> Option<Mesh> {
    let mesh = match shape {
        ParticleShape::HalfSpace(plane) => {
            Plane3d::new(*plane.normal, Vec2::splat(FLOOR_SIZE / 2.0)).mesh().subdivisions(40).build()
        }
        shape => shape.to_mesh()?,
    };
    let (mut mesh, size) = (if is_inside_out { mesh.with_inverted_winding().ok()? } else { mesh }, look.texture_size);
    mesh.duplicate_vertices();
    let vectors = |attribute| mesh.attribute(attribute).and_then(|values| values.as_float3());
    let (positions, normals) = (vectors(Mesh::ATTRIBUTE_POSITION)?, vectors(Mesh::ATTRIBUTE_NORMAL)?);
    let sign = if is_inside_out { -1.0 } else { 1.0 };
    let (mut uvs, mut tangents, mut turned) = (Vec::new(), Vec::new(), Vec::new());
    for (corners, normals) in positions.as_chunks::<3>().0.iter().zip(normals.as_chunks::<3>().0) {
        let (corners, normals) = (corners.map(Vec3::from), normals.map(|it| Vec3::from(it) * sign));
        let (facing, middle) = (normals.iter().sum::<Vec3>().abs().max_position(), corners.iter().sum::<Vec3>().xz());
        for (corner, normal) in corners.into_iter().zip(normals) {
            let (mut across, down) = [(Vec3::Z, Vec3::NEG_Y), (Vec3::X, Vec3::Z), (Vec3::X, Vec3::NEG_Y)][facing];
            let mut uv = Vec2::new(corner.dot(across), corner.dot(down)) / size;
            if let (ParticleShape::Cylinder(cylinder), 0 | 2) = (shape, facing) {
                let turns = (middle.to_angle() + middle.angle_to(corner.xz())) / TAU;
                (uv.x, across) =
                    (turns * (TAU * cylinder.radius / size).round().max(1.0), sign * normal.cross(Vec3::Y));
            }
            let tangent = across.reject_from_normalized(normal).normalize_or(across);
            uvs.push(uv);
            turned.push(normal);
            tangents.push(tangent.extend(normal.cross(tangent).dot(down).signum()));
        }
    }
    mesh.insert_attribute(Mesh::ATTRIBUTE_UV_0, uvs);
    mesh.insert_attribute(Mesh::ATTRIBUTE_NORMAL, turned);
    // With tangents and no normal map, Bevy would not turn the normals of faces that are seen from behind.
    Some(if look.bump > 0.0 { mesh.with_inserted_attribute(Mesh::ATTRIBUTE_TANGENT, tangents) } else { mesh })
}
