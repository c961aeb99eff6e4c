//! Follows a blade through a piece: which cells to split, by which plane, and which faces then open.
//!
//! Cells are convex only at rest, so the blade's plane is carried there by the mean deformation around it. Each cell
//! near the blade is given a side, and faces open between the sides. So a cut that goes right through always parts
//! the piece, however badly the plane fits.

use bevy::math::primitives::Segment3d;
use bevy::math::{DVec3, Mat3A, Vec3A};
use serde::{Deserialize, Serialize};

use super::body::{SoftBody, members};
use super::material::{deformation, rotation_in};
use super::mesh::splitting::Plane;
use super::split::Splitter;
use crate::geometry::blade_sweep::Sweep;

/// Lengths in cell sizes: how near to a cell a blade comes before that is split, and how far it goes before that is
/// forgotten; how far a wire strays from its plane before it gets another; and how far behind it faces still open.
const NEAR: f32 = 0.35;
const FAR: f32 = 1.0;
const STRAY: f64 = 0.2;
const WAKE: f32 = 0.5;
/// A wire that turns by more than this cosine ends its cut, and starts another.
const SHARP_TURN: f64 = 0.85;

/// The cut that a wire is making.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct ProgressiveCut {
    plane: Option<Plane>,
    /// For the first cells: whether each lies before the plane, if the wire is near.
    sides: Vec<Option<bool>>,
}

impl ProgressiveCut {
    pub fn is_over(&self) -> bool {
        self.plane.is_none()
    }

    /// For cells that are parts of these.
    pub fn inherit(&self, parents: &[u32]) -> Self {
        Self {
            plane: self.plane,
            sides: parents.iter().map(|&it| self.sides.get(it as usize).copied().flatten()).collect(),
        }
    }
}

/// A cell as it is now. Places are from the piece's origin.
#[derive(Clone, Copy)]
struct Frame {
    rest: DVec3,
    centre: Vec3A,
    velocity: Vec3A,
    deformation: Mat3A,
    radius: f32,
    volume: f64,
}

impl Frame {
    fn carry(&self, rest: DVec3) -> Vec3A {
        self.centre + self.deformation * (rest - self.rest).as_vec3a()
    }
}

impl SoftBody {
    fn frames(&self) -> Vec<Frame> {
        let frames = self.bases.iter().enumerate().map(|(cell, basis)| {
            let mean = |values: &[Vec3A]| {
                self.nodes
                    .of(cell)
                    .iter()
                    .zip(&basis.means)
                    .map(|(&node, &mean)| values[node as usize] * mean as f32)
                    .sum()
            };
            let element = &self.elements.list[self.elements.of_cell[cell] as usize];
            let deformation = deformation(&self.elements.corners[element.corners.clone()], &self.positions);
            let stretch = (0..3).map(|axis| deformation.col(axis).length()).fold(1.0, f32::max);
            let (centre, velocity, radius) =
                (mean(&self.positions), mean(&self.velocities), basis.radius as f32 * stretch);
            Frame { rest: basis.moments.centre, centre, velocity, deformation, radius, volume: basis.moments.volume }
        });
        frames.collect()
    }
}

/// The plane at rest that fits those in the world, each through a point with a normal, that some cells see.
fn fit<'a>(views: impl Iterator<Item = (&'a Frame, Vec3A, Vec3A)>) -> Option<Plane> {
    let (mut normal, mut offset) = (DVec3::ZERO, 0.0);
    for (frame, point, facing) in views {
        let rise = (frame.deformation.transpose() * facing).as_dvec3();
        normal += rise * frame.volume;
        offset += (rise.dot(frame.rest) - f64::from(facing.dot(frame.centre - point))) * frame.volume;
    }
    let (normal, length) = normal.normalize_and_length();
    Some(Plane { normal, offset: offset / length }).filter(|plane| plane.offset.abs() < 1e9)
}

/// A wire as a point of the matter sees it.
struct Pass {
    /// The wire's nearest point at the end of the tick, and its way there, across the wire.
    point: Vec3A,
    travel: Vec3A,
    along: Vec3A,
    is_within_ends: bool,
}

impl Pass {
    fn new([from, to]: [[Vec3A; 2]; 2], place: Vec3A, drift: Vec3A) -> Self {
        let (along, length) = (to[1] - to[0]).normalize_and_length();
        let free = along.dot(place - to[0]) / length;
        let [start, point] = [from, to].map(|[a, b]| a.lerp(b, free.clamp(0.0, 1.0)));
        let travel = (point - start - drift).reject_from_normalized(along);
        Self { point, travel, along, is_within_ends: (0.0..=1.0).contains(&free) }
    }

    fn distance(&self, place: Vec3A) -> f32 {
        let way = Segment3d::new((self.point - self.travel).into(), self.point.into());
        way.closest_point(place.into()).distance(place.into())
    }
}

impl Splitter<'_> {
    /// For a tick of `dt` seconds that has just ended. Only a wire needs its `kerf`.
    pub fn follow(&mut self, sweep: Sweep, kerf: &mut ProgressiveCut, dt: f32) {
        let (frames, origin) = (self.old.frames(), self.old.origin);
        match sweep {
            Sweep::Disc { centre, normal, radius } => {
                self.chop(&frames, Vec3A::from(centre) - origin, normal.into(), radius)
            }
            Sweep::Wire { from, to } => {
                self.draw(&frames, [from, to].map(|ends| ends.map(|end| Vec3A::from(end) - origin)), kerf, dt);
            }
        }
    }

    fn chop(&mut self, frames: &[Frame], centre: Vec3A, normal: Vec3A, radius: f32) {
        let height = |frame: &Frame| normal.dot(frame.centre - centre);
        let is_near = |cell: usize| {
            let reach = frames[cell].radius + NEAR * self.old.cells.size;
            height(&frames[cell]).abs() < reach && frames[cell].centre.distance(centre) < radius + reach
        };
        let mut sides: Vec<_> = frames.iter().map(|frame| Some(height(frame) > 0.0)).collect();
        // The two arms of a bent bar meet the blade in different planes.
        let cells = &self.old.cells;
        let groups =
            members(&cells.parts(|face| cells.faces[face].joins().is_some_and(|it| it.into_iter().all(is_near))));
        let mut plane = Plane { normal: normal.as_dvec3(), offset: 0.0 };
        let mut planes = vec![None; frames.len()];
        for group in Vec::from_iter(groups.into_iter().filter(|group| is_near(group[0] as usize))) {
            plane = fit(group.iter().map(|&cell| (&frames[cell as usize], centre, normal))).unwrap_or(plane);
            group.iter().for_each(|&cell| planes[cell as usize] = Some(plane));
            self.split(&group, plane, &mut sides);
        }
        self.open(&sides, |rest, parent| {
            let place = frames[parent].carry(rest);
            (place.distance(centre) < radius).then_some((planes[parent].unwrap_or(plane).normal, place))
        });
    }

    fn draw(&mut self, frames: &[Frame], wire: [[Vec3A; 2]; 2], kerf: &mut ProgressiveCut, dt: f32) {
        let size = self.old.cells.size;
        kerf.sides.resize(frames.len(), None);
        let mut near = Vec::new();
        for (cell, frame) in frames.iter().enumerate() {
            let pass = Pass::new(wire, frame.centre, frame.velocity * dt);
            let gap = pass.distance(frame.centre) - frame.radius;
            kerf.sides[cell].take_if(|_| gap > FAR * size);
            near.extend((gap < NEAR * size).then_some((cell, pass)));
        }
        let Some(new) = fit(near.iter().map(|(cell, it)| (&frames[*cell], it.point, it.along.cross(it.travel)))) else {
            return kerf.plane = kerf.plane.filter(|_| kerf.sides.iter().any(Option::is_some));
        };
        let mut plane = kerf.plane.filter(|_| kerf.sides.iter().any(Option::is_some)).unwrap_or(new);
        let strays = |(cell, pass): &(usize, Pass)| {
            let frame = &frames[*cell];
            let offset = rotation_in(frame.deformation).transpose() * (pass.point - frame.centre);
            plane.height(frame.rest + offset.as_dvec3()).abs()
        };
        let mut ended = None;
        if near.iter().map(strays).sum::<f64>() > STRAY * f64::from(size) * near.len() as f64 {
            let likeness = new.normal.dot(plane.normal);
            if likeness.abs() < SHARP_TURN {
                ended = Some((plane, std::mem::replace(&mut kerf.sides, vec![None; frames.len()])));
            }
            plane = Plane { normal: new.normal * likeness.signum(), offset: new.offset * likeness.signum() };
        }
        kerf.plane = Some(plane);
        let fresh = near.iter().map(|&(cell, _)| cell as u32).filter(|&cell| kerf.sides[cell as usize].is_none());
        self.split(&Vec::from_iter(fresh), plane, &mut kerf.sides);
        // Only now, since the split has divided the faces of the cut that has ended.
        if let Some((plane, sides)) = ended {
            self.open(&self.handed_down(&sides), |rest, parent| Some((plane.normal, frames[parent].carry(rest))));
        }
        self.open(&kerf.sides, |rest, parent| {
            let (frame, place) = (&frames[parent], frames[parent].carry(rest));
            let pass = Pass::new(wire, place, frame.velocity * dt);
            let onward = pass.along.cross(rotation_in(frame.deformation) * plane.normal.as_vec3a()).normalize_or_zero();
            let advance = onward.dot(pass.travel);
            let behind = onward.dot(pass.point - place) * advance.signum();
            let is_passed =
                advance.abs() > 0.3 * pass.travel.length() && (0.0..advance.abs() + WAKE * size).contains(&behind);
            (is_passed && pass.is_within_ends).then_some((plane.normal, place))
        });
    }
}
