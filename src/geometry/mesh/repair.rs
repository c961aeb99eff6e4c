//! Mesh repair: welds coincident vertices, drops collapsed faces, and winds all faces consistently and outwards.
//!
//! Winding numbers tolerate holes and overlaps, but not faces that are wound against their neighbours. The winding is
//! propagated across edges that exactly two faces share, and each connected component is then oriented by its signed
//! volume. Holes are reported, and not filled.

use bevy::math::Vec3;

use super::triangle_soup::TriangleSoup;
use crate::geometry::aabb::Aabb;

/// The distance within which vertices are welded, as a fraction of the mesh's longest side. It is a few units of `f32`
/// rounding.
const WELD_TOLERANCE: f32 = 1e-6;
/// The face index that marks an edge with no single neighbouring face.
const NO_FACE: u32 = u32::MAX;

/// What the repair found out about a mesh's topology.
pub(crate) struct MeshTopology {
    /// Whether every edge is shared by an even number of faces.
    pub is_closed: bool,
    /// Whether the mesh has more than one connected component.
    #[cfg_attr(not(feature = "render"), expect(dead_code))]
    pub is_disconnected: bool,
    /// The boundary edges: those that no other face cancels by running along them in the opposite direction.
    pub boundary_edges: Vec<[Vec3; 2]>,
}

/// Repairs a validated soup in place.
pub(super) fn repair_soup(soup: &mut TriangleSoup) -> MeshTopology {
    repair_with_attributes(soup, &mut soup.triangles.clone())
}

/// Repairs a validated soup in place, and keeps `attribute_indices` in step with its triangles: an entry is dropped or
/// flipped whenever its face is.
pub(crate) fn repair_with_attributes(soup: &mut TriangleSoup, attribute_indices: &mut Vec<[u32; 3]>) -> MeshTopology {
    weld(soup);
    let has_area = |[a, b, c]: &[u32; 3]| a != b && b != c && c != a;
    let mut kept = soup.triangles.iter().map(has_area);
    attribute_indices.retain(|_| kept.next() == Some(true));
    soup.triangles.retain(has_area);
    let adjacency = FaceAdjacency::new(soup);
    let mut components = connected_components(soup, &adjacency);
    orient_outward(&mut components);
    let mut is_flipped = vec![false; soup.triangles.len()];
    for component in &components {
        for &(face, flipped) in &component.faces {
            if flipped != component.flipped {
                soup.triangles[face as usize].swap(0, 1);
                attribute_indices[face as usize].swap(0, 1);
                is_flipped[face as usize] = true;
            }
        }
    }
    let boundary_edges = adjacency.boundary_edges(soup, &is_flipped);
    MeshTopology {
        is_closed: components.iter().all(|component| component.closed),
        is_disconnected: components.len() > 1,
        boundary_edges,
    }
}

/// Points the triangles at one representative of each cluster of coincident vertices, found by a sweep along one axis.
/// The unused vertices stay in the soup.
fn weld(soup: &mut TriangleSoup) {
    let bounds = soup.bounds();
    let tolerance = WELD_TOLERANCE * bounds.size().max_element();
    // The axis is skew so that the vertices of flat, axis-aligned faces do not all tie.
    let axis = Vec3::new(0.5377, 0.6173, 0.5743);
    let mut order: Vec<(f32, u32)> =
        soup.vertices.iter().zip(0..).map(|(vertex, index)| ((*vertex - bounds.min).dot(axis), index)).collect();
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let mut kept: Vec<(f32, u32)> = Vec::new();
    let mut welded = vec![0; order.len()];
    for (along, index) in order {
        let vertex = soup.vertices[index as usize];
        let duplicate = (kept.iter().rev())
            .take_while(|other| along - other.0 <= 2.0 * tolerance)
            .find(|other| soup.vertices[other.1 as usize].distance(vertex) <= tolerance);
        welded[index as usize] = duplicate.map_or(index, |duplicate| duplicate.1);
        if duplicate.is_none() {
            kept.push((along, index));
        }
    }
    for index in soup.triangles.as_flattened_mut() {
        *index = welded[*index as usize];
    }
}

/// The adjacency of a soup's faces.
struct FaceAdjacency {
    /// For each edge of each face, the single face across it or `NO_FACE`, and whether their windings disagree.
    neighbors: Vec<[(u32, bool); 3]>,
    /// For each face, whether it has an edge that an odd number of faces share.
    is_on_boundary: Vec<bool>,
    /// The half-edges, sorted by their packed pair of vertex indices. Each also has its face, its index in that face,
    /// and whether it runs from the lower vertex to the higher.
    half_edges: Vec<(u64, u32, u8, bool)>,
}

impl FaceAdjacency {
    fn new(soup: &TriangleSoup) -> Self {
        let mut edges = Vec::with_capacity(3 * soup.triangles.len());
        for (triangle, face) in soup.triangles.iter().zip(0u32..) {
            for side in 0..3u8 {
                let (from, to) = (triangle[side as usize], triangle[(side as usize + 1) % 3]);
                edges.push((u64::from(from.min(to)) << 32 | u64::from(from.max(to)), face, side, from < to));
            }
        }
        edges.sort_unstable_by_key(|edge| edge.0);
        let count = soup.triangles.len();
        let mut adjacency = Self {
            neighbors: vec![[(NO_FACE, false); 3]; count],
            is_on_boundary: vec![false; count],
            half_edges: Vec::new(),
        };
        for shared in edges.chunk_by(|a, b| a.0 == b.0) {
            if let [a, b] = shared {
                adjacency.neighbors[a.1 as usize][a.2 as usize] = (b.1, a.3 == b.3);
                adjacency.neighbors[b.1 as usize][b.2 as usize] = (a.1, a.3 == b.3);
            } else if shared.len() % 2 == 1 {
                shared.iter().for_each(|edge| adjacency.is_on_boundary[edge.1 as usize] = true);
            }
        }
        Self { half_edges: edges, ..adjacency }
    }

    /// The boundary edges that are left once the faces marked in `is_flipped` have been flipped.
    fn boundary_edges(&self, soup: &TriangleSoup, is_flipped: &[bool]) -> Vec<[Vec3; 2]> {
        let uncancelled = self.half_edges.chunk_by(|a, b| a.0 == b.0).flat_map(|shared| {
            let ascending = shared.iter().filter(|edge| edge.3 != is_flipped[edge.1 as usize]).count();
            std::iter::repeat_n(shared[0].0, ascending.abs_diff(shared.len() - ascending))
        });
        uncancelled.map(|ends| [(ends >> 32) as u32, ends as u32].map(|end| soup.vertices[end as usize])).collect()
    }
}

/// A connected set of faces.
struct MeshComponent {
    /// Each face, and whether its winding disagrees with the first face's.
    faces: Vec<(u32, bool)>,
    /// Whether the first face is to be flipped.
    flipped: bool,
    /// Whether every edge is shared by an even number of faces.
    closed: bool,
    /// Six times the signed volume, in m³.
    volume: f32,
    /// The bounding box, relative to the centre of the whole mesh's.
    bounds: Aabb,
}

/// Finds the connected components by breadth-first search, and gives each the winding that most of its area has.
fn connected_components(soup: &TriangleSoup, adjacency: &FaceAdjacency) -> Vec<MeshComponent> {
    let center = soup.bounds().center();
    let mut seen = vec![false; soup.triangles.len()];
    let mut components = Vec::new();
    for first in 0..seen.len() {
        if std::mem::replace(&mut seen[first], true) {
            continue;
        }
        let mut component = MeshComponent {
            faces: vec![(first as u32, false)],
            flipped: false,
            closed: true,
            volume: 0.0,
            bounds: Aabb::EMPTY,
        };
        let (mut next, mut agreeing_area) = (0, 0.0);
        while let Some(&(face, flipped)) = component.faces.get(next) {
            next += 1;
            let [a, b, c] = soup.triangles[face as usize].map(|index| soup.vertices[index as usize] - center);
            let sign = if flipped { -1.0 } else { 1.0 };
            agreeing_area += sign * (b - a).cross(c - a).length();
            component.volume += sign * a.dot(b.cross(c));
            component.bounds = component.bounds.union(Aabb::from_points([a, b, c]));
            component.closed &= !adjacency.is_on_boundary[face as usize];
            for (other, disagrees) in adjacency.neighbors[face as usize] {
                if other != NO_FACE && !std::mem::replace(&mut seen[other as usize], true) {
                    component.faces.push((other, flipped != disagrees));
                }
            }
        }
        if agreeing_area < 0.0 {
            component.flip();
        }
        components.push(component);
    }
    components
}

impl MeshComponent {
    fn flip(&mut self) {
        self.flipped = !self.flipped;
        self.volume = -self.volume;
    }
}

/// Flips the whole mesh if its volume is negative. Then flips each closed component that is still inside out, unless it
/// lies within the bounds of an outward-facing one, which makes it a cavity.
fn orient_outward(components: &mut [MeshComponent]) {
    if components.iter().map(|component| component.volume).sum::<f32>() < 0.0 {
        components.iter_mut().for_each(MeshComponent::flip);
    }
    let outer: Vec<Aabb> =
        components.iter().filter(|component| component.volume > 0.0).map(|component| component.bounds).collect();
    for component in components.iter_mut().filter(|component| component.closed && component.volume < 0.0) {
        if !outer.iter().any(|bounds| bounds.contains(component.bounds.min) && bounds.contains(component.bounds.max)) {
            component.flip();
        }
    }
}
