//! Gives each splatted point cloud a skin, and poses it in each frame.

use bevy::camera::visibility::RenderLayers;
use bevy::light::NotShadowCaster;
use bevy::prelude::*;

use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::plugin::schedule::problems::Problems;
use crate::sim::domain::Domain;
use crate::surface::extract::ExtractedParticles;
use crate::surface::point_cloud::{PointCloud, SplatCloud};
use crate::surface::skin_store::SkinStore;
use crate::surface::surfels::clouds::{CloudSkin, cloud_surfels};
use crate::surface::surfels::skin::Skin;

/// Poses each cloud's skin, and rebuilds it when its asset or its scale has changed.
pub(super) fn update_cloud_skins(
    (mut store, mut extracted, mut problems): (
        DomainResMut<SkinStore>,
        DomainResMut<ExtractedParticles>,
        ResMut<Problems>,
    ),
    all: Query<(Entity, &SplatCloud, &InheritedVisibility, Option<&RenderLayers>, Has<NotShadowCaster>), ThisDomain>,
    assets: Res<Assets<PointCloud>>,
    shapes: ShapeResolver,
    domain: DomainRes<Domain>,
) {
    let Domain { params, particles, .. } = &*domain;
    store.clouds.retain(|&entity, _| all.contains(entity));
    for (entity, SplatCloud(handle), visibility, layers, has_no_shadow) in &all {
        let found = shapes
            .pose_and_stretch(entity)
            .map_err(ShapeStatus::Fault)
            .and_then(|frame| Ok((frame, shapes.loaded(&assets, handle, "file")?)));
        let ((pose, stretch), cloud) = match found {
            Ok(found) => found,
            Err(status) => {
                store.clouds.remove(&entity);
                status.report(entity, "cloud", &mut problems);
                continue;
            }
        };
        problems.clear(entity, "cloud");
        let is_current = |known: &CloudSkin| {
            known.cloud == *cloud && known.stretch.abs_diff_eq(stretch, 1e-4 * stretch.x_axis.x.abs())
        };
        let known = store.clouds.remove(&entity).filter(is_current).unwrap_or_else(|| {
            let mut skin = Skin::rigid(entity);
            skin.is_irregular = true;
            skin.set_surfels(cloud_surfels(cloud.cloud(), stretch));
            CloudSkin { cloud: cloud.clone(), stretch, skin }
        });
        let own = particles.sources.index_of(entity).and_then(|body| *extracted.bodies.get(body)?);
        let material =
            own.map(|body| body.opaque()).or_else(|| extracted.default_material(layers, has_no_shadow, params.spacing));
        store.clouds.entry(entity).or_insert(known).skin.set_pose(pose, material.unwrap_or_default(), visibility.get());
    }
}
