//! Walks a glTF file's scene, and lists where its meshes are placed. It works in double precision, since a map's nodes
//! may lie thousands of kilometres out.

use std::rc::Rc;

use bevy::math::{DMat4, DQuat, DVec3};

use super::data::Data;
use super::schema::{Instancing, Mesh, Node, item};

/// One node's use of a mesh.
pub(super) struct Placement<'a> {
    pub mesh: &'a Mesh,
    /// The global transform of the node.
    pub transform: DMat4,
    /// The joint matrices of a skinned mesh, or none. In glTF they replace the node's transform.
    pub joints: Rc<[DMat4]>,
    /// The weight of each morph target.
    pub weights: &'a [f64],
    pub instancing: Option<&'a Instancing>,
}

impl Node {
    fn transform(&self) -> DMat4 {
        let (rotation, scale) = (self.rotation.unwrap_or([0.0, 0.0, 0.0, 1.0]), self.scale.unwrap_or([1.0; 3]));
        self.matrix.map_or_else(|| compose(self.translation, rotation, scale), |it| DMat4::from_cols_array(&it))
    }
}

/// The matrix of a translation, a quaternion that may have been rounded, and a scale.
fn compose(translation: [f64; 3], rotation: [f64; 4], scale: [f64; 3]) -> DMat4 {
    let rotation = bevy::math::DVec4::from(rotation).try_normalize().map_or(DQuat::IDENTITY, DQuat::from_vec4);
    DMat4::from_scale_rotation_translation(DVec3::from(scale), rotation, translation.into())
}

impl Placement<'_> {
    /// The number of times that the mesh is drawn, without reading any buffer.
    pub fn count(&self, data: &Data) -> usize {
        let accessors = self.instancing.iter().flat_map(|it| it.attributes.values());
        accessors.filter_map(|&index| data.root.accessors.get(index)).map(|it| it.count).max().unwrap_or(1)
    }

    /// The global transform of each of those.
    pub fn instances(&self, data: &mut Data) -> Result<Vec<DMat4>, String> {
        let mut read = |name: &str| {
            let index = self.instancing.and_then(|it| it.attributes.get(name));
            index.map(|&index| data.accessor(index)).transpose()
        };
        let (translations, rotations, scales) = (read("TRANSLATION")?, read("ROTATION")?, read("SCALE")?);
        let mut translations = translations.iter().flat_map(|it| it.iter());
        let (mut rotations, mut scales) =
            (rotations.iter().flat_map(|it| it.iter()), scales.iter().flat_map(|it| it.iter()));
        let instance = |_| {
            let (translation, rotation) =
                (translations.next().unwrap_or_default(), rotations.next().unwrap_or_default());
            self.transform * compose(translation, rotation, scales.next().unwrap_or([1.0; 3]))
        };
        Ok((0..self.count(data)).map(instance).collect())
    }
}

/// Lists each use of a mesh in the default scene, or else in the first scene. A file with no scene gives each of its
/// meshes once, untransformed.
pub(super) fn placements<'a>(data: &mut Data<'a>) -> Result<Vec<Placement<'a>>, String> {
    let root = data.root;
    let plain = |mesh: &'a Mesh| Placement {
        mesh,
        transform: DMat4::IDENTITY,
        joints: Rc::default(),
        weights: &mesh.weights,
        instancing: None,
    };
    if root.scenes.is_empty() {
        return Ok(root.meshes.iter().map(plain).collect());
    }
    let (mut drawn, mut transforms) = (Vec::new(), vec![None; root.nodes.len()]);
    let scene = item(&root.scenes, root.scene.unwrap_or(0), "scene")?;
    let mut pending = Vec::from_iter(scene.nodes.iter().map(|&index| (index, DMat4::IDENTITY)));
    while let Some((index, parent)) = pending.pop() {
        let node = item(&root.nodes, index, "node")?;
        let transform = parent * node.transform();
        if transforms[index].replace(transform).is_some() {
            return Err(format!("node {index} is in its scene twice"));
        }
        drawn.extend(node.mesh.map(|mesh| (node, mesh, transform)));
        pending.extend(node.children.iter().map(|&child| (child, transform)));
    }
    let mut skins = Vec::<Rc<[DMat4]>>::new();
    for skin in &root.skins {
        let inverse_binds = skin.inverse_bind_matrices.map(|index| data.accessor(index)).transpose()?;
        let mut inverse_binds = inverse_binds.iter().flat_map(|it| it.iter()).map(|it| DMat4::from_cols_array(&it));
        let joint = |&node: &usize| {
            transforms.get(node).copied().flatten().unwrap_or_default() * inverse_binds.next().unwrap_or_default()
        };
        skins.push(skin.joints.iter().map(joint).collect());
    }
    let place = |(node, mesh, transform): (&'a Node, usize, DMat4)| {
        let mesh = item(&root.meshes, mesh, "mesh")?;
        Ok(Placement {
            transform,
            joints: node.skin.map(|skin| item(&skins, skin, "skin").cloned()).transpose()?.unwrap_or_default(),
            weights: node.weights.as_ref().unwrap_or(&mesh.weights),
            instancing: node.extensions.instancing.as_ref(),
            ..plain(mesh)
        })
    };
    drawn.into_iter().map(place).collect()
}
