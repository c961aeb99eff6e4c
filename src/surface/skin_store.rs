//! The resource that holds every skin.

use std::collections::BTreeMap;

use bevy::prelude::*;

use super::csg::update::CsgLeaves;
use super::surfels::clouds::CloudSkin;
use super::surfels::generated_skin::GeneratedSkin;
use super::surfels::shape_skin::ShapeSkin;
use super::surfels::skin::Skin;
use super::tracked::TrackedSurface;

/// All the skins, by kind.
#[derive(Default)]
pub(crate) struct SkinStore {
    /// The skins that were sampled from shapes, one for each fill of a solid body.
    pub shape_skins: Vec<ShapeSkin>,
    /// The tracked surfaces (living skins), by body.
    pub tracked: BTreeMap<Entity, TrackedSurface>,
    /// The skins that were generated from particles, by piece.
    pub generated: BTreeMap<Entity, GeneratedSkin>,
    /// The skins of CSG shapes, by entity.
    pub csg_leaves: CsgLeaves,
    /// The skins of point clouds, by entity.
    pub clouds: BTreeMap<Entity, CloudSkin>,
}

impl SkinStore {
    /// Every skin. Those that seldom change come first, since a change moves all the later ones in the GPU's buffer.
    pub fn iter(&self) -> impl Iterator<Item = &Skin> {
        let stable = self.clouds.values().map(|it| &it.skin).chain(self.shape_skins.iter().map(|it| &it.skin));
        let changing = self.generated.values().map(|it| &it.skin).chain(self.csg_leaves.values().map(|it| &it.skin));
        stable.chain(changing).chain(self.tracked.values().map(|it| &it.skin))
    }

    /// The owner of the first front-facing surfel that a ray meets, the distance along the ray in m, and the normal
    /// there.
    #[cfg(feature = "inspector")]
    pub fn cast_ray(&self, ray: Ray3d) -> Option<(Entity, f32, Vec3)> {
        use rayon::prelude::*;
        let first_hit = |skin: &Skin| {
            let hits = skin.base.par_iter().with_min_len(4096).filter_map(|surfel| {
                let map = skin.to_world(&surfel.binding);
                let offset = map.transform_point3(surfel.centre) - ray.origin;
                let surfel = (offset.reject_from_normalized(*ray.direction).length() < surfel.radius())
                    .then(|| surfel.transformed(map))?;
                let (distance, normal) = (offset.dot(*ray.direction), surfel.normal());
                (distance > 0.0 && normal.dot(*ray.direction) < 0.0).then_some((skin.owner, distance, normal))
            });
            hits.min_by(|a, b| a.1.total_cmp(&b.1))
        };
        self.iter().filter(|skin| !skin.is_dormant).filter_map(first_hit).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Every skin, in the same order as [`iter`](Self::iter).
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Skin> {
        let stable =
            self.clouds.values_mut().map(|it| &mut it.skin).chain(self.shape_skins.iter_mut().map(|it| &mut it.skin));
        let changing = self
            .generated
            .values_mut()
            .map(|it| &mut it.skin)
            .chain(self.csg_leaves.values_mut().map(|it| &mut it.skin));
        stable.chain(changing).chain(self.tracked.values_mut().map(|it| &mut it.skin))
    }
}
