//! Gives each solid body the surface of the shape that it was filled from.
//!
//! Three systems run in turn in `FindSurfaces`. `create_shape_skins` makes a rig from each new bind pose,
//! `sample_surfels` covers it with surfels or a mesh, and `update_shape_skins` moves that with the particles. They read
//! the bodies' `BindPoses` and [`ParticleSkin`] and the particles' damage. They write the
//! [`SkinStore`](crate::surface::skin_store::SkinStore), the meshes of mesh skins, and the tints and coverage of the
//! [`ExtractedParticles`](crate::surface::extract::ExtractedParticles).

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use super::colors::MeshColors;
use super::crack_faces::CrackFaces;
use super::mesh_skin::{MeshSkin, float3_attribute};
use super::skin::Skin;
use super::skinning::{Binding, Rig};
use super::surfel::Surfel;
use crate::geometry::sampling::lattice::HashGrid;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::substance::resolved::check_loading;
use crate::surface::particle_skin::ParticleSkin;

/// The skin of one fill of one body.
pub(crate) struct ShapeSkin {
    pub body: Entity,
    pub skin: Skin,
    /// For each joint, a bit for each of its [`FACES`](super::surface_particles::FACES) that the shape's own surface
    /// covers.
    pub outer_faces: Vec<u8>,
    /// The shape's mesh, in the rig's frame.
    pub mesh: Mesh,
    pub is_shell: bool,
    /// The settings with which it was last sampled, or `None` until it has been.
    pub settings: Option<ParticleSkin>,
    /// The deformed mesh, if it is drawn with a material in place of surfels.
    pub mesh_skin: Option<MeshSkin>,
    /// The faces of its cracks and cuts. A mesh skin and a living skin have none.
    pub crack_faces: Option<CrackFaces>,
}

/// The mesh of a shape with `stretch` applied. `spacing` is that of the lattice that fills the shape, in m, if one
/// does.
pub(crate) fn source_mesh(
    shape: &ParticleShape,
    mut stretch: Mat3,
    shapes: &ShapeResolver,
    spacing: Option<f32>,
) -> Option<Mesh> {
    if let (ParticleShape::Cuboid(cuboid), Some(spacing)) = (shape, spacing) {
        // A cuboid is filled with whole particles, so its size is rounded to whole spacings.
        let size = cuboid.size() * stretch.diagonal().abs();
        stretch = Mat3::from_diagonal((size / spacing).round().max(Vec3::ONE) * spacing / size) * stretch;
    }
    let mut mesh = shapes.mesh(shape).ok()?.cloned().or_else(|| shape.to_mesh())?;
    // A mesh that is kept only on the GPU may have gone there since the body was filled.
    mesh.try_attribute_option(Mesh::ATTRIBUTE_POSITION).ok()?;
    // The particles pose the mesh, and Bevy could not draw one that has joints but no skeleton.
    mesh.remove_attribute(Mesh::ATTRIBUTE_JOINT_INDEX);
    mesh.remove_attribute(Mesh::ATTRIBUTE_JOINT_WEIGHT);
    let count = float3_attribute(&mesh, Mesh::ATTRIBUTE_POSITION).len();
    for (attribute, map) in
        [(Mesh::ATTRIBUTE_POSITION, stretch), (Mesh::ATTRIBUTE_NORMAL, stretch.inverse().transpose())]
    {
        let mapped: Vec<_> =
            float3_attribute(&mesh, attribute).iter().map(|&vector| map * Vec3::from(vector)).collect();
        if mapped.len() == count {
            mesh.insert_attribute(attribute, mapped)
        } else {
            _ = mesh.remove_attribute(attribute)
        }
    }
    Some(mesh)
}

/// The assets from which skins take their colours.
#[derive(SystemParam)]
pub(crate) struct SkinAssets<'w> {
    /// The images, which an app with no renderer may lack.
    images: Option<Res<'w, Assets<Image>>>,
    /// The materials, which an app with no renderer may lack.
    materials: Option<Res<'w, Assets<StandardMaterial>>>,
    server: Res<'w, AssetServer>,
}

impl SkinAssets<'_> {
    /// The colours of a mesh, and the reason if its texture is not among them.
    pub fn colors<'a>(&'a self, mesh: &'a Mesh, style: &ParticleSkin) -> (MeshColors<'a>, Option<ShapeStatus>) {
        let material = style.material.as_ref().and_then(|handle| self.materials.as_ref()?.get(handle));
        let mut colors = MeshColors::new(mesh, material.map(|material| material.base_color));
        let texture = style.texture.as_ref().or(material.and_then(|material| material.base_color_texture.as_ref()));
        let fault = texture.and_then(|handle| match self.images.as_ref().and_then(|images| images.get(handle)) {
            Some(image) => colors.add_texture(mesh, image).err().map(ShapeStatus::Fault),
            None => Some(
                check_loading(&self.server, handle)
                    .map_or_else(|cause| format!("it {cause}").into(), |()| ShapeStatus::Loading),
            ),
        });
        (colors, fault)
    }
}

/// Finds the nearest joint to each of a sequence of points, which mostly lie close together.
pub(crate) struct NearestJoint {
    /// The joints' rest positions.
    grid: HashGrid,
    /// The joint that was found last. Its distance bounds the next search.
    last: usize,
}

impl NearestJoint {
    pub fn new(rig: &Rig) -> Self {
        let mut points = HashGrid::default();
        points.reset(rig.spacing);
        rig.joints.iter().for_each(|joint| points.insert(joint.rest.into()));
        Self { grid: points, last: 0 }
    }

    /// Binds a point in the rig's frame, with the nearest joint as its host.
    pub fn bind(&mut self, rig: &mut Rig, point: Vec3) -> Binding {
        let distance = |joint: &usize| rig.joints[*joint].rest.distance(point.into());
        let reach = distance(&self.last);
        let nearest =
            |joints: &mut dyn Iterator<Item = usize>| joints.min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let mut reaches = [1.0, 2.0, 6.0].into_iter().map(|spacings| reach.min(spacings * rig.spacing) * 1.001);
        let found = reaches.find_map(|reach| nearest(&mut self.grid.within(point, reach)));
        self.last = found.or_else(|| nearest(&mut (0..rig.joints.len()))).unwrap_or_default();
        rig.bind(self.last, point.into())
    }
}

/// Each joint's colour in sRGB: the mean of its surfels, or else that of the joint with any that is the fewest links
/// away.
pub(crate) fn joint_tints(rig: &Rig, surfels: &[Surfel]) -> Vec<Option<[u8; 3]>> {
    let mut sums = vec![Vec4::ZERO; rig.joints.len()];
    surfels.iter().for_each(|surfel| sums[rig.host(&surfel.binding)] += Vec4::from(surfel.color.map(f32::from)));
    let mean = |sum: Vec4| (sum.w > 0.0).then(|| (sum.xyz() * 255.0 / sum.w).round().to_array().map(|it| it as u8));
    let mut tints: Vec<_> = sums.into_iter().map(mean).collect();
    let mut queue: std::collections::VecDeque<_> = (0..tints.len()).filter(|&joint| tints[joint].is_some()).collect();
    while let Some(joint) = queue.pop_front() {
        for other in rig.links(joint) {
            if tints[other].is_none() {
                tints[other] = tints[joint];
                queue.push_back(other);
            }
        }
    }
    tints
}
