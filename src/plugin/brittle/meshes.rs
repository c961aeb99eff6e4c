//! Draws the fragments in the place of their prop. Its systems run in `Update`, and give each fragment up to two
//! children: one mesh for the prop's original surface, and one for the faces of the cracks.

use bevy::camera::visibility::RenderLayers;
use bevy::light::NotShadowCaster;
use bevy::prelude::*;

use super::FragmentOf;
use super::fracture_mesh::FractureMesh;
use super::fragment::Broken;

/// The material of the faces that breaking lays bare. Without it they get a rough, paler form of the prop's colour. On
/// an [`ElementBody`](crate::ElementBody), it is the material of the faces that cuts lay bare.
///
/// Their texture coordinates are in metres.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn give_props_a_clay_core(
///     mut commands: Commands,
///     mut materials: ResMut<Assets<StandardMaterial>>,
///     props: Query<Entity, (Added<Brittle>, Without<FragmentOf>)>,
/// ) {
///     for prop in &props {
///         commands.entity(prop).insert(InnerMaterial(materials.add(Color::srgb(0.7, 0.35, 0.2))));
///     }
/// }
/// ```
#[doc(alias = "InteriorMaterial")]
#[doc(alias = "CrossSectionMaterial")]
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[type_path = "bevy_slush::brittle::looks"]
pub struct InnerMaterial(pub Handle<StandardMaterial>);

pub(super) fn plugin(app: &mut App) {
    let show = |removed: On<Remove, Broken>, mut props: Query<&mut Visibility>| {
        _ = props.get_mut(removed.entity).map(|mut visibility| *visibility = Visibility::Inherited);
    };
    app.add_observer(show).add_systems(
        Update,
        (hide_broken_props, spawn_fragment_meshes.run_if(resource_exists::<Assets<StandardMaterial>>)),
    );
}

/// Keeps the props that have shattered hidden.
fn hide_broken_props(mut props: Query<&mut Visibility, With<Broken>>) {
    props.iter_mut().for_each(|mut visibility| _ = visibility.set_if_neq(Visibility::Hidden));
}

/// Marks a fragment that has been given its meshes.
#[derive(Component)]
struct HasMeshes;

/// Gives each new fragment its meshes, with its prop's materials. A prop with no `InnerMaterial` is given a default
/// one.
fn spawn_fragment_meshes(
    mut commands: Commands,
    (mut meshes, mut materials): (ResMut<Assets<Mesh>>, ResMut<Assets<StandardMaterial>>),
    fragments: Query<(Entity, &FractureMesh, &FragmentOf), Without<HasMeshes>>,
    props: Query<(
        &MeshMaterial3d<StandardMaterial>,
        Option<&InnerMaterial>,
        Option<&RenderLayers>,
        Has<NotShadowCaster>,
    )>,
) {
    for (fragment, solid, &FragmentOf(prop)) in &fragments {
        let Ok((outer, inner, layers, has_no_shadow)) = props.get(prop) else { continue };
        let inner = inner.map(|inner| inner.0.clone()).unwrap_or_else(|| {
            let outer_material = materials.get(outer).cloned().unwrap_or_default();
            let base_color = outer_material
                .base_color
                .mix(&Color::srgb(0.9, 0.85, 0.75).with_alpha(outer_material.base_color.alpha()), 0.5);
            let plain = StandardMaterial {
                perceptual_roughness: 0.95,
                alpha_mode: outer_material.alpha_mode,
                ..base_color.into()
            };
            let handle = materials.add(plain);
            commands.entity(prop).try_insert(InnerMaterial(handle.clone()));
            handle
        });
        commands.entity(fragment).try_insert((HasMeshes, Visibility::Inherited));
        for (mesh, material) in [(solid.to_mesh(false), outer.0.clone()), (solid.to_mesh(true), inner)] {
            let Some(mesh) = mesh else { continue };
            let mesh_bundle = (Mesh3d(meshes.add(mesh)), MeshMaterial3d(material), layers.cloned().unwrap_or_default());
            commands.spawn((mesh_bundle, ChildOf(fragment))).insert_if(NotShadowCaster, || has_no_shadow);
        }
    }
}
