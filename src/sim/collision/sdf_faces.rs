//! The faces of a distance field near a point.

use bevy::math::Vec3;

use crate::geometry::SurfaceProjection;
use crate::geometry::sdf::ScaledField;

/// A field knows only the nearest face, and blurs two that are equally near: just where water rests in a hollow corner.
/// So there it is asked beside each wall instead.
#[inline(never)]
pub(super) fn faces_of_field(
    field: &ScaledField,
    point: Vec3,
    is_container: bool,
    reach: f32,
    add: &mut dyn FnMut(SurfaceProjection),
) {
    let is_within = is_container && field.nearest(point).distance < 0.0;
    let nearest = field.wall(point, is_within);
    if !(0.0..reach).contains(&nearest.distance) {
        return;
    }
    let is_in_corner = field.wall(point + nearest.normal * reach, is_within).distance < nearest.distance + 0.95 * reach;
    let plane_at = |step: Vec3| {
        let face = field.wall(point + step, is_within);
        SurfaceProjection { distance: face.distance - face.normal.dot(step), ..face }
    };
    let (mut normals, mut count) = ([Vec3::ZERO; 6], 0);
    for way in Vec3::AXES.into_iter().flat_map(|axis| [axis, -axis]).filter(|_| is_in_corner) {
        let rough = plane_at(way * nearest.distance.max(0.5 * reach));
        // Any wall faces one of the six ways by at least 1/√3.
        let face = (rough.normal.dot(way) < -0.5).then(|| plane_at(rough.normal * -rough.distance));
        if let Some(face) = face.filter(|face| normals.iter().all(|known| known.dot(face.normal) < 0.9)) {
            (normals[count], count) = (face.normal, count + 1);
            add(SurfaceProjection { distance: face.distance.max(0.8 * nearest.distance), ..face });
        }
    }
    if count == 0 {
        add(nearest);
    }
}
