//! Cracks a solid where a blow's tension passes its strength: along planes across that tension (Rankine).

use bevy::math::{Vec3, Vec3A};

use super::stress::{Analysis, BrittleMaterial, Load, Tension};
use super::tet_grid::Tetrahedra;
use crate::geometry::plane_cut::CuttableMesh;

/// The mesh is refined where the tension has this share of its peak, once that has this share of the strength.
const NEAR_PEAK: f32 = 0.8;
const NEAR_STRENGTH: f32 = 0.6;
/// From this many times the strength on, finer elements could not change whether it breaks.
const BEYOND_DOUBT: f32 = 8.0;
/// Refinement is confined to this many nodes.
const MOST_PEAKS: usize = 4;
/// A crack relieves the solid for this share of its size on both sides, and for less the higher the tension is.
const RELIEF: f32 = 0.3;

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub elements: u32,
    pub fragments: usize,
    /// The edge of a cube with the surface of the smallest fragment, in m.
    pub smallest: f32,
}

struct Piece {
    solid: CuttableMesh,
    /// A point on each crack that bounds it, and the normal that leads into it.
    cracks: Vec<(Vec3, Vec3)>,
}

/// The fragments, or none if it holds.
pub(crate) fn shatter(solid: &CuttableMesh, stone: BrittleMaterial, load: &Load, limits: Limits) -> Vec<CuttableMesh> {
    let size = solid.bounds().size().max_element();
    let (mut pieces, mut tries) = (vec![Piece { solid: solid.clone(), cracks: Vec::new() }], 2 * limits.fragments);
    for (point, (tension, normal)) in overloads(&mut Tetrahedra::new(solid, limits.elements), stone, load) {
        let (point, normal) = (Vec3::from(point), Vec3::from(normal));
        let relief = (RELIEF * size * (stone.strength / tension).sqrt()).max(limits.smallest);
        let is_loaded = |piece: &Piece| piece.cracks.iter().all(|&(on, inward)| inward.dot(point - on) > relief);
        let distance = |&index: &usize| pieces[index].solid.bounds().distance(point).to_bits();
        let Some(index) = (0..pieces.len()).filter(|&it| is_loaded(&pieces[it])).min_by_key(distance) else { continue };
        let parts = pieces[index].split(point, normal);
        let fits = parts.iter().all(|part| part.solid.area() >= 6.0 * limits.smallest.powi(2) && part.is_stout());
        if fits && pieces.len() + parts.len() - 1 <= limits.fragments {
            pieces.splice(index..=index, parts);
        }
        tries -= 1;
        if tries == 0 || pieces.len() == limits.fragments {
            break;
        }
    }
    let is_broken = pieces.len() > 1;
    pieces.into_iter().filter(|_| is_broken).map(|piece| piece.solid).collect()
}

impl Piece {
    /// Nothing but itself, if the plane misses it.
    fn split(&self, point: Vec3, normal: Vec3) -> Vec<Self> {
        let halves = self.solid.split(point, normal).map(|half| half.parts());
        let is_hit = halves.iter().all(|parts| !parts.is_empty());
        let sides = halves.into_iter().zip([-normal, normal]).flat_map(|(parts, inward)| {
            let cracks: Vec<_> = self.cracks.iter().copied().chain(is_hit.then_some((point, inward))).collect();
            parts.into_iter().map(move |solid| Self { solid, cracks: cracks.clone() })
        });
        sides.collect()
    }

    /// Whether it is more than a flake, which no engine could hold still.
    fn is_stout(&self) -> bool {
        self.solid.moments().volume as f32 > 1e-3 * self.solid.area().powf(1.5)
    }
}

/// The places whose tension passes the strength, highest first.
pub(super) fn overloads(mesh: &mut Tetrahedra, stone: BrittleMaterial, load: &Load) -> Vec<(Vec3A, Tension)> {
    let mut steps = Vec::new();
    let mut analyse = |mesh: &Tetrahedra, least: f32| {
        let analysis = Analysis::new(mesh, stone);
        analysis.run(load, &mut steps);
        let tensions = analysis.tensions(&steps, least).into_iter().enumerate();
        let mut found: Vec<_> = tensions.filter(|(_, it)| it.0 > least && it.0.is_finite()).collect();
        found.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
        found
    };
    let mut found = analyse(mesh, NEAR_STRENGTH * stone.strength);
    if let Some(&(_, (peak, _))) = found.first().filter(|it| it.1.0 < BEYOND_DOUBT * stone.strength) {
        let peaks = found.iter().take(MOST_PEAKS).filter(|it| it.1.0 > NEAR_PEAK * peak);
        let peaks: Vec<u32> = peaks.map(|it| it.0 as u32).collect();
        (0..3).for_each(|_| mesh.refine(|_, element| element.nodes.iter().any(|node| peaks.contains(node))));
        found = analyse(mesh, stone.strength);
    }
    let overloads =
        found.into_iter().filter(|it| it.1.0 > stone.strength).map(|(node, it)| (mesh.place(node), it)).collect();
    mesh.coarsen();
    overloads
}
