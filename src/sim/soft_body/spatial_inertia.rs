//! The 6 × 6 inertia of a piece or a rigid body, to which the stiffness of its contacts can be added.

use bevy::math::{DMat3, Mat3A, Vec3, Vec3A};

use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::solver_body::SolverBody;

/// A symmetric 6 × 6 matrix that maps a linear and an angular velocity to an impulse and its moment. The same type
/// holds its inverse.
#[derive(Clone, Copy)]
pub(crate) struct SpatialInertia {
    /// The block from linear velocity to impulse, in kg.
    linear: DMat3,
    /// The block from linear velocity to moment, in kg·m.
    coupling: DMat3,
    /// The block from angular velocity to moment, in kg·m².
    angular: DMat3,
}

fn to_f64(matrix: Mat3A) -> DMat3 {
    matrix.as_dmat3()
}

/// The matrix that takes the cross product with a vector from the left.
fn cross_matrix(Vec3 { x, y, z }: Vec3) -> Mat3A {
    Mat3A::from_cols_array(&[0.0, z, -y, -z, 0.0, x, y, -x, 0.0])
}

impl SpatialInertia {
    pub const ZERO: Self = Self { linear: DMat3::ZERO, coupling: DMat3::ZERO, angular: DMat3::ZERO };

    /// The inertia of a dynamic rigid body about its centre of mass. A locked axis gets a mass that is finite, but far
    /// greater than the others.
    pub fn from_body(body: &SolverBody) -> Self {
        let velocity_changes = Vec3A::AXES.map(|axis| body.velocity_change(SpatialVector::new(axis, axis)));
        let invert = |[x, y, z]: [Vec3A; 3]| {
            let floor = 1e-5 * f64::from(x.x + y.y + z.z) + 1e-12;
            (to_f64(Mat3A::from_cols(x, y, z)) + DMat3::IDENTITY * floor).inverse()
        };
        let (linear, angular) =
            (invert(velocity_changes.map(|it| it.linear)), invert(velocity_changes.map(|it| it.angular)));
        Self { linear, coupling: DMat3::ZERO, angular }
    }

    /// Adds a mass tensor in kg at an offset in m from the reference point.
    pub fn add_point_mass(&mut self, mass: Mat3A, offset: Vec3A) {
        let (mass, offset) = (to_f64(mass), to_f64(cross_matrix(offset.into())));
        self.linear += mass;
        self.coupling += offset * mass;
        self.angular -= offset * mass * offset;
    }

    /// Adds a body by its mass, its centre of mass, and the second moment ∫ ρ·r·rᵀ about that centre.
    pub fn add_body(&mut self, mass: f32, center: Vec3A, second_moment: Mat3A) {
        self.add_point_mass(Mat3A::IDENTITY * mass, center);
        self.angular += DMat3::IDENTITY * f64::from(second_moment.diagonal().element_sum()) - to_f64(second_moment);
    }

    /// Inverts the matrix by its Schur complement. Returns zero if the result is not finite.
    pub fn inverse(&self) -> Self {
        let linear = self.linear.inverse();
        let coupling = self.coupling * linear;
        let angular = (self.angular - coupling * self.coupling.transpose()).inverse();
        let inverse = Self {
            linear: linear + coupling.transpose() * angular * coupling,
            coupling: -(angular * coupling),
            angular,
        };
        if inverse.linear.is_finite() { inverse } else { Self::ZERO }
    }

    /// The inverse mass along each axis and the inverse inertia tensor, ignoring the coupling of translation and
    /// rotation.
    pub fn decoupled_inverses(&self) -> (Vec3A, Mat3A) {
        let invert = |matrix: DMat3| Some(Mat3A::from(matrix.inverse().as_mat3())).filter(Mat3A::is_finite);
        let [linear, angular] = [self.linear, self.angular].map(|matrix| invert(matrix).unwrap_or(Mat3A::ZERO));
        (linear.diagonal(), angular)
    }

    pub fn times(&self, twist: SpatialVector) -> SpatialVector {
        let (linear, angular) = (twist.linear.as_dvec3(), twist.angular.as_dvec3());
        SpatialVector::new(
            (self.linear * linear + self.coupling.transpose() * angular).as_vec3(),
            (self.coupling * linear + self.angular * angular).as_vec3(),
        )
    }
}
