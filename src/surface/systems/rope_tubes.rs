//! Draws the ropes of each body as one mesh of tubes, in place of surfels.

use bevy::asset::RenderAssetUsages;
use bevy::camera::visibility::{NoFrustumCulling, RenderLayers};
use bevy::ecs::entity_disabling::Disabled;
use bevy::image::{ImageAddressMode, ImageSampler, ImageSamplerDescriptor};
use bevy::light::NotShadowCaster;
use bevy::prelude::*;
use bevy::render::render_resource::{Extent3d, TextureDimension, TextureFormat};

use crate::config::substance::ElasticModel;
use crate::geometry::mesh::tube::Tubes;
use crate::plugin::colliders::draw_offsets::DrawnVessels;
use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::plugin::ropes::Rope;
use crate::plugin::solids::RestPosition;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::solid::fibers::rope::line_through;
use crate::surface::extract::ExtractedParticles;
use crate::surface::particle_skin::ParticleSkin;

/// The radius of a rope that gives none, in spacings. It is a little less than that of its contacts.
const DEFAULT_RADIUS: f32 = 0.45;
/// The width and the height of the default texture, in texels.
const TEXTURE_SIZE: u32 = 32;

/// On the entity that draws a body's ropes. It has no parent, since its vertices are in the world's frame.
#[derive(Component)]
#[relationship(relationship_target = HasTube)]
pub(super) struct TubeOf(Entity);

/// On a body whose ropes are drawn. Despawning it despawns their mesh.
#[derive(Component)]
#[relationship_target(relationship = TubeOf, linked_spawn)]
pub(super) struct HasTube(Entity);

/// What a tube's mesh and material were last made from.
#[derive(Component, Default)]
pub(super) struct TubeState {
    points: Vec<(Vec3, f32)>,
    radius: f32,
    /// The material that is made from the substance, with the colour, the roughness and the texture that it was given.
    default_material: Option<(Handle<StandardMaterial>, (Color, f32, Option<AssetId<Image>>))>,
}

/// The components of a body that say how its ropes look.
type Appearance = (
    Option<&'static Rope>,
    Option<&'static ParticleSkin>,
    Option<&'static InheritedVisibility>,
    Option<&'static RenderLayers>,
    Has<NotShadowCaster>,
    Has<Disabled>,
);

/// Finds the pieces of each body of fibres that are one particle thick, marks them as covered, and draws them.
pub(super) fn update_tubes(
    mut commands: Commands,
    bodies: Query<(Entity, &ResolvedSubstance, Option<&HasTube>, Appearance), (ThisDomain, Allow<Disabled>)>,
    (rests, mut tubes): (Query<&RestPosition>, Query<(&mut TubeState, &Mesh3d)>),
    (mut meshes, mut materials, mut images): (
        ResMut<Assets<Mesh>>,
        Option<ResMut<Assets<StandardMaterial>>>,
        Option<ResMut<Assets<Image>>>,
    ),
    (mut extracted, offsets, domain): (DomainResMut<ExtractedParticles>, DomainRes<DrawnVessels>, DomainRes<Domain>),
) {
    let spacing = domain.params.spacing;
    for (body, substance, tube, (rope, skin, visibility, layers, has_no_shadow, is_disabled)) in &bodies {
        let source = domain
            .particles
            .sources
            .index_of(body)
            .filter(|_| substance.elasticity == ElasticModel::Fibers && !is_disabled);
        let lines =
            source.map_or_else(Vec::new, |source| find_lines(source as u32, &mut extracted, &rests, &offsets, spacing));
        let (Some(materials), false) = (materials.as_mut(), lines.is_empty() || visibility.is_some_and(|it| !it.get()))
        else {
            tube.into_iter().for_each(|tube| commands.entity(tube.0).try_despawn());
            continue;
        };
        let mut new = (TubeState::default(), Mesh3d::default());
        let (state, mesh, mut entity) = match tube.and_then(|tube| Some((tubes.get_mut(tube.0).ok()?, tube.0))) {
            Some(((state, mesh), entity)) => (state.into_inner(), mesh, commands.entity(entity)),
            None => {
                new.1 = Mesh3d(meshes.reserve_handle());
                (&mut new.0, &new.1, commands.spawn((TubeOf(body), NoFrustumCulling)))
            }
        };
        let radius =
            rope.filter(|rope| rope.check().is_ok()).and_then(|rope| rope.radius).unwrap_or(DEFAULT_RADIUS * spacing);
        if radius != state.radius || !lines.iter().flatten().eq(&state.points) {
            let mut built = Tubes::default();
            lines.iter().for_each(|line| built.add(line, radius));
            _ = meshes.insert(&mesh.0, built.into_mesh());
            (state.points, state.radius) = (lines.concat(), radius);
        }
        let (color, roughness) = (substance.solid_color.unwrap_or(substance.color), substance.roughness);
        let texture = skin.and_then(|skin| skin.texture.as_ref());
        let look = (color, roughness, texture.map(Handle::id));
        state.default_material.take_if(|known| known.1 != look);
        let material = skin.and_then(|skin| skin.material.clone()).unwrap_or_else(|| {
            let make = || {
                let texture = texture.cloned().or_else(|| Some(images.as_mut()?.add(strand_texture())));
                let material = StandardMaterial {
                    base_color: color,
                    base_color_texture: texture,
                    perceptual_roughness: roughness,
                    ..default()
                };
                (materials.add(material), look)
            };
            state.default_material.get_or_insert_with(make).0.clone()
        });
        entity.try_insert((MeshMaterial3d(material), layers.cloned().unwrap_or_default()));
        _ = if has_no_shadow { entity.try_insert(NotShadowCaster) } else { entity.try_remove::<NotShadowCaster>() };
        if new.1 != Mesh3d::default() {
            entity.try_insert(new);
        }
    }
}

/// The drawn position and the distance along the rope, in m, of the particles of each of a source's ropes, in order.
fn find_lines(
    source: u32,
    extracted: &mut ExtractedParticles,
    rests: &Query<&RestPosition>,
    offsets: &DrawnVessels,
    spacing: f32,
) -> Vec<Vec<(Vec3, f32)>> {
    let own = extracted.particles.iter_mut().filter(|it| it.body == source && !it.is_shell && !it.is_covered);
    let mut own = Vec::from_iter(own.filter_map(|it| Some((it.piece?, rests.get(it.entity?).ok()?.position, it))));
    own.sort_by_key(|it| it.0);
    let mut lines = Vec::new();
    for piece in own.chunk_by_mut(|a, b| a.0 == b.0) {
        let Some(axis) = line_through(piece.iter().map(|it| it.1), spacing) else { continue };
        piece.sort_by(|a, b| axis.dot(a.1).total_cmp(&axis.dot(b.1)));
        piece.iter_mut().for_each(|(.., particle)| particle.is_covered = true);
        lines.push(
            piece
                .iter()
                .map(|(_, rest, it)| (it.position + offsets.offset(it.position, it.velocity), axis.dot(*rest)))
                .collect(),
        );
    }
    lines
}

/// A grey texture of three strands that wind around a rope.
fn strand_texture() -> Image {
    let texel = |index: u32| {
        let across = 3.0 * (index % TEXTURE_SIZE + index / TEXTURE_SIZE) as f32 / TEXTURE_SIZE as f32;
        let grey = (255.0 * (0.6 + 0.4 * (std::f32::consts::PI * across).sin().abs().sqrt())) as u8;
        [grey, grey, grey, 255]
    };
    let size = Extent3d { width: TEXTURE_SIZE, height: TEXTURE_SIZE, depth_or_array_layers: 1 };
    let texels = (0..TEXTURE_SIZE * TEXTURE_SIZE).flat_map(texel).collect();
    let mut image =
        Image::new(size, TextureDimension::D2, texels, TextureFormat::Rgba8UnormSrgb, RenderAssetUsages::default());
    let (address_mode_u, address_mode_v) = (ImageAddressMode::Repeat, ImageAddressMode::Repeat);
    image.sampler = ImageSampler::Descriptor(ImageSamplerDescriptor {
        address_mode_u,
        address_mode_v,
        ..ImageSamplerDescriptor::linear()
    });
    image
}
