//! Cracks a solid wherever an impact's largest principal stress exceeds its strength (the Rankine criterion).
//!
//! The stress is analysed once for the whole solid, and again on a locally refined mesh if the outcome is in doubt. The
//! overloaded nodes are then taken from the highest stress down. Each splits the nearest fragment by a plane normal to
//! that stress, unless an earlier crack has relieved it. It reads a closed mesh and a load, and returns the fragments'
//! meshes.

use bevy::math::{Vec3, Vec3A};

use super::stress::{BrittleMaterial, ImpactLoad, StressAnalysis, Tension};
use super::tet_grid::TetGrid;
use crate::geometry::plane_cut::CuttableMesh;
use crate::sim::tuning::{
    PROP_CRACK_RELIEF_DISTANCE, PROP_REFINE_MAX_NODES, PROP_REFINE_MAX_STRESS_RATIO, PROP_REFINE_MIN_STRESS_RATIO,
    PROP_REFINE_PEAK_FRACTION,
};

/// The limits on one fracture, which bound its cost.
#[derive(Clone, Copy)]
pub(crate) struct FractureLimits {
    /// The approximate number of tetrahedra in the analysis.
    pub elements: u32,
    /// The most fragments that may result.
    pub max_fragments: usize,
    /// The edge of a cube with the least surface area that a fragment may have, in m.
    pub min_fragment_size: f32,
}

/// A part of the solid, while it is being split.
struct Fragment {
    solid: CuttableMesh,
    /// A point on each crack that bounds the fragment, and the normal that leads into the fragment.
    crack_planes: Vec<(Vec3, Vec3)>,
}

/// The fragments into which a load breaks a solid. The list is empty if the solid holds.
pub(crate) fn shatter(
    solid: &CuttableMesh,
    material: BrittleMaterial,
    load: &ImpactLoad,
    limits: FractureLimits,
) -> Vec<CuttableMesh> {
    let size = solid.bounds().size().max_element();
    let (mut fragments, mut tries) =
        (vec![Fragment { solid: solid.clone(), crack_planes: Vec::new() }], 2 * limits.max_fragments);
    for (point, (tension, normal)) in overloaded_nodes(&mut TetGrid::new(solid, limits.elements), material, load) {
        let (point, normal) = (Vec3::from(point), Vec3::from(normal));
        let relief_distance =
            (PROP_CRACK_RELIEF_DISTANCE * size * (material.strength / tension).sqrt()).max(limits.min_fragment_size);
        let is_loaded = |fragment: &Fragment| {
            fragment.crack_planes.iter().all(|&(on, inward)| inward.dot(point - on) > relief_distance)
        };
        let distance = |&index: &usize| fragments[index].solid.bounds().distance(point).to_bits();
        let Some(index) = (0..fragments.len()).filter(|&it| is_loaded(&fragments[it])).min_by_key(distance) else {
            continue;
        };
        let parts = fragments[index].split(point, normal);
        let are_large_enough = parts
            .iter()
            .all(|part| part.solid.area() >= 6.0 * limits.min_fragment_size.powi(2) && part.is_thick_enough());
        if are_large_enough && fragments.len() + parts.len() - 1 <= limits.max_fragments {
            fragments.splice(index..=index, parts);
        }
        tries -= 1;
        if tries == 0 || fragments.len() == limits.max_fragments {
            break;
        }
    }
    let is_broken = fragments.len() > 1;
    fragments.into_iter().filter(|_| is_broken).map(|fragment| fragment.solid).collect()
}

impl Fragment {
    /// Splits the fragment by a plane into connected parts. If the plane misses it, no crack is recorded.
    fn split(&self, point: Vec3, normal: Vec3) -> Vec<Self> {
        let halves = self.solid.split(point, normal).map(|half| half.connected_components());
        let is_hit = halves.iter().all(|parts| !parts.is_empty());
        let sides = halves.into_iter().zip([-normal, normal]).flat_map(|(parts, inward)| {
            let cracks: Vec<_> = self.crack_planes.iter().copied().chain(is_hit.then_some((point, inward))).collect();
            parts.into_iter().map(move |solid| Self { solid, crack_planes: cracks.clone() })
        });
        sides.collect()
    }

    /// Whether the fragment is more than a flake, which no physics engine could bring to rest.
    fn is_thick_enough(&self) -> bool {
        self.solid.mass_properties().volume as f32 > 1e-3 * self.solid.area().powf(1.5)
    }
}

/// The position and the tension of each node whose tension exceeds the strength, highest first. The mesh may be refined
/// on the way, but is left as it was.
pub(super) fn overloaded_nodes(
    mesh: &mut TetGrid,
    material: BrittleMaterial,
    load: &ImpactLoad,
) -> Vec<(Vec3A, Tension)> {
    let mut steps = Vec::new();
    let mut analyze = |mesh: &TetGrid, threshold: f32| {
        let analysis = StressAnalysis::new(mesh, material);
        analysis.run(load, &mut steps);
        let tensions = analysis.peak_tensions(&steps, threshold).into_iter().enumerate();
        let mut found: Vec<_> = tensions.filter(|(_, it)| it.0 > threshold && it.0.is_finite()).collect();
        found.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
        found
    };
    let mut found = analyze(mesh, PROP_REFINE_MIN_STRESS_RATIO * material.strength);
    if let Some(&(_, (peak, _))) = found.first().filter(|it| it.1.0 < PROP_REFINE_MAX_STRESS_RATIO * material.strength)
    {
        let peaks = found.iter().take(PROP_REFINE_MAX_NODES).filter(|it| it.1.0 > PROP_REFINE_PEAK_FRACTION * peak);
        let peaks: Vec<u32> = peaks.map(|it| it.0 as u32).collect();
        (0..3).for_each(|_| mesh.refine(|_, element| element.nodes.iter().any(|node| peaks.contains(node))));
        found = analyze(mesh, material.strength);
    }
    let overloads =
        found.into_iter().filter(|it| it.1.0 > material.strength).map(|(node, it)| (mesh.position(node), it)).collect();
    mesh.coarsen();
    overloads
}
