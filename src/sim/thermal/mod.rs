//! Heat conduction and enthalpy.

pub(crate) mod conduction;
pub(crate) mod enthalpy;
pub(crate) mod zones;
