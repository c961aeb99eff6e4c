//! Recovers the separate faces near a point from a signed distance field, for contacts and for density maps.

use bevy::math::Vec3;

use crate::geometry::SurfaceProjection;
use crate::geometry::sdf::ScaledField;

/// Calls `add` with each face of a distance field near a point, if the nearest is within `reach` metres.
///
/// A field gives only the nearest face, and blurs two that are equally near, which is just where liquid rests in a
/// concave corner. So in a corner the field is probed beside each face instead, along the six axial directions.
#[inline(never)]
pub(super) fn faces_of_field(
    field: &ScaledField,
    point: Vec3,
    is_container: bool,
    reach: f32,
    add: &mut dyn FnMut(SurfaceProjection),
) {
    let is_within = is_container && field.project_point(point).distance < 0.0;
    let nearest = field.project_as_boundary(point, is_within);
    if !(0.0..reach).contains(&nearest.distance) {
        return;
    }
    let is_in_corner =
        field.project_as_boundary(point + nearest.normal * reach, is_within).distance < nearest.distance + 0.95 * reach;
    let plane_at = |step: Vec3| {
        let face = field.project_as_boundary(point + step, is_within);
        SurfaceProjection { distance: face.distance - face.normal.dot(step), ..face }
    };
    let (mut normals, mut count) = ([Vec3::ZERO; 6], 0);
    for direction in Vec3::AXES.into_iter().flat_map(|axis| [axis, -axis]).filter(|_| is_in_corner) {
        let rough = plane_at(direction * nearest.distance.max(0.5 * reach));
        // Any normal opposes one of the six directions by a cosine of at least 1/√3.
        let face = (rough.normal.dot(direction) < -0.5).then(|| plane_at(rough.normal * -rough.distance));
        if let Some(face) = face.filter(|face| normals.iter().all(|known| known.dot(face.normal) < 0.9)) {
            (normals[count], count) = (face.normal, count + 1);
            add(SurfaceProjection { distance: face.distance.max(0.8 * nearest.distance), ..face });
        }
    }
    if count == 0 {
        add(nearest);
    }
}
