//! One connected piece of a soft body: its mesh, the state of its nodes and its mass properties.
//!
//! Both methods keep the same convex cells. In XFEM (Koschier 2018) a cell moves with copies of the nodes of the
//! tetrahedron that it was cut from. As a polyhedral element (Wicke 2007) its own corners are nodes. In the comments,
//! φᵢ is the shape function of node i.

use std::sync::Arc;

use bevy::math::DVec3;
use rayon::prelude::*;

use super::basis;
use super::basis::Basis;
use super::elements::Elements;
use super::material::{Elasticity, deformation_gradient, polar_rotation};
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

/// One connected piece of an elastic solid of finite elements.
pub(crate) struct SoftBody {
    /// The mesh in its rest shape.
    pub mesh: PolyhedralMesh,
    pub method: ElementMethod,
    pub elasticity: Elasticity,
    /// The world position that the nodes' positions are relative to, in m. It stays near the centre of mass, so that
    /// rounding does not distort a thin element far from the world's origin.
    pub origin: Vec3A,
    /// The position of each node relative to `origin`, in m.
    pub positions: Vec<Vec3A>,
    /// The velocity of each node, in m/s.
    pub velocities: Vec<Vec3A>,
    /// The particles' recent impulses on each node, in N·s. Each substep applies a fraction of them and keeps the rest,
    /// so they decay, and serve as a forecast of the next load.
    pub loads: Vec<Vec3A>,
    /// The boundary of the mesh, for collision and drawing.
    pub surface: SoftSurface,
    /// Whether an element was close to inverting when the piece was last [assembled](Self::assemble).
    pub is_crushed: bool,
    /// The integrals of each cell's shape functions. A cell that a cut leaves unchanged keeps its own.
    pub bases: Vec<Arc<Basis>>,
    pub nodes: Nodes,
    pub elements: Elements,
    /// The lumped volume of each node, ∫ φᵢ, in m³.
    pub node_volumes: Vec<f32>,
    /// The rest volume of the piece, in m³.
    pub volume: f32,
    /// The first moment ∫ φᵢ·x of each node about `origin`, as last [measured](Self::update_geometry), in m⁴.
    pub first_moments: Vec<Vec3A>,
    /// The centre of mass relative to `origin`, as last measured, in m.
    pub center: Vec3A,
    /// The second moment ∫ r·rᵀ about the centre of mass, as last measured, in m⁵.
    pub second_moment: Mat3A,
    /// The 3 × 3 blocks of the implicit step's matrix, in the order of `elements.entries`, in kg.
    pub blocks: Vec<Mat3A>,
    /// The right-hand side of the implicit step at each node, in N·s.
    pub rhs: Vec<Vec3A>,
    /// An estimate of what strain adds to ∫ ρ·r² along each axis, in kg·m². The matrix of a strained piece resists
    /// rotation by that much more than its mass does, and the preconditioner allows for it.
    pub strain_inertia: f32,
    /// The total impulse that this substep has taken from `loads`, in N·s, and its moment about `origin`, in N·m·s.
    pub absorbed_load: SpatialVector,
    /// The point about which `absorbed_load` has its moment, relative to the centre of mass at assembly, in m.
    pub absorbed_load_offset: Vec3A,
    /// The inertia that the last step's collider contacts and attachments add to the piece, about its centre of mass.
    pub contact_inertia: SpatialInertia,
}

impl SoftBody {
    /// Makes one piece for each connected part of the mesh, at rest in this pose.
    pub fn from_connected_parts(cells: &PolyhedralMesh, method: ElementMethod, pose: Isometry3d) -> Vec<Self> {
        let parts = cells_by_label(&cells.label_parts(|_| true)).into_iter();
        let mut all: Vec<_> =
            parts.map(|part_cells| Self::new(cells.subset(&part_cells).0, method, |_| None)).collect();
        for soft in &mut all {
            soft.origin = pose.translation;
            soft.positions.iter_mut().for_each(|position| *position = pose.rotation * *position);
            soft.recenter();
        }
        all
    }

    /// Makes a piece in its rest shape, with no material yet. A cell's basis is computed only if `known` has none for
    /// it.
    pub(crate) fn new(
        cells: PolyhedralMesh,
        method: ElementMethod,
        known: impl Fn(usize) -> Option<Arc<Basis>> + Sync,
    ) -> Self {
        let basis = |cell: usize| known(cell).unwrap_or_else(|| Arc::new(Basis::new(&cells, cell, method)));
        let bases: Vec<_> = (0..cells.len()).into_par_iter().with_min_len(16).map(basis).collect();
        let nodes = Nodes::new(&cells, |cell| basis::node_vertices(&cells, cell, method));
        let rest: Vec<DVec3> = nodes.first_occurrences().iter().map(|&(_, vertex)| cells.position(vertex)).collect();
        let elements = Elements::new(&cells, &bases, &nodes, &rest, method);
        let volumes: Vec<f32> =
            (0..nodes.count).map(|node| elements.row(node).iter().map(|it| it.mass).sum()).collect();
        let zeros = vec![Vec3A::ZERO; nodes.count];
        Self {
            surface: SoftSurface::new(&cells, &bases, &nodes, &elements, method),
            is_crushed: false,
            elasticity: default(),
            origin: Vec3A::ZERO,
            positions: rest.iter().map(|rest_position| rest_position.as_vec3a()).collect(),
            velocities: zeros.clone(),
            volume: bases.iter().map(|basis| basis.moments.volume).sum::<f64>() as f32,
            first_moments: zeros.clone(),
            center: Vec3A::ZERO,
            second_moment: Mat3A::ZERO,
            blocks: vec![Mat3A::ZERO; elements.entries.len()],
            loads: zeros.clone(),
            absorbed_load: default(),
            absorbed_load_offset: Vec3A::ZERO,
            contact_inertia: SpatialInertia::ZERO,
            rhs: zeros,
            strain_inertia: 0.0,
            mesh: cells,
            method,
            bases,
            nodes,
            elements,
            node_volumes: volumes,
        }
    }

    /// Rebuilds a piece from a snapshot, in which `nodes` holds the positions, velocities and loads. Returns `None` if
    /// the mesh is invalid, or if the lists do not match it or hold unreasonable values.
    pub fn restore(
        cells: PolyhedralMesh,
        method: ElementMethod,
        origin: Vec3A,
        nodes: [Vec<Vec3A>; 3],
    ) -> Option<Self> {
        let soft = cells.is_valid().then(|| Self::new(cells, method, |_| None))?;
        let is_consistent =
            nodes.iter().all(|list| list.len() == soft.nodes.count && list.iter().all(|it| it.length() < 1e7));
        let [positions, velocities, loads] = nodes;
        let mut soft = (is_consistent && origin.is_finite() && soft.volume > 0.0).then_some(Self {
            origin,
            positions,
            velocities,
            loads,
            ..soft
        })?;
        soft.update_geometry();
        Some(soft)
    }

    /// The mass, in kg.
    pub fn mass(&self) -> f32 {
        self.volume * self.elasticity.density
    }

    #[cfg(any(test, feature = "inspector"))]
    pub fn element_count(&self) -> usize {
        self.elements.list.len()
    }

    /// Twice the volume over the surface area, in m, which for a slab is its thickness.
    pub fn thickness(&self) -> f32 {
        2.0 * self.volume / self.surface.area
    }

    /// Brings the moments, the centre of mass and the surface up to date with the nodes' positions.
    pub fn update_geometry(&mut self) {
        for (node, moment) in self.first_moments.iter_mut().enumerate() {
            *moment = self.elements.row(node).iter().map(|it| self.positions[it.column as usize] * it.mass).sum();
        }
        self.center = self.first_moments.iter().sum::<Vec3A>() / self.volume;
        let about_origin: Mat3A = self.first_moments.iter().zip(&self.positions).map(|(&a, &b)| outer(a, b)).sum();
        self.second_moment = about_origin - outer(self.center, self.center) * self.volume;
        self.update_surface();
    }

    /// Interpolates the positions of the surface's vertices from the nodes.
    pub fn update_surface(&mut self) {
        let SoftSurface { positions, points, .. } = &mut self.surface;
        positions
            .iter_mut()
            .zip(points)
            .for_each(|(position, point)| *position = point.embedding.interpolate(&self.positions));
    }

    /// Moves `origin` to the centre of mass, and updates the moments and the surface.
    pub fn recenter(&mut self) {
        self.update_geometry();
        let shift = (self.origin + self.center) - self.origin;
        self.origin += shift;
        self.positions.iter_mut().for_each(|position| *position -= shift);
        self.update_geometry();
    }

    /// The linear and angular momentum that the piece would have with these nodal velocities. `offset` is the position
    /// of `origin` relative to the point about which the angular momentum is taken.
    pub(crate) fn momenta(&self, velocities: impl Iterator<Item = Vec3A>, offset: Vec3A) -> SpatialVector {
        let (mut linear, mut angular) = (DVec3::ZERO, DVec3::ZERO);
        for ((velocity, &volume), moment) in velocities.zip(&self.node_volumes).zip(&self.first_moments) {
            linear += (velocity * volume).as_dvec3();
            angular += moment.cross(velocity).as_dvec3();
        }
        SpatialVector::new(linear.as_vec3(), angular.as_vec3a() + offset.cross(linear.as_vec3a()))
            * self.elasticity.density
    }

    /// The kinetic energy by the consistent mass matrix, in J.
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

    /// The centre of mass in the world, and the rotation of the mean deformation gradient.
    pub fn pose(&self) -> Isometry3d {
        let deformations = self.elements.list.iter().map(|element| {
            deformation_gradient(&self.elements.corners[element.corners.clone()], &self.positions)
                * (element.volume / self.volume)
        });
        Isometry3d::new(self.origin + self.center, Quat::from_mat3a(&polar_rotation(deformations.sum())).normalize())
    }

    /// The velocity of the centre of mass, and the angular velocity of a rigid body with the same angular momentum.
    pub fn rigid_velocity(&self) -> SpatialVector {
        let mut inertia = SpatialInertia::ZERO;
        inertia.add_body(self.mass(), Vec3A::ZERO, self.second_moment * self.elasticity.density);
        inertia.inverse().times(self.momenta(self.velocities.iter().copied(), -self.center))
    }

    /// The inertia of the rigid proxy that the particles push, with the load that the piece has already absorbed.
    ///
    /// It includes `contact_inertia`. If a piece that lies on a collider counted as free, a heavy solid could drive it
    /// through that collider.
    pub fn proxy_inertia(&self) -> ProxyInertia {
        let mut inertia = self.contact_inertia;
        inertia.add_body(self.mass(), Vec3A::ZERO, self.second_moment * self.elasticity.density);
        let (inverse_mass, inverse_inertia) = inertia.decoupled_inverses();
        ProxyInertia {
            center: self.origin + self.center,
            inverse_mass,
            inverse_inertia,
            predicted_impulse: SpatialVector::new(
                self.absorbed_load.linear,
                self.absorbed_load.angular + self.absorbed_load_offset.cross(self.absorbed_load.linear),
            ),
        }
    }

    /// Adds a rigid velocity about the centre of mass, and moves the nodes as if they had had it for the last `dt`
    /// seconds.
    pub fn apply_rigid_correction(&mut self, correction: SpatialVector, dt: f32) {
        let rotation = Quat::from_scaled_axis((correction.angular * dt).into());
        for (velocity, position) in self.velocities.iter_mut().zip(&mut self.positions) {
            let offset = *position - self.center;
            *velocity += correction.at_offset(offset);
            *position += correction.linear * dt + (rotation * offset - offset);
        }
        self.recenter();
    }

    /// The speed of the fastest mesh vertex, in m/s. An XFEM node that lies outside the material may be faster.
    pub fn max_speed(&self) -> f32 {
        self.surface
            .points
            .iter()
            .map(|point| point.embedding.interpolate(&self.velocities).length_squared())
            .fold(0.0, f32::max)
            .sqrt()
    }

    /// The bounding box in the world.
    pub fn bounds(&self) -> Aabb {
        let (min, max) =
            self.surface.positions.iter().fold((Vec3A::MAX, Vec3A::MIN), |(min, max), &it| (min.min(it), max.max(it)));
        Aabb { min: (min + self.origin).into(), max: (max + self.origin).into() }
    }
}

/// Lists the cells that have each label, given the label of each cell.
pub(super) fn cells_by_label(labels: &[u32]) -> Vec<Vec<u32>> {
    let mut lists = vec![Vec::new(); labels.iter().max().map_or(0, |&last| last as usize + 1)];
    labels.iter().zip(0..).for_each(|(&label, cell)| lists[label as usize].push(cell));
    lists
}
