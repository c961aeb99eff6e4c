//! One connected piece of an elastic solid of finite elements, which blades can cut.
//!
//! Both methods keep the same convex cells. In XFEM (Koschier 2018) a cell moves with copies of the nodes of the
//! tetrahedron that it was cut from. As a polyhedral element (Wicke 2007) its own corners are nodes.

use std::sync::Arc;

use bevy::math::DVec3;
use rayon::prelude::*;

use super::basis;
use super::basis::Basis;
use super::elements::Elements;
use super::material::{Elasticity, deformation, rotation_in};
use super::mesh::PolyhedralMesh;
use super::nodes::Nodes;
use super::spatial_inertia::SpatialInertia;
use super::surface::SoftSurface;
use crate::config::element_method::ElementMethod;
use crate::geometry::aabb::Aabb;
use crate::math::mat3::outer;
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::soft_body_proxy::ProxyInertia;

pub(crate) struct SoftBody {
    pub cells: PolyhedralMesh,
    pub method: ElementMethod,
    pub elasticity: Elasticity,
    /// In the world. It stays near the centre, so that a thin element far away keeps its shape.
    pub origin: Vec3A,
    /// Of the nodes, from the origin.
    pub positions: Vec<Vec3A>,
    pub velocities: Vec<Vec3A>,
    /// The impulses that the nodes have had of late, in N·s. They fade, and forecast the next.
    pub loads: Vec<Vec3A>,
    pub hull: SoftSurface,
    /// Whether an element was close to turning inside out when it was last [assembled](Self::assemble).
    pub is_crushed: bool,
    pub bases: Vec<Arc<Basis>>,
    pub nodes: Nodes,
    pub elements: Elements,
    /// Of each node, and of all, in m³.
    pub volumes: Vec<f32>,
    pub volume: f32,
    /// As last [measured](Self::measure): ∫ φ·x for each node, the centre, and ∫ r·rᵀ about that.
    pub moments: Vec<Vec3A>,
    pub centre: Vec3A,
    pub spread: Mat3A,
    /// The matrix and the right-hand side of a step.
    pub blocks: Vec<Mat3A>,
    pub impulses: Vec<Vec3A>,
    /// About what its strain adds to ∫ ρ·r² along each axis, as that matrix resists a turn, in kg·m².
    pub strain_inertia: f32,
    /// What it takes up of the loads, about the origin, and where that then lay from the centre.
    pub absorbed_load: SpatialVector,
    pub borne_at: Vec3A,
    /// What the walls and holds of the last step add to its inertia, about its centre.
    pub contact_inertia: SpatialInertia,
}

impl SoftBody {
    /// One for each connected part of the cells, at rest in this pose.
    pub fn all_in(cells: &PolyhedralMesh, method: ElementMethod, pose: Isometry3d) -> Vec<Self> {
        let parts = members(&cells.parts(|_| true)).into_iter();
        let mut all: Vec<_> = parts.map(|kept| Self::new(cells.subset(&kept).0, method, |_| None)).collect();
        for soft in &mut all {
            soft.origin = pose.translation;
            soft.positions.iter_mut().for_each(|position| *position = pose.rotation * *position);
            soft.settle();
        }
        all
    }

    /// At rest. Those cells' bases that are `known` are not worked out again.
    pub(crate) fn new(
        cells: PolyhedralMesh,
        method: ElementMethod,
        known: impl Fn(usize) -> Option<Arc<Basis>> + Sync,
    ) -> Self {
        let basis = |cell: usize| known(cell).unwrap_or_else(|| Arc::new(Basis::new(&cells, cell, method)));
        let bases: Vec<_> = (0..cells.len()).into_par_iter().with_min_len(16).map(basis).collect();
        let nodes = Nodes::new(&cells, |cell| basis::keys(&cells, cell, method));
        let rest: Vec<DVec3> = nodes.firsts().iter().map(|&(_, vertex)| cells.place(vertex)).collect();
        let elements = Elements::new(&cells, &bases, &nodes, &rest, method);
        let volumes: Vec<f32> =
            (0..nodes.count).map(|node| elements.row(node).iter().map(|it| it.mass).sum()).collect();
        let nothing = vec![Vec3A::ZERO; nodes.count];
        Self {
            hull: SoftSurface::new(&cells, &bases, &nodes, &elements, method),
            is_crushed: false,
            elasticity: default(),
            origin: Vec3A::ZERO,
            positions: rest.iter().map(|place| place.as_vec3a()).collect(),
            velocities: nothing.clone(),
            volume: bases.iter().map(|basis| basis.moments.volume).sum::<f64>() as f32,
            moments: nothing.clone(),
            centre: Vec3A::ZERO,
            spread: Mat3A::ZERO,
            blocks: vec![Mat3A::ZERO; elements.entries.len()],
            loads: nothing.clone(),
            absorbed_load: default(),
            borne_at: Vec3A::ZERO,
            contact_inertia: SpatialInertia::ZERO,
            impulses: nothing,
            strain_inertia: 0.0,
            cells,
            method,
            bases,
            nodes,
            elements,
            volumes,
        }
    }

    /// From a file's lists. There is none if they do not fit each other.
    pub fn resume(cells: PolyhedralMesh, method: ElementMethod, origin: Vec3A, nodes: [Vec<Vec3A>; 3]) -> Option<Self> {
        let soft = cells.is_sound().then(|| Self::new(cells, method, |_| None))?;
        let fits = nodes.iter().all(|list| list.len() == soft.nodes.count && list.iter().all(|it| it.length() < 1e7));
        let [positions, velocities, loads] = nodes;
        let mut soft = (fits && origin.is_finite() && soft.volume > 0.0).then_some(Self {
            origin,
            positions,
            velocities,
            loads,
            ..soft
        })?;
        soft.measure();
        Some(soft)
    }

    /// In kg.
    pub fn mass(&self) -> f32 {
        self.volume * self.elasticity.density
    }

    #[cfg(any(test, feature = "inspector"))]
    pub fn element_count(&self) -> usize {
        self.elements.list.len()
    }

    /// Twice its volume over its area, in m.
    pub fn thickness(&self) -> f32 {
        2.0 * self.volume / self.hull.area
    }

    /// Brings the moments and the hull up to date with the positions.
    pub fn measure(&mut self) {
        for (node, moment) in self.moments.iter_mut().enumerate() {
            *moment = self.elements.row(node).iter().map(|it| self.positions[it.column as usize] * it.mass).sum();
        }
        self.centre = self.moments.iter().sum::<Vec3A>() / self.volume;
        let about_origin: Mat3A = self.moments.iter().zip(&self.positions).map(|(&a, &b)| outer(a, b)).sum();
        self.spread = about_origin - outer(self.centre, self.centre) * self.volume;
        self.place_hull();
    }

    pub fn place_hull(&mut self) {
        let SoftSurface { places, points, .. } = &mut self.hull;
        places.iter_mut().zip(points).for_each(|(place, point)| *place = point.anchor.read(&self.positions));
    }

    /// Moves the origin to the centre.
    pub fn settle(&mut self) {
        self.measure();
        let way = (self.origin + self.centre) - self.origin;
        self.origin += way;
        self.positions.iter_mut().for_each(|position| *position -= way);
        self.measure();
    }

    /// What these velocities of its nodes come to, about the point from which its origin lies at `offset`.
    pub(crate) fn momenta(&self, velocities: impl Iterator<Item = Vec3A>, offset: Vec3A) -> SpatialVector {
        let (mut linear, mut angular) = (DVec3::ZERO, DVec3::ZERO);
        for ((velocity, &volume), moment) in velocities.zip(&self.volumes).zip(&self.moments) {
            linear += (velocity * volume).as_dvec3();
            angular += moment.cross(velocity).as_dvec3();
        }
        SpatialVector::new(linear.as_vec3(), angular.as_vec3a() + offset.cross(linear.as_vec3a()))
            * self.elasticity.density
    }

    /// In J.
    pub(crate) fn kinetic_energy(&self) -> f32 {
        let row = |(node, own): (usize, &Vec3A)| {
            self.elements
                .row(node)
                .iter()
                .map(|it| f64::from(it.mass * own.dot(self.velocities[it.column as usize])))
                .sum::<f64>()
        };
        0.5 * self.elasticity.density * self.velocities.iter().enumerate().map(row).sum::<f64>() as f32
    }

    /// Its centre, and the rotation from its rest shape.
    pub fn pose(&self) -> Isometry3d {
        let deformations = self.elements.list.iter().map(|element| {
            deformation(&self.elements.corners[element.corners.clone()], &self.positions)
                * (element.volume / self.volume)
        });
        Isometry3d::new(self.origin + self.centre, Quat::from_mat3a(&rotation_in(deformations.sum())).normalize())
    }

    /// The velocity of its centre, and the spin that has its angular momentum.
    pub fn motion(&self) -> SpatialVector {
        let mut inertia = SpatialInertia::ZERO;
        inertia.add_body(self.mass(), Vec3A::ZERO, self.spread * self.elasticity.density);
        inertia.inverse().times(self.momenta(self.velocities.iter().copied(), -self.centre))
    }

    /// Were it taken as free while it lies on a wall, a heavy solid could drive it through that.
    pub fn give(&self) -> ProxyInertia {
        let mut inertia = self.contact_inertia;
        inertia.add_body(self.mass(), Vec3A::ZERO, self.spread * self.elasticity.density);
        let (inverse_mass, inverse_inertia) = inertia.inverses_apart();
        ProxyInertia {
            centre: self.origin + self.centre,
            inverse_mass,
            inverse_inertia,
            forecast: SpatialVector::new(
                self.absorbed_load.linear,
                self.absorbed_load.angular + self.borne_at.cross(self.absorbed_load.linear),
            ),
        }
    }

    /// As if it had had this velocity too, about its centre, in the last `dt` seconds.
    pub fn correct(&mut self, by: SpatialVector, dt: f32) {
        let turn = Quat::from_scaled_axis((by.angular * dt).into());
        for (velocity, position) in self.velocities.iter_mut().zip(&mut self.positions) {
            let lever = *position - self.centre;
            *velocity += by.at(lever);
            *position += by.linear * dt + (turn * lever - lever);
        }
        self.settle();
    }

    /// Of the matter, in m/s. A node outside it may be faster.
    pub fn top_speed(&self) -> f32 {
        self.hull
            .points
            .iter()
            .map(|point| point.anchor.read(&self.velocities).length_squared())
            .fold(0.0, f32::max)
            .sqrt()
    }

    /// In the world.
    pub fn bounds(&self) -> Aabb {
        let (min, max) =
            self.hull.places.iter().fold((Vec3A::MAX, Vec3A::MIN), |(min, max), &it| (min.min(it), max.max(it)));
        Aabb { min: (min + self.origin).into(), max: (max + self.origin).into() }
    }
}

/// The cells with each number.
pub(super) fn members(numbers: &[u32]) -> Vec<Vec<u32>> {
    let mut lists = vec![Vec::new(); numbers.iter().max().map_or(0, |&last| last as usize + 1)];
    numbers.iter().zip(0..).for_each(|(&number, cell)| lists[number as usize].push(cell));
    lists
}
