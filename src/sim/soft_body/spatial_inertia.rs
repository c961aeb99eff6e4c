//! The inertia of a piece as a whole, to which its contacts add.

use bevy::math::{DMat3, Mat3A, Vec3, Vec3A};

use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::solver_body::SolverBody;

/// A symmetric 6 × 6 matrix, from a velocity and a spin to an impulse and its moment.
#[derive(Clone, Copy)]
pub(crate) struct SpatialInertia {
    linear: DMat3,
    /// From a velocity to a moment.
    mixed: DMat3,
    angular: DMat3,
}

fn precise(matrix: Mat3A) -> DMat3 {
    matrix.as_dmat3()
}

fn crossing(Vec3 { x, y, z }: Vec3) -> Mat3A {
    Mat3A::from_cols_array(&[0.0, z, -y, -z, 0.0, x, y, -x, 0.0])
}

impl SpatialInertia {
    pub const ZERO: Self = Self { linear: DMat3::ZERO, mixed: DMat3::ZERO, angular: DMat3::ZERO };

    /// That of a free body, about its centre. A locked axis gets a mass that is finite, but far the greatest.
    pub fn of(body: &SolverBody) -> Self {
        let answers = Vec3A::AXES.map(|axis| body.velocity_change(SpatialVector::new(axis, axis)));
        let invert = |[x, y, z]: [Vec3A; 3]| {
            let floor = 1e-5 * f64::from(x.x + y.y + z.z) + 1e-12;
            (precise(Mat3A::from_cols(x, y, z)) + DMat3::IDENTITY * floor).inverse()
        };
        let (linear, angular) = (invert(answers.map(|it| it.linear)), invert(answers.map(|it| it.angular)));
        Self { linear, mixed: DMat3::ZERO, angular }
    }

    /// Adds what resists the velocity at the end of a lever.
    pub fn add(&mut self, resistance: Mat3A, lever: Vec3A) {
        let (resistance, lever) = (precise(resistance), precise(crossing(lever.into())));
        self.linear += resistance;
        self.mixed += lever * resistance;
        self.angular -= lever * resistance * lever;
    }

    /// Adds a body by its mass, its centre, and ∫ ρ·r·rᵀ about that.
    pub fn add_body(&mut self, mass: f32, centre: Vec3A, spread: Mat3A) {
        self.add(Mat3A::IDENTITY * mass, centre);
        self.angular += DMat3::IDENTITY * f64::from(spread.diagonal().element_sum()) - precise(spread);
    }

    pub fn inverse(&self) -> Self {
        let linear = self.linear.inverse();
        let bridge = self.mixed * linear;
        let angular = (self.angular - bridge * self.mixed.transpose()).inverse();
        let inverse =
            Self { linear: linear + bridge.transpose() * angular * bridge, mixed: -(angular * bridge), angular };
        if inverse.linear.is_finite() { inverse } else { Self::ZERO }
    }

    /// As if moving and turning had no bearing on each other: the inverse mass along each axis, and the inverse inertia.
    pub fn inverses_apart(&self) -> (Vec3A, Mat3A) {
        let invert = |matrix: DMat3| Some(Mat3A::from(matrix.inverse().as_mat3())).filter(Mat3A::is_finite);
        let [linear, angular] = [self.linear, self.angular].map(|matrix| invert(matrix).unwrap_or(Mat3A::ZERO));
        (linear.diagonal(), angular)
    }

    pub fn times(&self, twist: SpatialVector) -> SpatialVector {
        let (linear, angular) = (twist.linear.as_dvec3(), twist.angular.as_dvec3());
        SpatialVector::new(
            (self.linear * linear + self.mixed.transpose() * angular).as_vec3(),
            (self.mixed * linear + self.angular * angular).as_vec3(),
        )
    }
}
