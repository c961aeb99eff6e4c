//! Captures an entity's surfels as a point cloud, on demand. It runs `FindSurfaces` first, so that they are up to date.

use bevy::prelude::*;

use super::extract::ExtractedParticles;
use super::point_cloud::PointCloud;
use super::skin_store::SkinStore;
use super::systems::FindSurfaces;
use crate::geometry::point_cloud::PointSetSurface;
use crate::geometry::{ShapeError, SlushShapeError};
use crate::plugin::domain::{DomainWorld, PerDomain};
use crate::plugin::tick::FinishBackgroundSteps;

impl PointCloud {
    /// Makes a cloud of the current surfels of an entity and its descendants, with their paint, in the world's frame.
    ///
    /// It needs no renderer. Liquids have surfels only with a [living skin](crate::ParticleSkin::living).
    pub fn from_splats(world: &mut World, entity: Entity) -> Result<Self, SlushShapeError> {
        let fault = |cause: &str| ShapeError::Other(cause.into());
        if !world.contains_resource::<PerDomain<SkinStore>>() {
            return Err(fault("the app has no `SplatPlugin`").into());
        }
        FinishBackgroundSteps.apply(world);
        world.for_each_domain(|world| world.run_domain_schedule(FindSurfaces));
        let world = &*world;
        let is_part = |part: Entity| {
            std::iter::successors(Some(part), |&it| world.get(it).map(ChildOf::parent)).any(|it| it == entity)
        };
        let (mut points, mut normals, mut colors) = (Vec::new(), Vec::new(), Vec::new());
        let domains = world
            .resource::<PerDomain<SkinStore>>()
            .iter()
            .zip(world.resource::<PerDomain<ExtractedParticles>>().iter());
        let skins = domains.flat_map(|(store, extracted)| store.iter().map(move |skin| (skin, extracted)));
        for (skin, extracted) in skins.filter(|(skin, _)| is_part(skin.owner) && !skin.is_dormant) {
            for surfel in skin.surfels().iter().filter(|surfel| surfel.is_drawn() && surfel.has_center()) {
                let (moved, own) = (surfel.transformed(skin.to_world(&surfel.binding)), surfel.linear_color());
                let [red, green, blue, _] = skin.material(&surfel.binding, extracted).color;
                points.push(moved.centre);
                normals.push(moved.normal());
                colors.push(own + Color::srgb_u8(red, green, blue).to_linear().to_vec4() * (1.0 - own.w));
            }
        }
        match points.is_empty() {
            true => {
                Err(fault("it has no surfels: it is no solid body, cloud or CSG shape, or has not been built yet")
                    .into())
            }
            false => Ok(PointSetSurface::new(&points, &normals, &colors)?.into()),
        }
    }
}
