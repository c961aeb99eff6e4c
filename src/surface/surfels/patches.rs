//! Groups a skin's surfels by their joints, as the patches of surface that contacts flatten.

use bevy::prelude::*;

use super::surfel::Surfel;

/// The surfels of one bone that face along one of the six axis directions, reduced to one oriented point.
#[derive(Clone, Copy)]
pub(crate) struct Patch {
    pub bone: u32,
    /// The area-weighted mean of the surfels' centres, in m.
    pub center: Vec3A,
    /// The area-weighted mean of their normals, of unit length.
    pub normal: Vec3A,
}

/// Groups surfels into up to six patches for each host bone, in the rig's frame.
pub(super) fn group_into_patches(surfels: &[Surfel], bones: usize) -> Vec<Patch> {
    let mut sums = vec![[(Vec3A::ZERO, Vec3A::ZERO, 0.0); 6]; bones];
    for surfel in surfels {
        let area = Vec3A::from(surfel.axes[0].cross(surfel.axes[1]));
        let axis = area.abs().max_position();
        let sum = &mut sums[surfel.binding.bones[0] as usize][2 * axis + usize::from(area[axis] > 0.0)];
        *sum = (sum.0 + Vec3A::from(surfel.centre) * area.length(), sum.1 + area, sum.2 + area.length());
    }
    let sides = sums.into_iter().zip(0..).flat_map(|(sums, bone)| sums.map(|sum| (bone, sum)));
    let patches =
        sides.filter_map(|(bone, sum)| Some(Patch { bone, center: sum.0 / sum.2, normal: sum.1.try_normalize()? }));
    patches.collect()
}
