//! Names the fourth lane of a `Vec4`.
//!
//! The solvers store a vector and a scalar together, so that one load of 16 bytes fetches both for a neighbour.

/// Defines a trait on `Vec4` with one method, which reads the fourth lane under the name of its quantity.
macro_rules! fourth_lane {
    ($(#[$doc:meta])* $visibility:vis trait $name:ident { fn $quantity:ident; }) => {
        $visibility trait $name {
            $(#[$doc])*
            fn $quantity(self) -> f32;
        }

        impl $name for bevy::math::Vec4 {
            #[inline(always)]
            fn $quantity(self) -> f32 {
                self.w
            }
        }
    };
}
pub(crate) use fourth_lane;
