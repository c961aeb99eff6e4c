//! The simulation as a plain value, with no access to the ECS.

mod adhesion;
pub(crate) mod attachment;
pub(crate) mod background;
pub(crate) mod clock;
pub(crate) mod collision;
pub(crate) mod domain;
pub(crate) mod drain;
pub(crate) mod fluid;
pub(crate) mod force_field;
mod grab;
pub(crate) mod input;
pub(crate) mod output;
pub(crate) mod params;
pub(crate) mod particles;
pub(crate) mod prop_fracture;
pub(crate) mod soft_body;
pub(crate) mod solid;
pub(crate) mod sph;
pub(crate) mod stats;
pub(crate) mod step;
pub(crate) mod thermal;
pub(crate) mod viscoelastic;
