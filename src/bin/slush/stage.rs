//! What the player adds to a scene so that it can be seen: lights, a camera, a ground, and meshes for the colliders,
//! emitters, blades and brushes.
//!
//! Its systems run in `Update`. They read the scene's components, and write meshes, materials, and the camera's pose
//! and projection.

use avian3d::prelude::{ColliderDensity, RigidBody};
use bevy::camera::Hdr;
use bevy::camera::primitives::MeshAabb;
use bevy::core_pipeline::tonemapping::Tonemapping;
use bevy::light::{CascadeShadowConfig, CascadeShadowConfigBuilder, NotShadowCaster, Skybox};
use bevy::math::bounding::{Aabb3d, BoundingVolume};
use bevy::prelude::*;
use bevy::render::render_resource::Face;
use bevy_slush::Bristles;
use bevy_slush::prelude::*;

use crate::backdrop::{self, HORIZON_COLOR};

const GROUND_COLOR: Color = Color::srgb(0.66, 0.6, 0.52);
/// The illuminance of the default sun, which the sky's brightness suits, in lux.
const SUNLIGHT: f32 = 2900.0;
/// The side of a tile on floors and containers, in spacings.
const TILE_SIZE: f32 = 4.0;
/// The side of the square that is drawn for a half-space, in m.
const FLOOR_SIZE: f32 = 400.0;

/// The point that the camera looks at and orbits around. Removing it makes the camera frame the scene again.
#[derive(Component)]
pub struct Focus(pub Vec3);

/// The camera's pose, if the scene gives one.
#[derive(Resource, Default)]
pub struct Viewpoint(pub Option<Transform>);

/// Marks the sun that lights a scene which has none of its own.
#[derive(Component)]
struct DefaultSun;

/// Marks the ground that is drawn under containers.
#[derive(Component)]
pub struct Ground;

pub fn plugin(app: &mut App) {
    app.insert_resource(ClearColor(HORIZON_COLOR))
        .insert_resource(GlobalAmbientLight::NONE)
        .init_resource::<Viewpoint>()
        .add_systems(
            Update,
            (
                add_collider_meshes,
                add_emitter_meshes,
                add_blade_meshes,
                update_brush_meshes,
                spawn_ground,
                frame_camera,
                fit_sky_and_shadows,
            )
                .chain(),
        );
}

/// Spawns a sun, and a camera with a sky. It returns the camera.
pub fn spawn_camera(world: &mut World) -> Entity {
    let sun = DirectionalLight {
        illuminance: SUNLIGHT,
        color: Color::srgb(1.0, 0.96, 0.89),
        shadow_maps_enabled: true,
        ..default()
    };
    world.spawn((sun, DefaultSun, Transform::from_xyz(1.7, 3.0, 1.7).looking_at(Vec3::ZERO, Vec3::Y)));
    let sky = backdrop::sky(&mut world.resource_mut());
    world.spawn((Camera3d::default(), Hdr, Tonemapping::KhronosPbrNeutral, sky)).id()
}

/// A mesh for drawing a shape. A half-space gets a large square.
fn mesh_of(shape: &ParticleShape, meshes: &Assets<Mesh>) -> Option<Mesh> {
    if let ParticleShape::Mesh(handle) = shape {
        return meshes.get(handle).cloned();
    }
    let ParticleShape::HalfSpace(plane) = shape else { return shape.to_mesh() };
    Some(Plane3d::new(*plane.normal, Vec2::splat(FLOOR_SIZE / 2.0)).mesh().subdivisions(40).build())
}

/// Gives each new or changed collider a mesh and a material. The plugin then replaces those of one that has a look.
fn add_collider_meshes(
    mut commands: Commands,
    mut meshes: ResMut<Assets<Mesh>>,
    mut materials: ResMut<Assets<StandardMaterial>>,
    colliders: Query<
        (Entity, &ParticleCollider, Option<&ColliderDensity>, Option<&RigidBody>, Option<&Mesh3d>, Has<Brittle>),
        Changed<ParticleCollider>,
    >,
    clouds: Query<&Transform, With<SplatCloud>>,
    places: Query<&Transform>,
    settings: Res<SlushSettings>,
    mut tiles: Local<Option<Handle<Image>>>,
    mut images: ResMut<Assets<Image>>,
) {
    for (entity, collider, density, body, drawn, is_brittle) in &colliders {
        // A mesh with the same transform as a point cloud is that cloud's collider, so it is not drawn.
        let is_splatted = matches!(collider.shape, ParticleShape::Triangles(_))
            && clouds.iter().any(|it| places.get(entity) == Ok(it));
        let Some(mut mesh) = mesh_of(&collider.shape, &meshes).filter(|_| !is_splatted) else { continue };
        if let Some(Mesh3d(drawn)) = drawn.filter(|_| collider.is_deforming) {
            _ = meshes.insert(drawn, mesh);
            continue;
        }
        let is_floor = matches!(collider.shape, ParticleShape::HalfSpace(_));
        let is_backdrop = collider.is_container || is_floor;
        let base_color = match density.filter(|_| body.is_some_and(RigidBody::is_dynamic)) {
            _ if is_brittle => Color::srgb(0.72, 0.3, 0.17),
            // A dynamic body goes from pale wood to dark wood as its density rises.
            Some(density) => {
                Color::srgb(0.95, 0.78, 0.45).mix(&Color::srgb(0.32, 0.17, 0.1), (density.0 / 1200.0).min(1.0))
            }
            None if is_floor => GROUND_COLOR,
            None if is_backdrop => Color::srgb(0.86, 0.87, 0.85),
            None if collider.temperature.is_some_and(|kelvin| kelvin > 373.0) => Color::srgb(0.25, 0.2, 0.2),
            None => Color::srgb(0.74, 0.7, 0.64),
        };
        if is_backdrop {
            backdrop::set_tile_uvs(
                &mut mesh,
                TILE_SIZE * settings.spacing,
                matches!(collider.shape, ParticleShape::Cylinder(_)),
            );
        }
        let material = StandardMaterial {
            base_color,
            base_color_texture: is_backdrop
                .then(|| tiles.get_or_insert_with(|| images.add(backdrop::tile_texture())).clone()),
            perceptual_roughness: if is_backdrop { 0.95 } else { 0.5 },
            double_sided: true,
            // Only a container's far walls are drawn, so that the camera can see in.
            cull_mode: if collider.is_container { Some(Face::Front) } else { is_floor.then_some(Face::Back) },
            ..default()
        };
        let looks = (Mesh3d(meshes.add(mesh)), MeshMaterial3d(materials.add(material)));
        commands.entity(entity).insert(looks).insert_if(NotShadowCaster, || is_backdrop);
    }
}

/// Spawns a ground for the containers to stand on, if the scene has no floor. It is only drawn, and has no collider.
fn spawn_ground(
    mut commands: Commands,
    (mut meshes, mut materials): (ResMut<Assets<Mesh>>, ResMut<Assets<StandardMaterial>>),
    colliders: Query<(&ParticleCollider, &Transform, &ChildOf), Added<ParticleCollider>>,
    (mut images, settings): (ResMut<Assets<Image>>, Res<SlushSettings>),
) {
    let bottom = |(collider, place, &ChildOf(root)): (&ParticleCollider, &Transform, &ChildOf)| {
        let local = collider.shape.to_mesh()?.compute_aabb()?;
        Some((Aabb3d::new(local.center, local.half_extents).transformed_by(place.translation, place.rotation), root))
    };
    let has_floor = colliders.iter().any(|(collider, ..)| matches!(collider.shape, ParticleShape::HalfSpace(_)));
    let tanks = colliders.iter().filter(|(collider, ..)| collider.is_container && !has_floor).filter_map(bottom);
    if let Some(((tank, root), mut mesh)) =
        tanks.min_by(|a, b| a.0.min.y.total_cmp(&b.0.min.y)).zip(mesh_of(&ParticleShape::FLOOR, &meshes))
    {
        backdrop::set_tile_uvs(&mut mesh, 3.0 * TILE_SIZE * settings.spacing, false);
        let base_color_texture = Some(images.add(backdrop::tile_texture()));
        let paving = StandardMaterial { perceptual_roughness: 1.0, base_color_texture, ..GROUND_COLOR.into() };
        let material = MeshMaterial3d(materials.add(paving));
        // What the lowest container stands on, such as a table, stands on the ground in turn.
        let supports = colliders.iter().filter_map(bottom).filter(|(it, _)| it.max.y < tank.min.y + settings.spacing);
        let level = supports.map(|(it, _)| it.min.y).fold(tank.min.y, f32::min);
        let place = Transform::from_xyz(0.0, level - 0.01 * tank.half_size().y, 0.0);
        commands.spawn((Mesh3d(meshes.add(mesh)), material, NotShadowCaster, Ground, place, ChildOf(root)));
    }
}

/// Gives each emitter a short pipe, or a box if it is a slot, for its jet to come out of.
fn add_emitter_meshes(
    mut commands: Commands,
    (mut meshes, mut materials): (ResMut<Assets<Mesh>>, ResMut<Assets<StandardMaterial>>),
    emitters: Query<(Entity, &ParticleEmitter, Option<&InDomain>), (Changed<ParticleEmitter>, With<ChildOf>)>,
    (settings, domains): (Res<SlushSettings>, Query<&SlushDomain>),
) {
    for (entity, emitter, domain) in &emitters {
        let settings = domain.and_then(|it| domains.get(it.0).ok()).map_or(&*settings, |it| &it.settings);
        let Ok(way) = Dir3::new(emitter.velocity) else { continue };
        let radius = emitter.radius + 0.6 * settings.spacing;
        let (length, bore) = (2.0 * radius + 2.0 * settings.spacing, emitter.radius + 0.3 * settings.spacing);
        let place = Transform::from_translation(way * (settings.spacing - length / 2.0));
        let mut pipe = Mesh::from(Extrusion::new(Annulus::new(bore, radius), length));
        _ = pipe
            .merge(&Mesh::from(Extrusion::new(Circle::new(bore), 0.6 * length)).translated_by(Vec3::Z * 0.2 * length));
        let pipe = pipe.transformed_by(place.looking_to(way, Vec3::Y));
        let pipe = match emitter.nozzle {
            NozzleShape::Slot(length) => {
                let (across, thickness) = (Vec3::Y.cross(*way).normalize_or(Vec3::X), 2.0 * radius);
                let size = Vec3::new(length + settings.spacing, thickness, thickness + 2.0 * settings.spacing);
                Mesh::from(Cuboid::from_size(size)).transformed_by(place.looking_to(way, way.cross(across)))
            }
            _ => pipe,
        };
        let steel =
            StandardMaterial { metallic: 1.0, perceptual_roughness: 0.4, ..Color::srgb(0.62, 0.62, 0.64).into() };
        commands.entity(entity).insert((Mesh3d(meshes.add(pipe)), MeshMaterial3d(materials.add(steel))));
    }
}

/// Gives each blade that is an edge the mesh of a wire.
fn add_blade_meshes(
    mut commands: Commands,
    (mut meshes, mut materials): (ResMut<Assets<Mesh>>, ResMut<Assets<StandardMaterial>>),
    blades: Query<(Entity, &Blade), (Without<Mesh3d>, With<ChildOf>)>,
    settings: Res<SlushSettings>,
) {
    for (entity, blade) in &blades {
        let BladeShape::Edge(length) = blade.shape else { continue };
        let wire = Cuboid::new(length, 0.2 * settings.spacing, 0.2 * settings.spacing);
        let steel = StandardMaterial { metallic: 1.0, perceptual_roughness: 0.4, ..Color::srgb(0.3, 0.3, 0.32).into() };
        commands.entity(entity).try_insert((Mesh3d(meshes.add(wire)), MeshMaterial3d(materials.add(steel))));
    }
}

/// Gives each brush a handle and a rod for each tuft, and keeps the rods reaching to the tips of the tufts.
fn update_brush_meshes(
    mut commands: Commands,
    (mut meshes, mut materials): (ResMut<Assets<Mesh>>, ResMut<Assets<StandardMaterial>>),
    brushes: Query<(Entity, &PaintBrush, &Bristles, &Transform, Option<&Children>), With<ChildOf>>,
    mut tufts: Query<&mut Transform, Without<PaintBrush>>,
) {
    for (entity, brush, bristles, place, children) in &brushes {
        let Some(children) = children else {
            let handle = Capsule3d::new(0.8 * brush.radius, 8.0 * brush.radius)
                .mesh()
                .build()
                .translated_by(Vec3::Y * 4.0 * brush.radius);
            let rod = Capsule3d::new(0.4 * brush.radius, brush.length)
                .mesh()
                .build()
                .translated_by(Vec3::Y * brush.length / 2.0);
            let tuft = (Mesh3d(meshes.add(rod)), MeshMaterial3d(materials.add(brush.color)));
            let looks = (Mesh3d(meshes.add(handle)), MeshMaterial3d(materials.add(Color::srgb(0.5, 0.3, 0.15))));
            commands.entity(entity).insert((looks, Children::spawn(SpawnIter(std::iter::repeat_n(tuft, 7)))));
            continue;
        };
        for (child, &tip) in children.iter().zip(&bristles.tips) {
            let (way, length) = Vec3::from(place.to_isometry().inverse_transform_point(tip)).normalize_and_length();
            let scale = Vec3::new(1.0, length / (brush.length + 0.4 * brush.radius), 1.0);
            _ = tufts.get_mut(child).map(|mut tuft| {
                *tuft = Transform::from_rotation(Quat::from_rotation_arc(Vec3::Y, way)).with_scale(scale)
            });
        }
    }
}

/// Places a camera that has no focus at the scene's own viewpoint, or else so that it frames the scene's contents. It
/// also fits the clipping planes and the fog to that view.
fn frame_camera(
    mut commands: Commands,
    camera: Single<(Entity, &mut Transform), (With<Camera>, Without<Focus>)>,
    items: Populated<
        (&Transform, AnyOf<(&ParticleBody, &ParticleCollider, &ParticleEmitter, &ElementBody)>),
        Without<Camera>,
    >,
    (viewpoint, meshes): (Res<Viewpoint>, Res<Assets<Mesh>>),
) {
    let (entity, mut transform) = camera.into_inner();
    let (mut contents, mut scenery, mut floors) = (Vec::new(), Vec::new(), Vec::new());
    let is_enclosed = items.iter().any(|(_, (_, collider, ..))| collider.is_some_and(|tank| tank.is_container));
    for (place, (body, collider, emitter, elements)) in items.iter() {
        // In a scene with no container, an emitter gets room for about as far as its jet can rise.
        let throw =
            |emitter: &ParticleEmitter| if is_enclosed { 0.0 } else { emitter.velocity.length_squared() / 20.0 };
        let nozzle = emitter.map(|emitter| Sphere::new(emitter.radius + throw(emitter)).into());
        let shape = body
            .map(|body| &body.shape)
            .or(elements.map(|body| &body.shape))
            .or(collider.map(|collider| &collider.shape))
            .or(nozzle.as_ref());
        if let Some(ParticleShape::HalfSpace(_)) = shape {
            floors.push(place);
        } else if let Some(local) = shape.and_then(|shape| mesh_of(shape, &meshes)?.compute_aabb()) {
            let bounds =
                Aabb3d::new(local.center, local.half_extents).transformed_by(place.translation, place.rotation);
            if collider.is_some() { &mut scenery } else { &mut contents }.push(bounds);
        }
    }
    let mut bounds = contents.into_iter().reduce(|a, b| a.merge(&b)).unwrap_or(Aabb3d::new(Vec3::ZERO, Vec3::ONE));
    // Only colliders' parts near the contents are framed, since a vast terrain would shrink the particles to nothing.
    let surroundings = bounds.grow(Vec3A::splat(8.0 * bounds.half_size().length()));
    for part in scenery {
        let (min, max) = (part.min.max(surroundings.min), part.max.min(surroundings.max));
        bounds = if min.cmple(max).all() { bounds.merge(&Aabb3d { min, max }) } else { bounds };
    }
    for floor in floors {
        let centre = Vec3::from(bounds.center());
        let foot = centre - (centre - floor.translation).project_onto_normalized(*floor.up());
        bounds = bounds.merge(&Aabb3d::new(foot, bounds.half_size().with_y(0.0) * 1.1));
    }
    let (centre, radius) = (Vec3::from(bounds.center()), bounds.half_size().length());
    let framed = camera_pose_for(bounds);
    *transform = viewpoint.0.unwrap_or(framed);
    let distance = (centre - transform.translation).dot(*transform.forward()).max(radius);
    let lens = PerspectiveProjection { near: 0.01 * distance, far: FLOOR_SIZE + 10.0 * distance, ..default() };
    let haze = DistanceFog {
        color: HORIZON_COLOR,
        falloff: FogFalloff::Linear { start: 2.0 * distance, end: 8.0 * distance },
        ..default()
    };
    commands.entity(entity).insert((
        Focus(transform.translation + transform.forward() * distance),
        Projection::from(lens),
        haze,
    ));
}

/// Lets a scene's own sun take the place of the default one, and makes the sky and the haze as bright as suits it. It
/// also fits the shadows to the distance from which the camera looks.
fn fit_sky_and_shadows(
    camera: Single<(&Transform, &Focus, &mut EnvironmentMapLight, &mut Skybox, &mut DistanceFog)>,
    mut default_sun: Single<&mut Visibility, With<DefaultSun>>,
    own_suns: Query<&DirectionalLight, Without<DefaultSun>>,
    (mut cascades, domains): (Query<&mut CascadeShadowConfig>, Query<(), With<SlushDomain>>),
) {
    let (place, focus, mut sky_light, mut skybox, mut haze) = camera.into_inner();
    let own = own_suns.iter().map(|sun| sun.illuminance).reduce(f32::max);
    default_sun.set_if_neq(if own.is_some() { Visibility::Hidden } else { Visibility::Inherited });
    let brightness = own.map_or(1.0, |illuminance| (illuminance / SUNLIGHT).min(1.0));
    let intensity = backdrop::SKY_INTENSITY * brightness;
    (sky_light.intensity, skybox.brightness) = (intensity, intensity);
    haze.color = (HORIZON_COLOR.to_linear() * brightness).with_alpha(1.0).into();
    let maximum_distance = (2.5 * place.translation.distance(focus.0)).max(1e-3);
    // A scene with several domains has small things near the camera.
    let shadows = CascadeShadowConfigBuilder {
        num_cascades: if domains.is_empty() { 1 } else { 2 },
        minimum_distance: 0.0,
        first_cascade_far_bound: maximum_distance / 7.0,
        maximum_distance,
        ..default()
    };
    cascades.iter_mut().for_each(|mut config| *config = shadows.build());
}

/// The nearest camera pose, from above and in front, at which all of the box fits in a wide picture.
fn camera_pose_for(bounds: Aabb3d) -> Transform {
    let rotation = Transform::IDENTITY.looking_to(Vec3::new(-0.3, -0.45, -1.0), Vec3::Y).rotation;
    let slopes = Vec2::new(1.6, 1.0) * 0.92 * (PerspectiveProjection::default().fov / 2.0).tan();
    let signs =
        (0..8).map(|bits| Vec3::select(BVec3::new(bits & 1 > 0, bits & 2 > 0, bits & 4 > 0), Vec3::ONE, Vec3::NEG_ONE));
    let corners: Vec<Vec3> = signs.map(|sign| rotation.inverse() * (sign * Vec3::from(bounds.half_size()))).collect();
    // For each side of the picture, this gives how far out the frustum's plane must pass at the depth of the centre.
    let reach =
        |side: f32| corners.iter().map(|corner| side * corner.xy() + slopes * corner.z).fold(Vec2::MIN, Vec2::max);
    let (high, low) = (reach(1.0), reach(-1.0));
    let eye = ((high - low) / 2.0).extend(((high + low) / (2.0 * slopes)).max_element());
    Transform::from_translation(Vec3::from(bounds.center()) + rotation * eye).with_rotation(rotation)
}
