//! Heat conduction and heat zones, by the enthalpy method.
//!
//! These modules change only the particles' enthalpies. `plugin::thermal` reads those from the components before a
//! tick, and turns them back into temperatures and phase changes after it.

pub(crate) mod conduction;
pub(crate) mod enthalpy;
pub(crate) mod zones;
