//! Samples the colours and the normals over one triangle of a baked mesh, on as few texels as the tolerance allows.

use bevy::prelude::*;

use super::atlas::Outline;
use crate::geometry::point_cloud::{PointSetSurface, SPACING_PER_RADIUS};

/// The width of the finest texel, in multiples of the distance between the cloud's points near it.
const MIN_TEXEL_WIDTH: f32 = 0.7;
/// The greatest width and height of a patch, in texels.
const MAX_PATCH_SIZE: f32 = 256.0;
/// The ratio between one texel width that is tried for a patch and the next.
const TEXEL_WIDTH_RATIO: f32 = 1.4;

/// A colour in sRGB, and a normal in its triangle's tangent space.
pub(crate) type Texel = [Vec3; 2];

/// A triangle of the simplified mesh. Its first edge is the longest.
pub(crate) struct Triangle {
    pub corners: [Vec3; 3],
    pub normals: [Vec3; 3],
}

/// The texels of one triangle.
pub(crate) struct Patch {
    pub outline: Outline,
    /// The texels of its whole bounding box, row by row.
    texels: Vec<Texel>,
}

impl Triangle {
    /// The tangent at each corner, which follows the first edge.
    pub fn tangents(&self) -> [Vec3; 3] {
        let along = self.corners[1] - self.corners[0];
        self.normals.map(|normal| along.reject_from_normalized(normal).normalize_or(normal.any_orthonormal_vector()))
    }

    /// The triangle's outline for texels of a given width, in m.
    fn outline(&self, texel_width: f32) -> Outline {
        let [along, other] = [1, 2].map(|corner| self.corners[corner] - self.corners[0]);
        let count = |length: f32| (length / texel_width).clamp(1.0, MAX_PATCH_SIZE).round().max(1.0) as i32;
        let width = count(along.length());
        let apex = (other.dot(along) / along.length_squared() * width as f32).round() as i32;
        Outline { width, apex: apex.clamp(0, width), height: count(other.reject_from(along).length()) }
    }

    /// The cloud's colour and normal at the projection of a point, which is given by its barycentric weights.
    fn sample(&self, cloud: &PointSetSurface, weights: Vec3) -> Texel {
        let (_, fit) = cloud.project(Mat3::from_cols(self.corners[0], self.corners[1], self.corners[2]) * weights);
        let [normal, tangent] = [self.normals, self.tangents()].map(|[a, b, c]| Mat3::from_cols(a, b, c) * weights);
        let bump =
            (Mat3::from_cols(tangent, normal.cross(tangent), normal).inverse() * fit.normal).normalize_or(Vec3::Z);
        [Srgba::from(LinearRgba::from_vec4(fit.color)).to_vec3(), bump.with_z(bump.z.max(0.05)).normalize()]
    }
}

/// The barycentric coordinates of a texel, which may lie a little outside the triangle.
fn barycentric(outline: Outline, texel: IVec2) -> Vec3 {
    let third = texel.y as f32 / outline.height as f32;
    let second = (texel.x as f32 - third * outline.apex as f32) / outline.width as f32;
    Vec3::new(1.0 - second - third, second, third)
}

impl Patch {
    /// Finds the coarsest patch that stays within `tolerance` of the finest. That bounds the root mean square error of
    /// its colours, and a third of that of its normals in radians.
    pub fn new(triangle: &Triangle, cloud: &PointSetSurface, tolerance: f32) -> Self {
        let [a, b, c] = triangle.corners;
        let probes = [a, b, c, a.midpoint(b), b.midpoint(c), c.midpoint(a), (a + b + c) / 3.0];
        let finest = probes.map(|probe| cloud.fit(probe).support_radius).into_iter().fold(f32::MAX, f32::min)
            * SPACING_PER_RADIUS
            * MIN_TEXEL_WIDTH;
        let reference = Self::from_fn(triangle.outline(finest), |shares| triangle.sample(cloud, shares));
        let sizes = std::iter::successors(Some(a.distance(b)), |size| Some(size / TEXEL_WIDTH_RATIO));
        let mut coarser = sizes
            .take_while(|&size| size > 1.2 * finest)
            .take(20)
            .map(|size| Self::from_fn(triangle.outline(size), |shares| reference.sample_bilinear(shares)));
        coarser.find(|patch| patch.rms_error(&reference) <= tolerance).unwrap_or(reference)
    }

    /// A patch with each texel sampled at its barycentric coordinates.
    fn from_fn(outline: Outline, sample: impl Fn(Vec3) -> Texel) -> Self {
        let mut texels = vec![[Vec3::ZERO; 2]; ((outline.width + 1) * (outline.height + 1)) as usize];
        outline.texels().for_each(|texel| {
            texels[(texel.x + (outline.width + 1) * texel.y) as usize] = sample(barycentric(outline, texel))
        });
        Self { outline, texels }
    }

    pub fn at(&self, texel: IVec2) -> Texel {
        self.texels[(texel.x + (self.outline.width + 1) * texel.y) as usize]
    }

    /// Samples the patch at barycentric weights with bilinear filtering, as the GPU would.
    fn sample_bilinear(&self, weights: Vec3) -> Texel {
        let (weights, [_, second, third]) = (weights.max(Vec3::ZERO), self.outline.corners().map(|it| it.as_vec2()));
        let position = (second * weights.y + third * weights.z) / weights.element_sum();
        let last = IVec2::new(self.outline.width, self.outline.height);
        let at = |step: IVec2| self.at((position.as_ivec2() + step).min(last));
        let [a, b, c, d] = [IVec2::ZERO, IVec2::X, IVec2::Y, IVec2::ONE].map(at);
        [0, 1].map(|map| {
            a[map].lerp(b[map], position.x.fract()).lerp(c[map].lerp(d[map], position.x.fract()), position.y.fract())
        })
    }

    /// The root mean square error against a finer patch: that of the colours or a third of that of the normals,
    /// whichever is greater.
    fn rms_error(&self, best: &Self) -> f32 {
        let inside = best
            .outline
            .texels()
            .map(|texel| (best.at(texel), barycentric(best.outline, texel)))
            .filter(|it| it.1.min_element() > -1e-4);
        let squares = inside.map(|(truth, shares)| {
            let found = self.sample_bilinear(shares);
            Vec3::new(found[0].distance_squared(truth[0]) / 3.0, found[1].distance_squared(truth[1]) / 9.0, 1.0)
        });
        let sum: Vec3 = squares.sum();
        (sum.x.max(sum.y) / sum.z).sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_triangle_gets_the_least_patch_and_a_striped_one_a_large_one() {
        let points = Vec::from_iter((0..10_000).map(|at| Vec3::new((at % 100) as f32, (at / 100) as f32, 0.0)));
        let triangle = Triangle {
            corners: [(10.0, 10.0), (90.0, 10.0), (40.0, 70.0)].map(|(x, y)| Vec3::new(x, y, 0.0)),
            normals: [Vec3::Z; 3],
        };
        let [plain, striped] = [0.0, 1.0].map(|wave| {
            let colors = Vec::from_iter(points.iter().map(|point| Vec4::splat(0.5 + 0.4 * (wave * point.x).sin())));
            Patch::new(&triangle, &PointSetSurface::new(&points, &[Vec3::Z; 10_000], &colors).unwrap(), 0.02)
                .outline
                .area()
        });
        assert!(plain == 4 && striped > 1000, "{plain} {striped}");
    }
}
