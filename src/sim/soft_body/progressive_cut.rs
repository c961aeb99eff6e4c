//! Follows a blade through a piece, and decides which cells to split, by which plane, and which faces then open.
//!
//! Cells are convex only at rest, so the blade's plane is pulled back to the rest shape by the mean deformation around
//! it. Each cell near the blade is assigned a side, and faces open between the sides. A cut that goes right through
//! therefore always parts the piece, however badly the plane fits.
//!
//! It runs between ticks, in `PublishSystems::SoftBodies`. It reads the blade's sweep, and writes to a `Splitter` and
//! to the state that a wire's cut keeps from tick to tick.

use bevy::math::primitives::Segment3d;
use bevy::math::{DVec3, Mat3A, Vec3A};

use super::body::{SoftBody, cells_by_label};
use super::material::{deformation_gradient, polar_rotation};
use super::mesh::splitting::Plane;
use super::split::Splitter;
use crate::geometry::blade_sweep::Sweep;
use crate::sim::tuning::{
    SOFT_CUT_FORGET_DISTANCE, SOFT_CUT_REFIT_DISTANCE, SOFT_CUT_RESTART_COSINE, SOFT_CUT_SPLIT_DISTANCE,
    SOFT_CUT_TRAILING_DISTANCE,
};

/// The cut that a wire is making in one piece.
#[derive(Clone, Default)]
pub(crate) struct ProgressiveCut {
    /// The cutting plane in the rest shape, while the wire is near the piece.
    pub plane: Option<Plane>,
    /// For each cell near the wire, whether it lies in front of the plane. The list may be shorter than that of the
    /// cells.
    pub sides: Vec<Option<bool>>,
}

impl ProgressiveCut {
    /// Whether no wire is cutting. A disc's cut is always over.
    pub fn is_finished(&self) -> bool {
        self.plane.is_none()
    }

    /// The same cut for a new mesh, whose cells came from these `parents`.
    pub fn inherit(&self, parents: &[u32]) -> Self {
        Self {
            plane: self.plane,
            sides: parents.iter().map(|&it| self.sides.get(it as usize).copied().flatten()).collect(),
        }
    }
}

/// The current affine motion of a cell.
#[derive(Clone, Copy)]
struct CellFrame {
    /// The centroid at rest, in m.
    rest_center: DVec3,
    /// The current centroid relative to the piece's origin, in m.
    center: Vec3A,
    /// The mean velocity, in m/s.
    velocity: Vec3A,
    /// The mean deformation gradient of the cell's element.
    deformation: Mat3A,
    /// The bounding radius, enlarged by the stretch, in m.
    radius: f32,
    /// The rest volume, in m³.
    volume: f64,
}

impl CellFrame {
    /// Maps a rest position to its current one, relative to the piece's origin.
    fn deform(&self, rest: DVec3) -> Vec3A {
        self.center + self.deformation * (rest - self.rest_center).as_vec3a()
    }
}

impl SoftBody {
    /// The current affine motion of each cell.
    fn cell_frames(&self) -> Vec<CellFrame> {
        let frames = self.bases.iter().enumerate().map(|(cell, basis)| {
            let mean = |values: &[Vec3A]| {
                self.nodes
                    .of_cell(cell)
                    .iter()
                    .zip(&basis.means)
                    .map(|(&node, &mean)| values[node as usize] * mean as f32)
                    .sum()
            };
            let element = &self.elements.list[self.elements.of_cell[cell] as usize];
            let deformation = deformation_gradient(&self.elements.corners[element.corners.clone()], &self.positions);
            let stretch = (0..3).map(|axis| deformation.col(axis).length()).fold(1.0, f32::max);
            let (center, velocity, radius) =
                (mean(&self.positions), mean(&self.velocities), basis.radius as f32 * stretch);
            CellFrame {
                rest_center: basis.moments.centroid,
                center,
                velocity,
                deformation,
                radius,
                volume: basis.moments.volume,
            }
        });
        frames.collect()
    }
}

/// Pulls planes back to the rest shape, and averages them by volume. Each item is a cell, with a point and a normal of
/// the current plane there. Returns `None` if the normals vanish or cancel.
fn fit_rest_plane<'a>(local_planes: impl Iterator<Item = (&'a CellFrame, Vec3A, Vec3A)>) -> Option<Plane> {
    let (mut normal, mut offset) = (DVec3::ZERO, 0.0);
    for (frame, point, world_normal) in local_planes {
        let rest_normal = (frame.deformation.transpose() * world_normal).as_dvec3();
        normal += rest_normal * frame.volume;
        offset +=
            (rest_normal.dot(frame.rest_center) - f64::from(world_normal.dot(frame.center - point))) * frame.volume;
    }
    let (normal, length) = normal.normalize_and_length();
    Some(Plane { normal, offset: offset / length }).filter(|plane| plane.offset.abs() < 1e9)
}

/// A wire's motion in one tick, relative to a material point.
struct WireMotion {
    /// The wire's nearest point at the end of the tick.
    point: Vec3A,
    /// That point's displacement relative to the material, without the part along the wire, in m.
    displacement: Vec3A,
    /// The wire's unit direction.
    direction: Vec3A,
    /// Whether the material point lies between the wire's ends.
    is_within_ends: bool,
}

impl WireMotion {
    /// Takes the wire's ends at the start and the end of the tick, and a material point that has moved by `drift` in
    /// it.
    fn new([from, to]: [[Vec3A; 2]; 2], position: Vec3A, drift: Vec3A) -> Self {
        let (direction, length) = (to[1] - to[0]).normalize_and_length();
        let unclamped_fraction = direction.dot(position - to[0]) / length;
        let [start, point] = [from, to].map(|[a, b]| a.lerp(b, unclamped_fraction.clamp(0.0, 1.0)));
        let travel = (point - start - drift).reject_from_normalized(direction);
        Self { point, displacement: travel, direction, is_within_ends: (0.0..=1.0).contains(&unclamped_fraction) }
    }

    /// The distance from a position to the path of the wire's nearest point, in m.
    fn distance(&self, position: Vec3A) -> f32 {
        let path = Segment3d::new((self.point - self.displacement).into(), self.point.into());
        path.closest_point(position.into()).distance(position.into())
    }
}

impl Splitter<'_> {
    /// Cuts along a blade's sweep in the tick of `dt` seconds that has just ended. Only a wire uses `wire_cut`.
    pub fn sweep(&mut self, sweep: Sweep, wire_cut: &mut ProgressiveCut, dt: f32) {
        let (frames, origin) = (self.old.cell_frames(), self.old.origin);
        match sweep {
            Sweep::Disc { center, normal, radius } => {
                self.cut_with_disc(&frames, Vec3A::from(center) - origin, normal.into(), radius)
            }
            Sweep::Edge { from, to } => {
                self.cut_with_wire(
                    &frames,
                    [from, to].map(|ends| ends.map(|end| Vec3A::from(end) - origin)),
                    wire_cut,
                    dt,
                );
            }
        }
    }

    /// Cuts with a disc all at once. Its centre is relative to the piece's origin.
    fn cut_with_disc(&mut self, frames: &[CellFrame], center: Vec3A, normal: Vec3A, radius: f32) {
        let height = |frame: &CellFrame| normal.dot(frame.center - center);
        let is_near = |cell: usize| {
            let reach = frames[cell].radius + SOFT_CUT_SPLIT_DISTANCE * self.old.mesh.cell_size;
            height(&frames[cell]).abs() < reach && frames[cell].center.distance(center) < radius + reach
        };
        let mut sides: Vec<_> = frames.iter().map(|frame| Some(height(frame) > 0.0)).collect();
        // Each connected group of nearby cells gets its own rest plane, since the two arms of a bent bar meet the blade
        // in different ones.
        let cells = &self.old.mesh;
        let groups = cells_by_label(
            &cells.label_parts(|face| cells.faces[face].joined_cells().is_some_and(|it| it.into_iter().all(is_near))),
        );
        let mut plane = Plane { normal: normal.as_dvec3(), offset: 0.0 };
        let mut planes = vec![None; frames.len()];
        for group in Vec::from_iter(groups.into_iter().filter(|group| is_near(group[0] as usize))) {
            plane = fit_rest_plane(group.iter().map(|&cell| (&frames[cell as usize], center, normal))).unwrap_or(plane);
            group.iter().for_each(|&cell| planes[cell as usize] = Some(plane));
            self.split(&group, plane, &mut sides);
        }
        self.mark_cut_faces(&sides, |rest, parent| {
            let position = frames[parent].deform(rest);
            (position.distance(center) < radius).then_some((planes[parent].unwrap_or(plane).normal, position))
        });
    }

    /// Splits the cells that a wire has come near, and opens the faces that it has passed. `wire` holds its ends at the
    /// start and the end of the tick, relative to the piece's origin.
    fn cut_with_wire(&mut self, frames: &[CellFrame], wire: [[Vec3A; 2]; 2], wire_cut: &mut ProgressiveCut, dt: f32) {
        let size = self.old.mesh.cell_size;
        wire_cut.sides.resize(frames.len(), None);
        let mut near = Vec::new();
        for (cell, frame) in frames.iter().enumerate() {
            let pass = WireMotion::new(wire, frame.center, frame.velocity * dt);
            let gap = pass.distance(frame.center) - frame.radius;
            wire_cut.sides[cell].take_if(|_| gap > SOFT_CUT_FORGET_DISTANCE * size);
            near.extend((gap < SOFT_CUT_SPLIT_DISTANCE * size).then_some((cell, pass)));
        }
        let Some(fitted) = fit_rest_plane(
            near.iter().map(|(cell, it)| (&frames[*cell], it.point, it.direction.cross(it.displacement))),
        ) else {
            return wire_cut.plane = wire_cut.plane.filter(|_| wire_cut.sides.iter().any(Option::is_some));
        };
        let mut plane = wire_cut.plane.filter(|_| wire_cut.sides.iter().any(Option::is_some)).unwrap_or(fitted);
        let deviation = |(cell, pass): &(usize, WireMotion)| {
            let frame = &frames[*cell];
            let offset = polar_rotation(frame.deformation).transpose() * (pass.point - frame.center);
            plane.signed_distance(frame.rest_center + offset.as_dvec3()).abs()
        };
        let mut ended_cut = None;
        if near.iter().map(deviation).sum::<f64>() > SOFT_CUT_REFIT_DISTANCE * f64::from(size) * near.len() as f64 {
            let cosine = fitted.normal.dot(plane.normal);
            if cosine.abs() < SOFT_CUT_RESTART_COSINE {
                ended_cut = Some((plane, std::mem::replace(&mut wire_cut.sides, vec![None; frames.len()])));
            }
            plane = Plane { normal: fitted.normal * cosine.signum(), offset: fitted.offset * cosine.signum() };
        }
        wire_cut.plane = Some(plane);
        let unassigned =
            near.iter().map(|&(cell, _)| cell as u32).filter(|&cell| wire_cut.sides[cell as usize].is_none());
        self.split(&Vec::from_iter(unassigned), plane, &mut wire_cut.sides);
        // The cut that has ended is opened only after the split, which has divided its faces.
        if let Some((plane, sides)) = ended_cut {
            self.mark_cut_faces(&self.inherit_sides(&sides), |rest, parent| {
                Some((plane.normal, frames[parent].deform(rest)))
            });
        }
        self.mark_cut_faces(&wire_cut.sides, |rest, parent| {
            let (frame, position) = (&frames[parent], frames[parent].deform(rest));
            let pass = WireMotion::new(wire, position, frame.velocity * dt);
            let cut_direction =
                pass.direction.cross(polar_rotation(frame.deformation) * plane.normal.as_vec3a()).normalize_or_zero();
            let advance = cut_direction.dot(pass.displacement);
            let behind = cut_direction.dot(pass.point - position) * advance.signum();
            let is_passed = advance.abs() > 0.3 * pass.displacement.length()
                && (0.0..advance.abs() + SOFT_CUT_TRAILING_DISTANCE * size).contains(&behind);
            (is_passed && pass.is_within_ends).then_some((plane.normal, position))
        });
    }
}
