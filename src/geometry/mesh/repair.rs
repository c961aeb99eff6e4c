//! Welds seams and makes faces agree on which side is out.
//!
//! Winding numbers forgive holes and overlaps but not faces that disagree with their neighbours.

use bevy::math::Vec3;

use super::triangle_soup::TriangleSoup;
use crate::geometry::aabb::Aabb;

/// Vertices closer than this fraction of the mesh's size are one: a few units of f32 rounding.
const WELD_TOLERANCE: f32 = 1e-6;
const NO_FACE: u32 = u32::MAX;

/// What is known of a soup's connected sets of faces.
pub(crate) struct Shells {
    pub is_closed: bool,
    #[cfg_attr(not(feature = "render"), expect(dead_code))]
    pub has_parts: bool,
    /// The edges that no face cancels by running the other way.
    pub rim: Vec<[Vec3; 2]>,
}

/// Tidies a checked soup in place.
pub(super) fn tidy(soup: &mut TriangleSoup) -> Shells {
    tidy_beside(soup, &mut soup.triangles.clone())
}

/// The same, while it drops and turns each face's entry in `beside` alike.
pub(crate) fn tidy_beside(soup: &mut TriangleSoup, beside: &mut Vec<[u32; 3]>) -> Shells {
    weld(soup);
    let has_area = |[a, b, c]: &[u32; 3]| a != b && b != c && c != a;
    let mut kept = soup.triangles.iter().map(has_area);
    beside.retain(|_| kept.next() == Some(true));
    soup.triangles.retain(has_area);
    let links = Links::new(soup);
    let mut shells = shells(soup, &links);
    turn_outward(&mut shells);
    let mut is_turned = vec![false; soup.triangles.len()];
    for shell in &shells {
        for &(face, flipped) in &shell.faces {
            if flipped != shell.flipped {
                soup.triangles[face as usize].swap(0, 1);
                beside[face as usize].swap(0, 1);
                is_turned[face as usize] = true;
            }
        }
    }
    let rim = links.rim(soup, &is_turned);
    Shells { is_closed: shells.iter().all(|shell| shell.closed), has_parts: shells.len() > 1, rim }
}

fn weld(soup: &mut TriangleSoup) {
    let bounds = soup.bounds();
    let tolerance = WELD_TOLERANCE * bounds.size().max_element();
    // A skew axis, so that the vertices of flat, axis-aligned faces do not all tie.
    let axis = Vec3::new(0.5377, 0.6173, 0.5743);
    let mut order: Vec<(f32, u32)> =
        soup.vertices.iter().zip(0..).map(|(vertex, index)| ((*vertex - bounds.min).dot(axis), index)).collect();
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let mut kept: Vec<(f32, u32)> = Vec::new();
    let mut welded = vec![0; order.len()];
    for (along, index) in order {
        let vertex = soup.vertices[index as usize];
        let twin = (kept.iter().rev())
            .take_while(|other| along - other.0 <= 2.0 * tolerance)
            .find(|other| soup.vertices[other.1 as usize].distance(vertex) <= tolerance);
        welded[index as usize] = twin.map_or(index, |twin| twin.1);
        if twin.is_none() {
            kept.push((along, index));
        }
    }
    for index in soup.triangles.as_flattened_mut() {
        *index = welded[*index as usize];
    }
}

/// Which faces meet along each edge.
struct Links {
    /// For each edge of each face: the one face across it, and whether the two disagree.
    across: Vec<[(u32, bool); 3]>,
    /// Whether the face has an edge that an odd number of faces share.
    on_rim: Vec<bool>,
    /// In order of their two vertices, each with its face, its side, and whether it runs to the higher one.
    edges: Vec<(u64, u32, u8, bool)>,
}

impl Links {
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
        let mut links =
            Self { across: vec![[(NO_FACE, false); 3]; count], on_rim: vec![false; count], edges: Vec::new() };
        for shared in edges.chunk_by(|a, b| a.0 == b.0) {
            if let [a, b] = shared {
                links.across[a.1 as usize][a.2 as usize] = (b.1, a.3 == b.3);
                links.across[b.1 as usize][b.2 as usize] = (a.1, a.3 == b.3);
            } else if shared.len() % 2 == 1 {
                shared.iter().for_each(|edge| links.on_rim[edge.1 as usize] = true);
            }
        }
        Self { edges, ..links }
    }

    fn rim(&self, soup: &TriangleSoup, is_turned: &[bool]) -> Vec<[Vec3; 2]> {
        let uncancelled = self.edges.chunk_by(|a, b| a.0 == b.0).flat_map(|shared| {
            let rising = shared.iter().filter(|edge| edge.3 != is_turned[edge.1 as usize]).count();
            std::iter::repeat_n(shared[0].0, rising.abs_diff(shared.len() - rising))
        });
        uncancelled.map(|ends| [(ends >> 32) as u32, ends as u32].map(|end| soup.vertices[end as usize])).collect()
    }
}

/// A connected set of faces.
struct MeshComponent {
    /// Each face, and whether it disagrees with the first.
    faces: Vec<(u32, bool)>,
    /// Whether the first face is to be turned over.
    flipped: bool,
    closed: bool,
    /// Signed, and six times too large.
    volume: f32,
    bounds: Aabb,
}

/// Finds the shells, each facing the way that most of its area does.
fn shells(soup: &TriangleSoup, links: &Links) -> Vec<MeshComponent> {
    let centre = soup.bounds().centre();
    let mut seen = vec![false; soup.triangles.len()];
    let mut shells = Vec::new();
    for first in 0..seen.len() {
        if std::mem::replace(&mut seen[first], true) {
            continue;
        }
        let mut shell = MeshComponent {
            faces: vec![(first as u32, false)],
            flipped: false,
            closed: true,
            volume: 0.0,
            bounds: Aabb::EMPTY,
        };
        let (mut next, mut agreeing_area) = (0, 0.0);
        while let Some(&(face, flipped)) = shell.faces.get(next) {
            next += 1;
            let [a, b, c] = soup.triangles[face as usize].map(|index| soup.vertices[index as usize] - centre);
            let sign = if flipped { -1.0 } else { 1.0 };
            agreeing_area += sign * (b - a).cross(c - a).length();
            shell.volume += sign * a.dot(b.cross(c));
            shell.bounds = shell.bounds.union(Aabb::around([a, b, c]));
            shell.closed &= !links.on_rim[face as usize];
            for (other, disagrees) in links.across[face as usize] {
                if other != NO_FACE && !std::mem::replace(&mut seen[other as usize], true) {
                    shell.faces.push((other, flipped != disagrees));
                }
            }
        }
        if agreeing_area < 0.0 {
            shell.flip();
        }
        shells.push(shell);
    }
    shells
}

impl MeshComponent {
    fn flip(&mut self) {
        self.flipped = !self.flipped;
        self.volume = -self.volume;
    }
}

/// Turns inside-out shells around, except those that are cavities in a larger one.
fn turn_outward(shells: &mut [MeshComponent]) {
    if shells.iter().map(|shell| shell.volume).sum::<f32>() < 0.0 {
        shells.iter_mut().for_each(MeshComponent::flip);
    }
    let outer: Vec<Aabb> = shells.iter().filter(|shell| shell.volume > 0.0).map(|shell| shell.bounds).collect();
    for shell in shells.iter_mut().filter(|shell| shell.closed && shell.volume < 0.0) {
        if !outer.iter().any(|bounds| bounds.contains(shell.bounds.min) && bounds.contains(shell.bounds.max)) {
            shell.flip();
        }
    }
}
