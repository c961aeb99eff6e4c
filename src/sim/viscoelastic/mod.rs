//! Viscoelastic fluids (`ElasticModel::Gooey`), which carry an elastic stress that relaxes (Keiser 2006).

pub(crate) mod constitutive;
pub(crate) mod forces;
