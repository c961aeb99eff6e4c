//! Gives each point of a [`SplatCloud`] a surfel, in a rigid skin.
//!
//! It runs in `FindSurfaces`. It reads the clouds' assets and transforms, and writes the [`SkinStore`].

use bevy::camera::visibility::RenderLayers;
use bevy::light::NotShadowCaster;
use bevy::prelude::*;
use rayon::prelude::*;

use super::skin::Skin;
use super::skinning::Binding;
use super::store::SkinStore;
use super::surfel::Surfel;
use crate::geometry::point_cloud::{Cloud, PITCH_PER_REACH};
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::problems::Problems;
use crate::sim::domain::Domain;
use crate::surface::extract::ExtractedParticles;
use crate::surface::point_cloud::{PointCloud, SplatCloud};

/// The radius of a point's surfel, in multiples of the distance between the points around it. A random sampling then
/// has hardly a hole.
const RADIUS: f32 = 1.45;
/// The greatest width of a stray point's surfel, as a multiple of the width that is usual in its cloud.
const WIDEST: f32 = 3.0;

/// The skin of one [`SplatCloud`], with the asset and the scale that it was made for.
pub(crate) struct Splatted {
    cloud: PointCloud,
    stretch: Mat3,
    pub skin: Skin,
}

/// Poses each cloud's skin, and rebuilds it when its asset or its scale has changed.
pub(crate) fn splat(
    (mut store, mut extracted, mut problems): (ResMut<SkinStore>, ResMut<ExtractedParticles>, ResMut<Problems>),
    all: Query<(Entity, &SplatCloud, &InheritedVisibility, Option<&RenderLayers>, Has<NotShadowCaster>)>,
    assets: Res<Assets<PointCloud>>,
    shapes: ShapeResolver,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, particles, .. } = &**domain;
    store.clouds.retain(|&entity, _| all.contains(entity));
    for (entity, SplatCloud(handle), visibility, layers, has_no_shadow) in &all {
        let found = shapes
            .frame(entity)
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
        let is_current = |known: &Splatted| {
            known.cloud == *cloud && known.stretch.abs_diff_eq(stretch, 1e-4 * stretch.x_axis.x.abs())
        };
        let known = store.clouds.remove(&entity).filter(is_current).unwrap_or_else(|| {
            let mut skin = Skin::rigid(entity);
            skin.is_irregular = true;
            skin.wear(surfels(cloud.cloud(), stretch));
            Splatted { cloud: cloud.clone(), stretch, skin }
        });
        let own = particles.sources.index_of(entity).and_then(|body| *extracted.bodies.get(body)?);
        let material =
            own.map(|body| body.opaque()).or_else(|| extracted.plain_look(layers, has_no_shadow, params.spacing));
        store.clouds.entry(entity).or_insert(known).skin.place(pose, material.unwrap_or_default(), visibility.get());
    }
}

/// One two-sided surfel for each point of a cloud, with `stretch` applied.
fn surfels(cloud: &Cloud, stretch: Mat3) -> Vec<Surfel> {
    let max_pitch = WIDEST * cloud.pitch();
    let surfel = |at: usize| {
        let radius = RADIUS * (cloud.reaches[at] * PITCH_PER_REACH).min(max_pitch);
        let mut surfel =
            Surfel::disc(cloud.points[at], cloud.normals[at], radius).moved(bevy::math::Affine3A::from_mat3(stretch));
        surfel.set_finish(cloud.colors.get(at).map_or(Vec4::ZERO, |color| color.with_w(1.0)), 0.0);
        surfel.binding = Binding::FIRST;
        surfel
    };
    // Sorting by cell keeps neighbours together in the list, so that a stroke of paint changes few pages.
    let mut order = Vec::from_iter(0..cloud.points.len());
    order.par_sort_by_cached_key(|&at| (cloud.points[at] / (4.0 * max_pitch)).floor().as_ivec3().to_array());
    order.into_par_iter().map(surfel).collect()
}
